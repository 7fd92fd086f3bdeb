"""Fits the stations' arrival times and gains, and the noise, to their whole preambles.

The stations are fitted in turn, each to what the other leaves, until they agree (SAGE). With the
other gone, a station's likelihood is the magnitude of its correlation, read between the lags.
"""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.pulse import pulse_span, raised_cosine
from ...dsp.split_complex import correlate, split
from ...dsp.vectors import FLOAT_LANES, floats, load, store, total
from ...proto.stream import Samples, Station
from ..burst_window import RESAMPLER_REACH, resampler
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from .correlator import MAX_OFFSET_SYMBOLS

PULSE_STEPS = 512  # table entries a symbol
_ROUNDS = 3  # and one more to tune the carrier
_SECOND_STATION = 14.0  # in nats; noise gets this far, at some lag, once in 1000 lone bursts
CLUTTER = 2e-3  # what a station's imperfect fit leaves for the other to be mistaken in
NOISE_FLOOR = 1e-5  # of the signal's power: the model is no better than this


class Templates(NamedTuple):
    preambles: Samples  # [station, symbol]
    pulse: Floats  # the raised cosine, from its peak on
    interpolator: Floats  # [phase, tap], one vector a phase
    margin: int  # symbols needed on each side of a preamble


@lru_cache
def templates(layout: Layout, stations: Sequence[Station]) -> Templates:
    span = pulse_span(layout.rolloff) // 2
    pulse = raised_cosine(np.arange(0, span + 1, 1 / PULSE_STEPS), layout.rolloff)
    return Templates(
        np.array([layout.preambles[station] for station in stations]),
        pulse.astype(np.float32),
        resampler(layout.rolloff).taps,
        2 * MAX_OFFSET_SYMBOLS + RESAMPLER_REACH + span + 8,
    )


def fit(window: Windows, carriers: ArrayLike, *, tune: bool) -> tuple[ChannelEstimate, float]:
    """One burst's estimate at these carrier offsets, and its score: see `correlator.score_for`.

    `tune` lets the carriers move, together.
    """
    carriers = np.full((1, len(window.stations)), carriers, np.float64)
    tables = templates(window.layout, window.stations)
    times, gains, noise, score = fit_preambles(
        window.stream[0], window.peaks[0], carriers[0], tune, tables
    )
    times -= window.starts[0] / 2
    taps, noises = gains[None, :, None, None], np.array([[noise]])
    return ChannelEstimate(times[None], taps, carriers, np.zeros_like(carriers), noises), score


@kernel
def fit_preambles(
    stream: Samples, index: int, carriers: Reals, tune: bool, templates: Templates
) -> tuple[Reals, Complexes, float, float]:
    """Each station's time and its gain then (0 if it is absent); the noise; the score.

    One station must lie within two symbols of `index`.
    """
    preambles, pulse, margin = templates.preambles, templates.pulse, templates.margin
    stations, length = preambles.shape
    low = index - 2 * margin
    if low < 0 or index + 2 * (length + margin) > len(stream):
        raise ValueError("the preamble is too near the window's edge")
    real, imag, scale = split(stream[low : index + 2 * (length + margin)])  # less what is fitted
    times, gains = np.empty(stations), np.zeros(stations, np.complex128)
    fitted = np.zeros((stations, 2, len(real)), np.float32)
    sent, weighted = np.empty_like(preambles), np.empty(length, np.complex64)

    first, loudest = 0, -1.0
    for station in range(stations):
        _turn(preambles[station], carriers[station], sent[station])
        lag, energy = _search(real, imag, sent[station], 2 * margin, 4, np.inf, 1.0)
        times[station] = lag / 2
        if energy > loudest:
            first, loudest = station, energy
    power = noise = _mean_power(real, imag, times[first], length)

    for step in range((_ROUNDS + tune) * stations):
        station, other = (first + step) % stations, (first + step + 1) % stations
        _restore(real, imag, fitted[station])
        if tune:
            _turn(preambles[station], carriers[station], sent[station])
        # Past its own preamble, the other station's data is just more noise.
        clean_until = times[other] + length - 0.5 if stations == 2 else np.inf
        trust = noise / (noise + _power(gains[other]))
        lag = round(2 * times[station])
        if station != first and step < 2 * stations:
            centre, reach = round(2 * times[first]), 2 * MAX_OFFSET_SYMBOLS + 2
            lag, _ = _search(real, imag, sent[station], centre, reach, clean_until, trust)
        weight = 0.0
        for k in range(length):
            share = np.float32(1 if lag / 2 + k < clean_until else trust)
            weighted[k], weight = sent[station, k] * share, weight + share
        times[station], correlation, slope = _refine(
            real, imag, weighted, lag, tune, templates.interpolator
        )
        gains[station] = correlation / weight
        _remove(real, imag, sent[station], gains[station], times[station], pulse, fitted[station])
        signal = _power(gains[0]) + (_power(gains[1]) if stations == 2 else 0.0)
        if tune and step < _ROUNDS * stations and signal > 0:
            for each in range(stations):
                carriers[each] += slope * _power(gains[station]) / signal
        earliest = min(times[0], times[stations - 1])
        noise = max(_mean_power(real, imag, earliest, length), NOISE_FLOOR * signal)
        if stations == 1 and not tune and lag == round(2 * times[0]):
            break  # another round would do the same

    clutter = max(noise, CLUTTER * _power(gains[first]))
    if stations == 2 and length * _power(gains[1 - first]) < _SECOND_STATION * clutter:
        _restore(real, imag, fitted[1 - first])
        gains[1 - first] = 0
        noise = max(_mean_power(real, imag, times[first], length), noise)
    score, freedom = 0.0, float(length)
    for station in range(stations):
        score += length * _power(gains[station]) / max(power, noise)
        freedom -= 1.5 if gains[station] else 0  # three real parameters absorb a little noise
        gains[station] *= scale * cmath.exp(-1j * math.pi * carriers[station] * (length - 1))
        times[station] += low / 2
    return times, gains, noise * scale * scale * length / freedom, score


@inner
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@inner
def _turn(preamble: Samples, frequency: float, turned: Samples) -> None:
    """About its middle, so that a change of carrier leaves the gain alone."""
    phasor = cmath.exp(-1j * math.pi * frequency * (len(preamble) - 1))
    turn = cmath.exp(2j * math.pi * frequency)
    for k in range(len(preamble)):
        turned[k] = preamble[k] * phasor
        phasor *= turn


@kernel
def _search(
    real: Floats,
    imag: Floats,
    sent: Samples,
    centre: int,
    reach: int,
    clean_until: float,
    trust: float,
) -> tuple[int, float]:
    """The best lag within `reach` of `centre`, and the energy that it explains."""
    clean = int(min(2 * clean_until + 1, len(real)))
    real, imag = real.copy(), imag.copy()
    for n in range(clean, len(real)):
        real[n] *= np.float32(trust)
        imag[n] *= np.float32(trust)
    energies = np.empty(2 * reach + FLOAT_LANES, np.float32)
    for n in range(0, 2 * reach + 1, FLOAT_LANES):
        i, q = correlate(real, imag, sent, centre - reach + n)
        store(energies, n, i * i + q * q)
    best, loudest = centre, -1.0
    for n in range(2 * reach + 1):
        lag = centre - reach + n
        trusted = min(len(sent), (clean - lag + 1) // 2)
        energy = energies[n] / (trusted + trust * (len(sent) - trusted))
        if energy > loudest:
            best, loudest = lag, energy
    return best, loudest


@kernel
def _refine(
    real: Floats, imag: Floats, taps: Samples, lag: int, tune: bool, interpolator: Floats
) -> tuple[float, complex, float]:
    """The peak within a sample of `lag`: its time, its value, and the carrier offset left."""
    phases, low = len(interpolator) - 1, lag - RESAMPLER_REACH
    values = _correlations(real, imag, taps, low)
    # The peak is single, so halving steps climb it. `at` counts phases from a sample before `lag`.
    at, stride = phases, phases // 2
    early = top = late = _power(_read(values, interpolator, at))
    while stride >= phases // 16:
        early = _power(_read(values, interpolator, at - stride))
        late = _power(_read(values, interpolator, at + stride))
        if max(early, late) > top and stride > phases // 16:
            at, top = (at - stride, early) if early > late else (at + stride, late)
        stride //= 2
    bend = 2 * top - early - late  # a parabola finishes the climb
    exact = at + 2 * stride * (min(max((late - early) / (2 * bend), -1), 1) if bend > 0 else 0)
    at = int(exact + 0.5)
    peak = _read(values, interpolator, at)

    slope = 0.0
    if tune and peak:
        levered, middle = taps.copy(), (len(taps) - 1) / 2
        for k in range(len(taps)):
            levered[k] *= np.float32(k - middle)
        moment = _read(_correlations(real, imag, levered, low), interpolator, at)
        slope = (moment / peak).imag * 12 / (2 * math.pi * (len(taps) ** 2 - 1))
    return (lag - 1 + exact / phases) / 2, peak, slope


@kernel
def _correlations(real: Floats, imag: Floats, taps: Samples, low: int) -> Floats:
    values = np.empty((2, 2 * FLOAT_LANES), np.float32)
    for n in (0, FLOAT_LANES):
        i, q = correlate(real, imag, taps, low + n)
        store(values, n, i)
        store(values, 2 * FLOAT_LANES + n, q)
    return values


@inner
def _read(values: Floats, interpolator: Floats, at: int) -> complex:
    phases = len(interpolator) - 1
    whole = int(at >= phases)
    taps = load(interpolator, (at - whole * phases) * FLOAT_LANES)
    i, q = load(values, whole), load(values, 2 * FLOAT_LANES + whole)
    return complex(total(i * taps), total(q * taps))


@kernel
def _remove(
    real: Floats,
    imag: Floats,
    sent: Samples,
    gain: complex,
    time: float,
    pulse: Floats,
    into: Floats,
) -> None:
    """Subtracts a preamble as the matched filter gives it, and keeps it `into` rows of I and Q."""
    span = len(pulse) // PULSE_STEPS - 1
    low, high = math.ceil(2 * (time - span)), math.floor(2 * (time + span)) + 1
    width, pad = len(real), high - low
    taps, spikes = np.empty(pad, np.float32), np.zeros((2, width), np.float32)
    for n in range(pad):
        taps[n] = pulse[int(abs((low + n) / 2 - time) * PULSE_STEPS + 0.5)]
    for k in range(len(sent)):
        symbol = sent[k] * np.complex64(gain)
        spikes[0, pad + 2 * k], spikes[1, pad + 2 * k] = symbol.real, symbol.imag
    for n in range(0, pad + 2 * len(sent), FLOAT_LANES):
        i = q = floats(0)
        for index in range(pad):
            i += floats(taps[index]) * load(spikes, pad + n - index)
            q += floats(taps[index]) * load(spikes, width + pad + n - index)
        store(into, low + n, i)
        store(into, width + low + n, q)
        store(real, low + n, load(real, low + n) - i)
        store(imag, low + n, load(imag, low + n) - q)


@inner
def _restore(real: Floats, imag: Floats, removed: Floats) -> None:
    for n in range(0, len(real) - FLOAT_LANES, FLOAT_LANES):
        store(real, n, load(real, n) + load(removed, n))
        store(imag, n, load(imag, n) + load(removed, len(real) + n))
        store(removed, n, floats(0))
        store(removed, len(real) + n, floats(0))


@inner
def _mean_power(real: Floats, imag: Floats, time: float, length: int) -> float:
    """Over a preamble that starts at `time`, short of the data's first pulses. Never zero."""
    low, count, squares = round(2 * time), 2 * length - 4, np.float32(1e-30)
    i, q = real[low:], imag[low:]
    for n in range(count):
        squares += i[n] * i[n] + q[n] * q[n]
    return float(squares) / count
