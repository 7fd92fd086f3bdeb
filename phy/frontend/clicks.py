"""A noise blanker: sets to zero what is far louder than the samples both before and after it.

A level is a mean of |I| and |Q|. The start of a burst is a jump too, but the level then stays.
"""

from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.quantiles import lower_quartile
from ...dsp.vectors import FLOAT_LANES, floats, largest, load, magnitude, maximum, total
from ...proto.stream import Samples
from ..layout import Layout

_BLOCK = 2 * FLOAT_LANES  # samples
_LEAD = 8  # samples that are held before a block, where a click in it may have begun
_BLOCKS_AHEAD = 16  # whose lower quartile is the level after a jump
_CLICK = 8.0  # of the level: 6.4 standard deviations
_EDGE = 4.0
_QUIET = 6  # samples under the edge, which end a click
_REPEATS = 0.4  # a squared correlation coefficient, that a preamble's guards have
_ONSET = 1.6  # the level after a click, over the lowest of the last few blocks


class Erasure(NamedTuple):
    start: int
    end: int
    onset: bool  # the level rose meanwhile, so it may hide the start of a burst


class ClickBlanker:
    """Erases all antennas together. Nothing as long as a burst is a click."""

    def __init__(self, layout: Layout) -> None:
        self._ahead = max(min(_BLOCKS_AHEAD, 2 * layout.burst_symbols // _BLOCK), 1)
        self._cycle = 2 * layout.sequence_length, 2 * layout.preamble_symbols
        self._levels = np.zeros(5)  # the running level, and those of the last few blocks
        self.delay = _LEAD + (self._ahead + 2) * _BLOCK  # the most samples that it leaves undecided

    def blank(self, samples: Samples, start: int) -> tuple[int, list[Erasure]]:
        """Works in place on [antenna, sample]. Returns how many are decided, and what it erased.

        The next call's samples must begin with the first that is undecided.
        """
        done, runs = _blank(samples.view(np.float32), self._levels, self._ahead, *self._cycle)
        if not len(runs):
            return done, []
        return done, [
            Erasure(start + low, start + high, rose > 0) for low, high, rose in runs.tolist()
        ]


@kernel
def _blank(
    pairs: Floats, levels: Reals, ahead: int, period: int, preamble: int
) -> tuple[int, np.ndarray]:
    count, level, means = pairs.shape[1] // 2, levels[0], np.empty(ahead)
    n, clicks, runs = 0, 0, np.empty((count // _LEAD + 1, 3), np.int64)
    while n + _LEAD + _BLOCK <= count:
        peak, mean = _block(pairs, n + _LEAD)
        if peak > _CLICK * level:
            horizon = n + _LEAD + ahead * _BLOCK
            if horizon + _BLOCK > count:
                break
            for index in range(ahead):
                means[index] = _block(pairs, n + _LEAD + (index + 1) * _BLOCK)[1]
            after = lower_quartile(means)
            # If the level ends up lower, this may be a burst's start and then a fall in gain.
            doubt, level = 3 if 2 * after < level else 1, max(level, after)
            if peak > doubt * _CLICK * level:
                low, high = _extent(pairs, n, horizon, level)
                if high < horizon and not _repeats(
                    pairs, low, period, min(low + preamble, horizon)
                ):
                    pairs[:, 2 * low : 2 * high] = 0
                    rose = after > _ONSET * min(levels[1], levels[2], levels[3], levels[4])
                    runs[clicks, 0], runs[clicks, 1], runs[clicks, 2] = low, high, rose
                    n, clicks = high, clicks + 1
                    continue
            level = max(level, mean)
        level += (mean - level) / 4
        levels[1], levels[2], levels[3], levels[4] = mean, levels[1], levels[2], levels[3]
        n += _BLOCK
    levels[0] = level
    return n, runs[:clicks]


@inner
def _block(pairs: Floats, low: int) -> tuple[float, float]:
    """Its peak and its level."""
    peaks = sums = floats(0)
    for antenna in range(len(pairs)):
        for n in range(2 * low, 2 * (low + _BLOCK), FLOAT_LANES):
            sizes = magnitude(load(pairs, antenna * pairs.shape[1] + n))
            peaks, sums = maximum(peaks, sizes), sums + sizes
    return largest(peaks), total(sums) / (2 * _BLOCK * len(pairs))


@inner
def _extent(pairs: Floats, first: int, end: int, level: float) -> tuple[int, int]:
    """Of the first click from sample `first` on. It reaches `end` if it has not ended by then."""
    n = first + _LEAD
    while _size(pairs, n) <= _CLICK * level:
        n += 1
    low, high = n, n + 1
    while n > max(first, low - 2):
        n -= 1
        low = n if _size(pairs, n) > _EDGE * level else low
    n = high
    while n < min(high + _QUIET, end):
        high = n + 1 if _size(pairs, n) > _EDGE * level else high
        n += 1
    return max(low - 1, first), high + 1 if n < end else end  # the filter spreads it


@inner
def _repeats(pairs: Floats, low: int, period: int, high: int) -> bool:
    """A preamble does, and can be as loud and brief as a click if a gain control cuts it down."""
    product, early, late = 0j, 0.0, 0.0
    for antenna in range(len(pairs)):
        for n in range(2 * low, 2 * (high - period), 2):
            a = complex(np.float64(pairs[antenna, n]), pairs[antenna, n + 1])
            b = complex(
                np.float64(pairs[antenna, n + 2 * period]), pairs[antenna, n + 2 * period + 1]
            )
            product, early, late = (
                product + a * b.conjugate(),
                early + abs(a) ** 2,
                late + abs(b) ** 2,
            )
    return abs(product) ** 2 > _REPEATS * early * late


@inner
def _size(pairs: Floats, n: int) -> float:
    size = 0.0
    for antenna in range(len(pairs)):
        size = max(size, abs(pairs[antenna, 2 * n]), abs(pairs[antenna, 2 * n + 1]))
    return size
