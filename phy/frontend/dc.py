"""Removes a radio's DC offset, and blanks samples that are not numbers.

Unlike a notch, a median does not ring after a strong burst or a spike.
"""

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, floats, if_less, largest, load, magnitude, maximum, store
from ...proto.stream import Samples

LARGEST_SAMPLE = 1e30  # the matched filter's sums must fit a float32
_BLOCK_SYMBOLS = 512
_BLOCKS = 2 * FLOAT_LANES
_SEEDS = 2  # blocks that the opening counts for, so that it outvotes a click in the first
_SPIKE = 8


class DcBlocker:
    """Subtracts the median of the latest blocks' means. `opening` is how the stream begins."""

    def __init__(self, samples_per_symbol: float, opening: Samples) -> None:
        self._block = round(_BLOCK_SYMBOLS * samples_per_symbol)
        self._means = np.full((2, _BLOCKS), np.inf, np.float32)
        self._tally = np.zeros(2, np.complex128)  # this block's sum, and the offset
        self._count = 0
        # The first block has no past. The opening's mean must do, less any spikes and clicks.
        sizes = np.maximum(abs(opening.real), abs(opening.imag))
        self._means[:, :_SEEDS] = 0
        if np.any(valid := sizes < LARGEST_SAMPLE):
            usual = sizes <= _SPIKE * np.quantile(sizes[valid], 0.75)
            self._tally[1] = mean = opening[usual].mean(dtype=np.complex128)
            self._means[:, :_SEEDS] = [[mean.real], [mean.imag]]

    def remove(self, done: Samples, samples: Samples) -> Samples:
        """`done`, followed by the cleaned `samples`."""
        source = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        source.flags.writeable = False  # as some are anyway, and one kernel then serves all
        joined = _subtract_offset(done, source, self._count, self._block, self._means, self._tally)
        self._count += len(samples)
        return joined


@kernel
def _subtract_offset(
    earlier: Samples,
    pairs: NDArray[np.float32],
    count: int,
    block: int,
    means: NDArray[np.float32],
    tally: NDArray[np.complex128],
) -> Samples:
    joined = np.empty(len(earlier) + len(pairs) // 2, np.complex64)
    for n in range(len(earlier)):
        joined[n] = earlier[n]
    done, lanes = 0, np.empty(FLOAT_LANES, np.float32)
    while 2 * done < len(pairs):
        part = pairs[2 * done : 2 * (done + block - (count + done) % block)]
        out = joined[len(earlier) + done :].view(np.float32)
        offset, whole = np.complex64(tally[1]), len(part) - len(part) % FLOAT_LANES
        lanes.view(np.complex64)[:] = offset
        offsets, sums = load(lanes, 0), floats(0)
        for n in range(0, whole, FLOAT_LANES):
            values = load(part, n)
            # NaN is never less than anything.
            values = if_less(magnitude(values), floats(LARGEST_SAMPLE), values - offsets, floats(0))
            store(out, n, values)
            sums += values
        for n in range(whole, len(part)):
            out[n] = part[n] - lanes[n % 2] if abs(part[n]) < LARGEST_SAMPLE else 0
        store(lanes, 0, sums)
        for n in range(0, FLOAT_LANES, 2):
            tally[0] += complex(lanes[n], lanes[n + 1])
        for n in range(whole, len(part), 2):
            tally[0] += complex(out[n], out[n + 1])
        done += len(part) // 2
        if (count + done) % block == 0:
            blocks, mean = (count + done) // block, offset + tally[0] / block
            slot, known = (blocks - 1 + _SEEDS) % _BLOCKS, min(blocks + _SEEDS, _BLOCKS)
            means[0, slot], means[1, slot] = mean.real, mean.imag
            tally[0], tally[1] = 0, complex(_median(means[0], known), _median(means[1], known))
    return joined


@inner
def _median(values: NDArray[np.float32], known: int) -> float:
    """By rank, which for so few is quicker than a sort. Values past `known` are infinite."""
    middle, one, zero = floats(-np.inf), floats(1), floats(0)
    for n in range(0, known, FLOAT_LANES):
        candidates, below = load(values, n), zero
        for index in range(known):
            below += if_less(floats(values[index]), candidates, one, zero)
        middle = maximum(middle, if_less(below, floats(known / 2), candidates, middle))
    return largest(middle)
