"""Fractional delay and clock offset, by windowed-sinc interpolation."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..phy.jit import kernel
from ..proto.stream import Chunk, Samples

# At roll-off 1 and 2 samples a symbol the signal reaches the band's edge, so the filter is long
# and its window mild.
TAPS = 48
REACH = TAPS // 2 + 1  # no output sample depends on input further away than this
_KAISER_BETA = 5.0
_FRACTIONS = 256

# One set of taps serves a run of output samples, over which the clocks slip by at most this.
_MAX_SLIP_SAMPLES = 1 / 256
_MAX_RUN = 256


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
    window = np.zeros(last - first, np.complex64)
    for chunk in sent:
        low, high = max(first, chunk.start), min(last, chunk.end)
        if low < high:
            window[low - first : high - first] = chunk.samples[
                low - chunk.start : high - chunk.start
            ]
    slip = max(abs(timing.step - 1), _MAX_SLIP_SAMPLES / _MAX_RUN)
    run = max(1, int(_MAX_SLIP_SAMPLES / slip))
    heard = np.zeros(end - start, np.complex64)
    position = float(timing.departure(start) - first)
    _interpolate(
        window.view(np.float32), position, timing.step, run, _filters(), heard.view(np.float32)
    )
    return heard


@cache
def _filters() -> NDArray[np.float32]:
    """Row i interpolates at i / _FRACTIONS of a sample after tap TAPS / 2 - 1."""
    fraction = np.arange(_FRACTIONS + 1)[:, None] / _FRACTIONS
    time = np.arange(TAPS) - (TAPS // 2 - 1) - fraction
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * time / TAPS) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(time) * window).astype(np.float32)


@kernel
def _interpolate(
    source: NDArray[np.float32],
    position: float,
    step: float,
    run: int,
    filters: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Adds source(position + n * step) to out[n]. Both hold I and Q by turns."""
    taps = np.empty(TAPS, np.float32)
    for begin in range(0, len(out) // 2, run):
        target = out[2 * begin : 2 * (begin + run)]
        middle = (len(target) // 2 - 1) / 2
        at = position + (begin + middle) * step - middle
        whole = int(at)
        first = 2 * (whole - (TAPS // 2 - 1))
        span = source[first : first + len(target) + 2 * (TAPS - 1)]
        if _silent(span):
            continue
        row = (at - whole) * _FRACTIONS
        below, above, weight = filters[int(row)], filters[int(row) + 1], np.float32(row % 1)
        for k in range(TAPS):
            taps[k] = below[k] + weight * (above[k] - below[k])
        for k in range(0, TAPS, 8):
            _add_eight_taps(span[2 * k :], taps[k:], target)


@kernel
def _silent(values: NDArray[np.float32]) -> bool:
    loud = 0
    for i in range(len(values)):
        loud += values[i] != 0
    return loud == 0


@kernel
def _add_eight_taps(x: NDArray[np.float32], h: NDArray[np.float32], y: NDArray[np.float32]) -> None:
    # Eight taps stay in registers while the loop over samples is vectorised.
    h0, h1, h2, h3, h4, h5, h6, h7 = h[0], h[1], h[2], h[3], h[4], h[5], h[6], h[7]
    for i in range(len(y)):
        y[i] += (h0 * x[i] + h1 * x[i + 2] + h2 * x[i + 4] + h3 * x[i + 6]) + (
            h4 * x[i + 8] + h5 * x[i + 10] + h6 * x[i + 12] + h7 * x[i + 14]
        )
