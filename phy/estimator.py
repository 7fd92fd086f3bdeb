"""Fits the stations' arrival times and gains, and the noise, to their whole preambles.

The stations are fitted in turn, each to what the other leaves, until they agree (SAGE). With the
other gone, a station's likelihood is the magnitude of its correlation, read between the lags.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Station
from .detector import MAX_OFFSET_SYMBOLS
from .jit import kernel
from .layout import Layout
from .paths import Channel, Path
from .pulse import pulse_span, raised_cosine
from .window import RESAMPLER_REACH, Window, resampler

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_PULSE_STEPS = 512  # table entries a symbol
_ROUNDS = 4
_SECOND_STATION = 11.0  # in nats; noise gets this far, at some lag, once in 2000 lone bursts
_NOISE_FLOOR = 1e-5  # of the signal's power: the model is no better than this


@dataclass(frozen=True, slots=True)
class Fit:
    channel: Channel
    explained: float  # the energy that the preambles account for
    score: float  # the same, over the mean power there: see `detector.score_for`


class Estimator:
    """`margin` symbols of the window must lie on each side of the preamble."""

    def __init__(self, layout: Layout, stations: Sequence[Station]) -> None:
        self._stations = stations
        self._preambles = np.array([layout.preambles[s] for s in stations], np.complex128)
        span = pulse_span(layout.rolloff) // 2
        self._pulse = raised_cosine(np.arange(0, span + 1, 1 / _PULSE_STEPS), layout.rolloff)
        self._interpolator = resampler(layout.rolloff).taps
        self.margin = 2 * MAX_OFFSET_SYMBOLS + RESAMPLER_REACH + span + 8

    def fit(self, window: Window, time: float, frequencies: Sequence[float], *, tune: bool) -> Fit:
        """Fits a burst that has one station within two symbols of `time`.

        `frequencies` are the stations' carrier offsets. `tune` lets them move, together.
        """
        length = self._preambles.shape[1]
        samples = window.samples[: 2 * (round(time) + length + self.margin)].astype(np.complex128)
        carriers = np.array(frequencies, np.float64)
        times, gains, noise, power = _fit(
            samples, self._preambles, time, carriers, tune, self._pulse, self._interpolator
        )
        paths: dict[Station, Path] = {
            station: Path(start, gain * cmath.exp(-1j * math.pi * carrier * (length - 1)), carrier)
            for station, start, gain, carrier in zip(
                self._stations, times.tolist(), gains.tolist(), carriers.tolist(), strict=True
            )
            if gain
        }
        explained = length * sum(abs(path.gain) ** 2 for path in paths.values())
        return Fit(Channel(paths, noise), explained, explained / power)


@kernel
def _fit(
    samples: Complexes,
    preambles: Complexes,
    time: float,
    carriers: Reals,
    tune: bool,
    pulse: Reals,
    interpolator: NDArray[np.float32],
) -> tuple[Reals, Complexes, float, float]:
    """Each station's time and its gain in mid-preamble (0 if absent); the noise; the power."""
    stations, length = preambles.shape
    times, gains = np.full(stations, time), np.zeros(stations, np.complex128)
    sent = np.empty_like(preambles)
    first, loudest = 0, -1.0
    for station in range(stations):
        sent[station] = _turned(preambles[station], carriers[station])
        lag, energy = _search(samples, sent[station], time, 2, np.inf, 1.0)
        times[station] = lag / 2
        if energy > loudest:
            first, loudest = station, energy

    left = samples.copy()
    power = noise = _mean_power(left, times[first], length)
    for step in range(_ROUNDS * stations):
        station, other = (first + step) % stations, (first + step + 1) % stations
        _add_burst(left, sent[station], gains[station], times[station], pulse)
        sent[station] = _turned(preambles[station], carriers[station])
        # Past its own preamble, the other station's data is just more noise.
        clean_until, trust = times[other] + length - 0.5, noise / (noise + abs(gains[other]) ** 2)
        if other == station:
            clean_until = np.inf
        lag = round(2 * times[station])
        if station != first and step < 2 * stations:
            reach = MAX_OFFSET_SYMBOLS + 1
            lag, _ = _search(left, sent[station], times[first], reach, clean_until, trust)
        weights = _weights(lag / 2, length, clean_until, trust)
        times[station], gains[station], slope = _refine(
            left, sent[station], weights, lag, interpolator
        )
        _add_burst(left, sent[station], -gains[station], times[station], pulse)
        total = (gains.real**2 + gains.imag**2).sum()
        if tune and step < (_ROUNDS - 1) * stations and total > 0:
            carriers += slope * abs(gains[station]) ** 2 / total
        noise = max(_mean_power(left, times.min(), length), _NOISE_FLOOR * total)

    fitted = stations
    if stations == 2 and length * abs(gains[1 - first]) ** 2 < _SECOND_STATION * noise:
        _add_burst(left, sent[1 - first], gains[1 - first], times[1 - first], pulse)
        gains[1 - first], fitted = 0, 1
        noise = max(_mean_power(left, times[first], length), noise)
    # Each station's three parameters have absorbed a little of the noise.
    return times, gains, noise / (1 - 1.5 * fitted / length), power


@kernel
def _turned(preamble: Complexes, frequency: float) -> Complexes:
    turned = np.empty_like(preamble)
    phasor = cmath.exp(-1j * math.pi * frequency * (len(preamble) - 1))
    turn = cmath.exp(2j * math.pi * frequency)
    for k in range(len(preamble)):
        turned[k] = preamble[k] * phasor
        phasor *= turn
    return turned


@kernel
def _weights(time: float, length: int, clean_until: float, trust: float) -> Reals:
    weights = np.empty(length)
    for k in range(length):
        weights[k] = 1.0 if time + k < clean_until else trust
    return weights


@kernel
def _correlation(samples: Complexes, sent: Complexes, weights: Reals, lag: int) -> complex:
    total = 0j
    for k in range(len(sent)):
        total += samples[lag + 2 * k] * sent[k].conjugate() * weights[k]
    return total


@kernel
def _search(
    samples: Complexes, sent: Complexes, time: float, reach: int, clean_until: float, trust: float
) -> tuple[int, float]:
    """The best lag, in samples, within `reach` symbols of `time`, and the energy it explains."""
    best, loudest = 0, -1.0
    for lag in range(round(2 * (time - reach)), round(2 * (time + reach)) + 1):
        weights = _weights(lag / 2, len(sent), clean_until, trust)
        value = _correlation(samples, sent, weights, lag)
        energy = (value.real**2 + value.imag**2) / weights.sum()
        if energy > loudest:
            best, loudest = lag, energy
    return best, loudest


@kernel
def _refine(
    samples: Complexes, sent: Complexes, weights: Reals, lag: int, interpolator: NDArray[np.float32]
) -> tuple[float, complex, float]:
    """The time and gain within a sample of `lag`, and the carrier offset that is left."""
    phases, taps = len(interpolator) - 1, interpolator.shape[1]
    low = lag - taps // 2
    middle = (weights * np.arange(len(sent))).sum() / weights.sum()
    lever = weights * (np.arange(len(sent)) - middle)
    values, moments = np.empty(taps + 2, np.complex128), np.empty(taps + 2, np.complex128)
    for n in range(taps + 2):
        values[n] = _correlation(samples, sent, weights, low + n)
        moments[n] = _correlation(samples, sent, lever, low + n)

    # The peak is single, so halving steps climb it. `at` counts phases from a sample before `lag`.
    at, stride, gain = phases, phases // 2, _read(values, interpolator, phases)
    while stride:
        for trial in (at - stride, at + stride):
            value = _read(values, interpolator, trial)
            if abs(value) > abs(gain):
                at, gain = trial, value
        stride //= 2
    spread = (lever * np.arange(len(sent))).sum() / weights.sum()
    slope = (_read(moments, interpolator, at) / gain).imag / (2 * math.pi * spread) if gain else 0.0
    return (lag - 1 + at / phases) / 2, gain / weights.sum(), slope


@kernel
def _read(values: Complexes, interpolator: NDArray[np.float32], at: int) -> complex:
    whole, phase = divmod(at, len(interpolator) - 1)
    total = 0j
    for n in range(interpolator.shape[1]):
        total += values[whole + n] * interpolator[phase, n]
    return total


@kernel
def _add_burst(
    samples: Complexes, sent: Complexes, gain: complex, time: float, pulse: Reals
) -> None:
    span = len(pulse) // _PULSE_STEPS - 1
    scaled = sent * gain
    for n in range(math.ceil(2 * (time - span)), math.floor(2 * (time + span)) + 1):
        tap = pulse[round(abs(n / 2 - time) * _PULSE_STEPS)]
        for k in range(len(sent)):
            samples[n + 2 * k] += tap * scaled[k]


@kernel
def _mean_power(samples: Complexes, time: float, length: int) -> float:
    """Over a preamble that starts at `time`, short of the data's first pulses. Never zero."""
    low, high = round(2 * time), round(2 * (time + length - 2))
    total = 1e-30
    for n in range(low, high):
        total += samples[n].real ** 2 + samples[n].imag ** 2
    return total / (high - low)
