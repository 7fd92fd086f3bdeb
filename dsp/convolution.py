"""Filters with several inputs and outputs, on planes: complex rows as [row, I or Q, step].

Loops run in whole vectors, so the planes need room on both sides.
"""

import numpy as np

from ..proto.stream import Samples
from .arrays import Complexes, Floats, Reals
from .jit import inner, kernel
from .vectors import FLOAT_LANES, floats, load, store, total

_LARGEST = np.float32(100)  # only a spike gets here


@kernel
def polyphase_planes(
    rows: Samples, low: int, high: int, first: int, scales: Reals, width: int
) -> Floats:
    """Each row's even samples and its odd ones, counted from `first` and over its scale.

    Samples outside `low` to `high` are taken as zero.
    """
    planes = np.zeros((2 * len(rows), 2, width), np.float32)
    for row in range(len(planes)):
        start, scale = first + row % 2, np.float32(1 / scales[row // 2])
        skipped = max((low - start + 1) // 2, 0)
        count = min((high - start + 1) // 2, width) - skipped
        pairs = rows[row // 2, start + 2 * skipped :].view(np.float32)
        real, imag = planes[row, 0, skipped:], planes[row, 1, skipped:]
        for k in range(count):
            real[k] = min(max(pairs[4 * k] * scale, -_LARGEST), _LARGEST)
            imag[k] = min(max(pairs[4 * k + 1] * scale, -_LARGEST), _LARGEST)
    return planes


@kernel
def filtered(
    base: Floats, source: Floats, taps: Samples, shift: int, low: int, high: int
) -> Floats:
    """`base` plus the filter's output, at these steps."""
    target = base.copy()
    for row in range(len(target)):
        add_filtered(target[row], source, taps[row], shift, low, high)
    return target


@inner
def add_filtered(
    target: Floats, source: Floats, taps: Samples, shift: int, low: int, high: int
) -> None:
    """target[k] += Σ taps[row, n] · source[row, k + shift + n]"""
    width = source.shape[2]
    for row in range(len(source)):
        first, end = 0, taps.shape[1]
        while end and not taps[row, end - 1]:
            end -= 1
        while first < end and not taps[row, first]:
            first += 1
        for k in range(low, high if end else low, FLOAT_LANES):
            direct_i, direct_q = load(target, k), load(target, width + k)
            crossed_i = crossed_q = floats(0)  # four sums hide the adder's latency
            at = 2 * row * width + k + shift
            for n in range(np.uint64(first), np.uint64(end)):
                i, q = load(source, at + np.int64(n)), load(source, at + width + np.int64(n))
                tap_i, tap_q = floats(taps[row, n].real), floats(taps[row, n].imag)
                direct_i, direct_q = direct_i + tap_i * i, direct_q + tap_i * q
                crossed_i, crossed_q = crossed_i + tap_q * q, crossed_q + tap_q * i
            store(target, k, direct_i - crossed_i)
            store(target, width + k, direct_q + crossed_q)


@kernel
def correlations(
    own: Floats, other: Floats, shift: int, count: int, low: int, high: int
) -> Complexes:
    """[own row, other row, n]: Σ own[k]* · other[k + shift + n]"""
    sums, width = np.empty((len(own), len(other), count), np.complex128), own.shape[2]
    for row in range(len(own)):
        for column in range(len(other)):
            for n in range(count):
                real = imag = floats(0)
                for k in range(low, high, FLOAT_LANES):
                    here, there = 2 * row * width + k, 2 * column * width + k + shift + n
                    i, q = load(own, here), load(own, here + width)
                    x, y = load(other, there), load(other, there + width)
                    real, imag = real + (i * x + q * y), imag + (i * y - q * x)
                sums[row, column, n] = complex(total(real), total(imag))
    return sums
