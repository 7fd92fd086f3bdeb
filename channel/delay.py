"""Fractional delay and clock offset, by windowed-sinc interpolation."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..dsp.polyphase import Polyphase
from ..proto.stream import Chunk, Samples, superposed

# At roll-off 1 and 2 samples a symbol the signal reaches the band's edge, so the filter is long
# and its window mild.
TAPS = 48
REACH = TAPS // 2 + 1  # no output sample depends on input further away than this
_KAISER_BETA = 5.0
_FRACTIONS = 2048
_SPARE = 64  # samples that the filter's vectors look beyond its taps


@dataclass(frozen=True)
class Timing:
    """How a sender's sample count maps to a receiver's."""

    delay: float  # the receiver's count when the sender's sample 0 arrives
    step: float  # sender's samples per receiver's sample

    def arrival(self, sent: float) -> float:
        return self.delay + sent / self.step

    def departure(self, heard: float) -> float:
        return (heard - self.delay) * self.step

    def needs(self, start: int, end: int) -> tuple[int, int]:
        """The stretch of the sender's stream that shapes the receiver's `start` to `end`."""
        return math.floor(self.departure(start)) - REACH, math.ceil(self.departure(end)) + REACH


def delayed(sent: list[Chunk], timing: Timing, start: int, end: int) -> Samples:
    """The receiver's samples `start` to `end` of a stream that is silent outside `sent`."""
    first, last = timing.needs(start, end)
    window = superposed(sent, first, last + _SPARE)
    window[-_SPARE:] = 0  # or a NaN that the taps do not reach would spoil the output
    return _interpolator()(window, timing.departure(start) - first, timing.step, end - start)


@cache
def _interpolator() -> Polyphase:
    def response(lag: NDArray[np.float64]) -> NDArray[np.float64]:
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / np.i0(_KAISER_BETA)
        return np.sinc(lag) * window

    return Polyphase(response, TAPS // 2, _FRACTIONS)
