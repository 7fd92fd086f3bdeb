"""Which sample type bytes most likely hold: the one under which they take the fewest bits.

Read rightly, samples are small numbers of steady size. Read wrongly, they are all but random.
"""

from typing import NamedTuple

import numpy as np

from ...radio.files.formats import SampleFormat, parse_format

_COMMON = ("cf32", "cf64", "ci16", "ci8", "cu8", "ci32", "cu16", "ci16_be", "cf32_be")
_MOST_BYTES = 1 << 18
_BLOCK_BYTES = 1 << 10  # that share a level
_MARGIN = 0.3  # bits a byte
_LANES = 8


class Types(NamedTuple):
    possible: list[str]  # other than the stated one, the likeliest first
    likely: str | None  # the first, if it fits clearly better than the stated one


def other_types(data: bytes, stated: SampleFormat) -> Types:
    blocks = np.frombuffer(data, np.uint8, len(data) - len(data) % _BLOCK_BYTES)
    blocks = blocks.reshape(-1, _BLOCK_BYTES)
    blocks = blocks[(blocks[:, 16:] != blocks[:, :-16]).any(axis=1)]  # silence fits any type
    data = blocks[:: 1 + blocks.size // _MOST_BYTES].tobytes()
    if len(blocks) < 4 or stated.bits == 24:
        return Types([], None)
    formats = {name: parse_format(name) for name in _COMMON}
    costs = {
        name: _bits_a_byte(data, each)
        for name, each in formats.items()
        if each.datatype != stated.datatype and _is_even(data, each)
    }
    cost = _bits_a_byte(data, stated)
    possible = [name for name in sorted(costs, key=costs.__getitem__) if costs[name] < cost + 0.1]
    is_clear = possible and costs[possible[0]] < min(cost, 8) - _MARGIN
    return Types(possible, possible[0] if is_clear else None)


def _values(data: bytes, sample_format: SampleFormat) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        values = sample_format.numbers(data).astype(float) - sample_format.zero
    return np.nan_to_num(values).clip(-1e200, 1e200)


def _is_even(data: bytes, sample_format: SampleFormat) -> bool:
    """Too narrow a type cuts numbers into parts of unlike sizes."""
    sizes = np.abs(_values(data, sample_format)).reshape(-1, _LANES)
    levels = np.quantile(sizes, 0.9, axis=0)
    return bool(levels.max() <= 2 * levels.min())


def _bits_a_byte(data: bytes, sample_format: SampleFormat) -> float:
    """In a code for Laplacian numbers, with an escape for outliers."""
    bits = sample_format.bits
    values = _values(data, sample_format).reshape(-1, 8 * _BLOCK_BYTES // bits)
    sizes, steps = np.abs(values), 1.0
    with np.errstate(all="ignore"):
        if sample_format.kind == "f":
            steps = sizes * np.finfo(f"f{bits // 8}").eps * 0.7
        scales = np.maximum(np.quantile(sizes, 0.63, axis=1, keepdims=True), 1e-30)
        chances = np.minimum(steps / (2 * scales) * np.exp(-sizes / scales), 1)
    escapes = np.where(sizes == 0, 1, 0.01) * 2.0**-bits
    return float(-np.log2(chances + escapes).mean() * 8 / bits)
