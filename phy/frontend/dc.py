"""Removes a radio's DC offset, and blanks samples that are not numbers.

Unlike a notch, a median does not ring after a strong burst or a spike. A burst has a mean of its
own, in proportion to its level, so only the quietest blocks have a say.
"""

import math

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import (
    FLOAT_LANES,
    floats,
    if_less,
    largest,
    load,
    magnitude,
    maximum,
    store,
    total,
)
from ...proto.stream import Samples

LARGEST_SAMPLE = 1e30  # the matched filter's sums must fit a float32
_BLOCK_SYMBOLS = 512
_BLOCKS = 2 * FLOAT_LANES
_SEEDS = 2  # blocks that the opening counts for, so that it outvotes a click in the first
_SPIKE = 8
_QUIET = 4.0  # a level up to so many times the lowest
# Over the level: three standard deviations of the mean of one block that has no offset.
_CHANCE = 3 * math.sqrt(math.pi / _BLOCK_SYMBOLS)
# The offset, then sums over the block so far, then how many blocks there have been.
_I, _Q, _SUM_I, _SUM_Q, _SUM_LEVEL, _NUMBERS, _COUNT = range(7)


class DcBlocker:
    """Subtracts the median of the latest quiet blocks' means. `opening` is how the stream begins.

    A level is a mean of |I| and |Q|. Blanks count for nothing.
    """

    def __init__(self, samples_per_symbol: float, opening: Samples) -> None:
        self._block = round(_BLOCK_SYMBOLS * samples_per_symbol)
        self._blocks = np.full((3, _BLOCKS), np.inf, np.float32)  # mean I, mean Q and level
        self._state = np.zeros(_COUNT + 1)
        self._count = 0
        # The first block has no past. The opening's mean must do, less any spikes and clicks.
        sizes = np.maximum(abs(opening.real), abs(opening.imag))
        if np.any(valid := sizes < LARGEST_SAMPLE):
            usual = opening[sizes <= _SPIKE * np.quantile(sizes[valid], 0.75)].astype(np.complex128)
            mean = usual.mean()
            if level := np.abs((usual - mean).view(np.float64)).mean() or abs(mean):
                for _ in range(_SEEDS):
                    _learn(mean.real, mean.imag, level, self._blocks, self._state)

    def remove(self, done: Samples, samples: Samples) -> Samples:
        """`done`, followed by the cleaned `samples`."""
        source = np.ascontiguousarray(samples, np.complex64).view(np.float32)
        source.flags.writeable = False  # as some are anyway, and one kernel then serves all
        joined = _subtract_offset(done, source, self._count, self._block, self._blocks, self._state)
        self._count += len(samples)
        return joined


@kernel
def _subtract_offset(
    earlier: Samples, pairs: Floats, count: int, block: int, blocks: Floats, state: Reals
) -> Samples:
    joined = np.empty(len(earlier) + len(pairs) // 2, np.complex64)
    for n in range(len(earlier)):
        joined[n] = earlier[n]
    done, lanes = 0, np.empty(FLOAT_LANES, np.float32)
    while 2 * done < len(pairs):
        part = pairs[2 * done : 2 * (done + block - (count + done) % block)]
        _subtract(part, joined[len(earlier) + done :].view(np.float32), lanes, state)
        done += len(part) // 2
        numbers = state[_NUMBERS]
        if (count + done) % block == 0 and numbers >= block:  # one mostly blank joins the next
            i, q = state[_I] + 2 * state[_SUM_I] / numbers, state[_Q] + 2 * state[_SUM_Q] / numbers
            if state[_SUM_LEVEL]:  # or the offset is exact
                _learn(i, q, state[_SUM_LEVEL] / numbers, blocks, state)
            state[_SUM_I:_COUNT] = 0
    return joined


@inner
def _subtract(part: Floats, out: Floats, lanes: Floats, state: Reals) -> None:
    """Adds what is left to the block's sums."""
    for n in range(FLOAT_LANES):
        lanes[n] = state[_I + n % 2]
    offsets, limit, zero = load(lanes, 0), floats(LARGEST_SAMPLE), floats(0)
    sums = levels = numbers = zero
    whole = len(part) - len(part) % FLOAT_LANES
    for n in range(0, whole, FLOAT_LANES):
        sizes = magnitude(load(part, n))
        values = if_less(sizes, limit, load(part, n) - offsets, zero)  # NaN is never less
        store(out, n, values)
        sums, levels = sums + values, levels + magnitude(values)
        numbers += if_less(sizes, limit, floats(1), zero)
    state[_SUM_LEVEL] += total(levels)
    state[_NUMBERS] += total(numbers)
    for n in range(whole, len(part)):
        is_number = abs(part[n]) < LARGEST_SAMPLE
        out[n] = part[n] - lanes[n % 2] if is_number else 0
        state[_SUM_I + n % 2] += out[n]
        state[_SUM_LEVEL] += abs(out[n])
        state[_NUMBERS] += is_number
    store(lanes, 0, sums)
    for n in range(FLOAT_LANES):
        state[_SUM_I + n % 2] += lanes[n]


@kernel
def _learn(i: float, q: float, level: float, blocks: Floats, state: Reals) -> None:
    """Takes a block's mean and level. An offset that chance would explain is taken for none."""
    slot = int(state[_COUNT]) % _BLOCKS
    blocks[0, slot], blocks[1, slot], blocks[2, slot] = i, q, level
    state[_COUNT] += 1
    lowest = blocks[2, slot]
    for n in range(_BLOCKS):
        lowest = min(lowest, blocks[2, n])
    means, quiet, levels = np.full((2, _BLOCKS), np.inf, np.float32), 0, 0.0
    for n in range(_BLOCKS):
        if blocks[2, n] <= _QUIET * lowest:
            means[0, quiet], means[1, quiet] = blocks[0, n], blocks[1, n]
            quiet, levels = quiet + 1, levels + blocks[2, n]
    i, q = _median(means[0], quiet), _median(means[1], quiet)
    is_real = math.hypot(i, q) * math.sqrt(quiet) > _CHANCE * levels / quiet
    state[_I], state[_Q] = i * is_real, q * is_real


@inner
def _median(values: Floats, known: int) -> float:
    """By rank, which for so few is quicker than a sort. Values past `known` are infinite."""
    middle, one, zero = floats(-np.inf), floats(1), floats(0)
    for n in range(0, known, FLOAT_LANES):
        candidates, below = load(values, n), zero
        for index in range(known):
            below += if_less(floats(values[index]), candidates, one, zero)
        middle = maximum(middle, if_less(below, floats(known / 2), candidates, middle))
    return largest(middle)
