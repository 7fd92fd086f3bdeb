"""The `Model` of a burst with one path a station: what is heard at each station's own instants.

A step holds one symbol of each, less than a symbol apart and the earlier first. So a station that
is whole symbols late starts as many steps late.
"""

import math
from functools import cache

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.convolution import add_filtered, filtered
from ...dsp.jit import inner, kernel
from ...dsp.pulse import MAX_SPAN, curvature, pulse_span, raised_cosine
from ...dsp.vectors import FLOAT_LANES, floats, load, total
from ...proto.stream import Samples
from ..burst_window import RESAMPLER_REACH, resampler
from ..stages import ChannelEstimate, Windows
from ..sync.detector import MAX_SKEW
from .model import Model
from .tracking import RAMP

_PULSE_STEPS = 2048  # table entries a symbol
_NUDGE = 0.05  # symbols, for a slope by differences
_NEGLIGIBLE_DRIFT = 0.02  # symbols, over a burst
_BLOCK = 4 * FLOAT_LANES  # symbols that share their instants' fraction, if the clocks drift
_CLOCK_SPREAD = 3e-5
# In samples. A QAM collision needs the very edges of the band, which a short resampler loses.
_QAM_REACH = 16


class SinglePathModel(Model):
    """`reach` is how many symbols each side the stations' pulses are taken to overlap."""

    def __init__(
        self, windows: Windows, channel: ChannelEstimate, burst: int, reach: int | None
    ) -> None:
        layout, gains = windows.layout, channel.taps[burst, :, 0, 0].tolist()
        times, clocks = channel.time[burst].tolist(), channel.clock[burst].tolist()
        rows = tuple(n for n, gain in enumerate(gains) if gain)
        a, b = rows[0], rows[-1]
        apart = times[b] - times[a] + (clocks[b] - clocks[a]) * layout.burst_symbols / 2
        rows = rows if apart >= 0 else rows[::-1]
        self._reach = (reach or pulse_span(layout.rolloff)) if a != b else 1
        first, exact = math.floor(2 * times[rows[0]]), a != b and len(layout.levels) > 2
        super().__init__(
            windows, burst, rows, int(abs(apart)), self._reach + _QAM_REACH, first,
            [gains[n] for n in rows], [channel.noise.item(burst)],
        )  # fmt: skip
        self._interpolator = resampler(layout.rolloff, _QAM_REACH if exact else RESAMPLER_REACH)
        self._times = np.array([times[n] - first / 2 for n in rows])
        self._clocks = np.array([clocks[n] for n in rows])
        self._heard, self.overlaps, self._cancel = self._sample(0.0)

    def _sample(self, nudge: float) -> tuple[Floats, Samples, Samples]:
        layout = self.grid.layout
        return _sample(
            self._samples, self._times, self._clocks, self.grid.starts, layout.burst_symbols,
            self._interpolator.taps, _pulse(layout.rolloff), self._reach, nudge,
        )  # fmt: skip

    def matched(self, sent: Floats, low: int, high: int) -> Floats:
        return filtered(self._heard, sent, self._cancel, -self._reach, low, high)

    def noise(self, matched: Floats, unsure: Complexes, low: int, high: int, solved: int) -> float:
        late, end = self.grid.late, self.grid.end
        return _noise(matched, self.overlaps, unsure, low + late, min(high, end - late), solved)

    def refine(
        self, gains: Floats, sent: Floats, unsure: Complexes, noise: float, low: int, high: int
    ) -> None:
        """One M-step in each arrival time and clock rate."""
        (slopes, overlaps, cancel), layout = self._sample(_NUDGE), self.grid.layout
        _retime(
            filtered(slopes, sent, cancel, -self._reach, low, high), gains, sent, overlaps, unsure,
            self.grid.starts, low, high, layout.preamble_symbols, noise,
            curvature(layout.rolloff) * len(layout.axes), self._times, self._clocks,
        )  # fmt: skip
        self._heard, self.overlaps, self._cancel = self._sample(0.0)

    def estimate(self, gains: Complexes, carriers: Reals, noise: float) -> ChannelEstimate:
        taps = (gains * self._scales).reshape(-1, 1, 1)
        return self._estimate(self._times, taps, carriers, self._clocks, noise)


@cache
def _pulse(rolloff: float) -> Floats:
    times = np.arange((MAX_SPAN + 4) * _PULSE_STEPS) / _PULSE_STEPS
    return raised_cosine(times, rolloff).astype(np.float32)


@kernel
def _sample(
    samples: Floats,
    times: Reals,
    clocks: Reals,
    starts: Integers,
    count: int,
    interpolator: Floats,
    pulse: Floats,
    reach: int,
    nudge: float,
) -> tuple[Floats, Samples, Samples]:
    """What is heard; the overlaps; and their negative. With a `nudge`, the slopes of all three."""
    rows, phases, half = len(times), len(interpolator) - 1, interpolator.shape[1] // 2
    heard = np.zeros((rows, 2, samples.shape[2]), np.float32)
    overlaps = np.zeros((rows, rows, 2 * reach + 1), np.complex64)
    cancel = np.zeros_like(overlaps)
    for row in range(rows):
        block = count if abs(clocks[row] * count) < _NEGLIGIBLE_DRIFT else _BLOCK
        for low in range(0, count, block):
            time = times[row] + clocks[row] * (low + block / 2)
            time = time if abs(time) < count else 0.0  # whatever an estimator may have said
            first = math.floor(time - nudge) - half // 2
            taps = np.zeros((2, half + 1 + (nudge > 0)), np.complex64)
            for side in range(-1, 2, 2):
                at, weight = 2 * (time + side * nudge), side / (2 * nudge) if nudge else 0.5
                phase = int(at % 1 * phases + 0.5)
                for n in range(2 * half):
                    sample = math.floor(at) + 1 - half + n - 2 * first
                    taps[sample % 2, sample // 2] += weight * interpolator[phase, n]
            start, shift = starts[row] + low, first + starts[0] - starts[row]
            end = start + min(block, count - low)
            if start + shift >= 0 and end + shift + half + 2 * FLOAT_LANES < samples.shape[2]:
                add_filtered(heard[row], samples, taps, shift, start, end)

        other = rows - 1 - row
        apart = times[row] - times[other] + (clocks[row] - clocks[other]) * count / 2
        for n in range(2 * reach + 1 if rows == 2 else 0):
            lag = apart - starts[row] + starts[other] - n + reach
            late, early = _at(pulse, lag + nudge), _at(pulse, lag - nudge)
            overlaps[row, other, n] = (late - early) / (2 * nudge) if nudge else late
            cancel[row, other, n] = -overlaps[row, other, n]
        overlaps[row, row, reach], cancel[row, row, reach] = (0, 0) if nudge else (1, -1)
    return heard, overlaps, cancel


@inner
def _at(pulse: Floats, time: float) -> float:
    entry = abs(time) * _PULSE_STEPS + 0.5
    return pulse[int(entry)] if entry < len(pulse) else 0.0


@kernel
def _noise(
    matched: Floats, overlaps: Samples, unsure: Complexes, low: int, high: int, solved: int
) -> float:
    """The residual's power, and what unsure symbols have absorbed of the noise."""
    rows, _, count = overlaps.shape
    power, absorbed = np.float32(0), 0.0
    for row in range(rows):
        real, imag = matched[row, 0, low:high], matched[row, 1, low:high]
        for k in range(len(real)):
            power += real[k] * real[k] + imag[k] * imag[k]
        for other in range(rows):
            for n in range(count):
                square = np.float32(0)
                for via in range(rows if unsure[row, other, n] else 0):
                    for m in range(max(n - count // 2, 0), min(count + n - count // 2, count)):
                        square += (
                            overlaps[row, via, m].real
                            * overlaps[via, other, n - m + count // 2].real
                        )
                absorbed += unsure[row, other, n].real * square
    return (power / (high - low) + max(absorbed, 0.0) / solved) / rows


@kernel
def _retime(
    slopes: Floats,
    gains: Floats,
    sent: Floats,
    overlaps: Samples,
    unsure: Complexes,
    starts: Integers,
    low: int,
    high: int,
    preamble: int,
    noise: float,
    sharpness: float,
    times: Reals,
    clocks: Reals,
) -> None:
    """Least squares for the metric's slope / sharpness = |gain|² (delay + clock · symbol)."""
    rows, _, width = gains.shape
    stiffness = noise / (2 * sharpness * _CLOCK_SPREAD**2)
    for row in range(rows):
        lean = twist = weight = moment = inertia = floats(0)
        for k in range(low, high, FLOAT_LANES):
            at, symbol = 2 * row * width + k, load(RAMP, 0) + floats(k - starts[row])
            i, q = load(gains, at), load(gains, at + width)
            slope = load(sent, at) * load(slopes, at) + load(sent, at + width) * load(
                slopes, at + width
            )
            power, lean, twist = i * i + q * q, lean + slope, twist + slope * symbol
            weight, moment, inertia = (
                weight + power,
                moment + power * symbol,
                inertia + power * symbol * symbol,
            )
        bias = 0.0
        for n in range(overlaps.shape[2]):
            bias += (unsure[row, rows - 1 - row, n] * overlaps[row, rows - 1 - row, n]).real
        power, first, second = total(weight) + 1e-30, total(moment), total(inertia) + stiffness
        push = (total(lean) - bias) / sharpness
        turn = (total(twist) - bias * first / power) / sharpness - stiffness * clocks[row]
        # The preamble's weight pins the start when the beliefs cover only a late part of the burst.
        power *= 1 + preamble / (high - low)
        clock = (turn * power - push * first) / (second * power - first**2)
        times[row] += min(max((push - clock * first) / power, -0.25), 0.25)
        clocks[row] = min(max(clocks[row] + clock, -MAX_SKEW), MAX_SKEW)
