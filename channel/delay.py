"""Fractional delay, echoes and clock offset, by windowed-sinc interpolation."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..dsp.jit import kernel
from ..dsp.polyphase import Polyphase
from ..dsp.vectors import FLOAT_LANES, floats, load, total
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
    window = _window(sent, first, last)
    return _interpolator()(window, timing.departure(start) - first, timing.step, end - start)


def echoed(
    sent: list[Chunk],
    timing: Timing,
    delays: NDArray[np.float64],
    gains: Samples,
    stretch: int,
    start: int,
    end: int,
) -> Samples:
    """The sum of `delayed` over taps that come `delays` later, as [antenna, sample].

    `gains` is [antenna, stretch, tap]. Each `stretch` samples pass through one combined filter.
    """
    lags = delays * timing.step
    longest = math.ceil(lags.max())
    first, last = timing.needs(start, end)
    first -= longest + 1
    window = _window(sent, first, last + 1)
    real, imag = window.real.copy(), window.imag.copy()
    # Where the first tap's filter begins for sample `start`.
    begin = timing.departure(start) - first - (TAPS // 2 - 1)
    heard = np.zeros((len(gains), end - start), np.complex64)
    for own, out in zip(gains, heard, strict=True):
        _filter(real, imag, _interpolator().taps, begin, timing.step, lags, own, stretch, out)
    return heard


def _window(sent: list[Chunk], first: int, last: int) -> Samples:
    window = superposed(sent, first, last + _SPARE)
    window[-_SPARE:] = 0  # or a NaN that the taps do not reach would spoil the output
    return window


@kernel
def _filter(
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
    table: NDArray[np.float32],
    begin: float,
    step: float,
    lags: NDArray[np.float64],
    gains: Samples,
    stretch: int,
    out: Samples,
) -> None:
    longest = math.ceil(lags.max())
    width = (longest + TAPS + FLOAT_LANES) // FLOAT_LANES * FLOAT_LANES
    real_taps, imag_taps = np.empty(width, np.float32), np.empty(width, np.float32)
    for index in range(len(gains)):
        part = out[index * stretch :][:stretch]
        time = begin + index * stretch * step + (step - 1) * (len(part) - 1) / 2
        low = math.floor(time) - longest
        high = low + len(part) + width
        if not (real[low:high].any() or imag[low:high].any()):
            continue
        real_taps[:], imag_taps[:] = 0, 0
        for tap, lag in enumerate(lags):
            whole = math.floor(time - lag)
            row, gain = table[int((time - lag - whole) * _FRACTIONS + 0.5)], gains[index, tap]
            real_part, imag_part = real_taps[whole - low :], imag_taps[whole - low :]
            for k in range(TAPS):
                real_part[k] += gain.real * row[k]
                imag_part[k] += gain.imag * row[k]
        for n in range(len(part)):
            rr = ii = ri = ir = floats(0)
            for k in range(0, width, FLOAT_LANES):
                a, b = load(real_taps, k), load(imag_taps, k)
                x, y = load(real, low + n + k), load(imag, low + n + k)
                rr, ii, ri, ir = rr + a * x, ii + b * y, ri + a * y, ir + b * x
            part[n] = complex(total(rr - ii), total(ri + ir))


@cache
def _interpolator() -> Polyphase:
    def response(lag: NDArray[np.float64]) -> NDArray[np.float64]:
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / np.i0(_KAISER_BETA)
        return np.sinc(lag) * window

    return Polyphase(response, TAPS // 2, _FRACTIONS)
