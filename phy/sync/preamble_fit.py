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
from ...dsp.oscillator import turn
from ...dsp.pulse import pulse_span, raised_cosine
from ...dsp.split_complex import correlate, split
from ...dsp.vectors import FLOAT_LANES, floats, load, store, total
from ...proto.stream import Samples, Station
from ..burst_window import RESAMPLER_REACH, resampler
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from .carriers import MAX_CARRIER
from .correlator import MAX_OFFSET_SYMBOLS
from .echoes import PATH_NATS, REACH, add_energies, excess

PULSE_STEPS = 512  # table entries a symbol
_ROUNDS = 3  # and one more to tune the carrier
_SETTLED = 0.02  # a step in time, squared, times Es/N0: the next would be lost in the noise
_SECOND_STATION = 14.0  # in nats; noise gets this far, at some lag, once in 1000 lone bursts
CLUTTER = 2e-3  # what a station's imperfect fit leaves for the other to be mistaken in
NOISE_FLOOR = 1e-5  # of the signal's power: the model is no better than this


class Templates(NamedTuple):
    preambles: Samples  # [station, symbol]
    pulse: Floats  # the raised cosine, from its peak on
    interpolator: Floats  # [phase, tap], one vector a phase
    margin: int  # symbols needed on each side of a preamble
    sequence_length: int


@lru_cache
def templates(layout: Layout, stations: Sequence[Station]) -> Templates:
    span = pulse_span(layout.rolloff) // 2
    pulse = raised_cosine(np.arange(0, span + 1, 1 / PULSE_STEPS), layout.rolloff)
    alias = math.ceil(MAX_CARRIER * layout.sequence_length)
    return Templates(
        np.array([layout.preambles[station] for station in stations]),
        pulse.astype(np.float32),
        resampler(layout.rolloff).taps,
        2 * MAX_OFFSET_SYMBOLS + RESAMPLER_REACH + span + 8 + alias,
        layout.sequence_length,
    )


class Fit(NamedTuple):
    channel: ChannelEstimate  # at the antenna that hears the most; the others' taps are zero
    score: float  # see `correlator.score_for`
    echoes: float  # the evidence for further paths, in nats


def fit(window: Windows, carriers: ArrayLike, *, tune: bool) -> Fit:
    """One burst's, at these carrier offsets. `tune` lets them move, together."""
    carriers = np.full((1, len(window.stations)), carriers, np.float64)
    tables, stream, peak = templates(window.layout, window.stations), window.stream, window.peaks[0]
    antenna = loudest_antenna(stream, peak, tables)
    times, gains, noise, score, echoes = fit_preambles(
        stream[antenna : antenna + 1], peak, carriers[0], tune, True, tables
    )
    times -= window.starts[0] / 2
    taps = np.zeros((1, len(gains), len(stream), 1), np.complex128)
    taps[0, :, antenna, 0], noises = gains, np.full((1, len(stream)), noise)
    channel = ChannelEstimate(times[None], taps, carriers, np.zeros_like(carriers), noises)
    return Fit(channel, score, echoes)


@kernel
def loudest_antenna(stream: Samples, index: int, templates: Templates) -> int:
    """Over the preamble that starts at `index`."""
    best, loudest = 0, 0.0
    for antenna in range(len(stream) if len(stream) > 1 else 0):
        power = 0.0
        for sample in stream[antenna, index : index + 2 * templates.preambles.shape[1]]:
            power += _power(np.complex128(sample))
        if power > loudest:
            best, loudest = antenna, power
    return best


@kernel
def fit_preambles(
    stream: Samples,
    index: int,
    carriers: Reals,
    tune: bool,
    probe: bool | np.bool_,
    templates: Templates,
) -> tuple[Reals, Complexes, float, float, float]:
    """Each station's time and its gain then (0 if it is absent); the noise; the score; the echoes.

    One station's correlation must peak within two symbols of `index`, at some alias of its carrier.
    Only with `probe` does it look for echoes.
    """
    preambles, pulse, margin = templates.preambles, templates.pulse, templates.margin
    stations, length = preambles.shape
    low = index - 2 * margin
    real, imag, scale = split(stream, low, index + 2 * (length + margin))  # less what is fitted
    times, gains = np.empty(stations), np.zeros(stations, np.complex128)
    fitted = np.zeros((stations, 2, len(real)), np.float32)
    sent, weighted = np.empty_like(preambles), np.empty(length, np.complex64)

    first, loudest = 0, -1.0
    for station in range(stations):
        turn(preambles[station], carriers[station], sent[station])
        alias = round(min(abs(carriers[station]), MAX_CARRIER) * templates.sequence_length)
        lag, energy = _search(real, imag, sent[station], 2 * margin, 4 + 2 * alias, np.inf, 1.0)
        times[station] = lag / 2
        if energy > loudest:
            first, loudest = station, energy
    power = noise = _mean_power(real, imag, times[first], length)
    moved = 0.0  # in this round

    for step in range((_ROUNDS + tune) * stations):
        station, other = (first + step) % stations, (first + step + 1) % stations
        _restore(real, imag, fitted[station])
        if tune:
            turn(preambles[station], carriers[station], sent[station])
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
        last = times[station]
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
        moved = (times[station] - last) ** 2 * _power(gains[station]) + (station != first) * moved
        settled = (
            lag == round(2 * times[0]) if stations == 1 else step == 3 and moved < _SETTLED * noise
        )
        if settled and not tune:
            break  # another round would do the same

    gains[first] = gains[first] or 1e-3  # a click may have left nothing of it
    clutter = length * max(noise, CLUTTER * _power(gains[first]))
    if stations == 2 and length**2 * _power(gains[1 - first]) < _SECOND_STATION * clutter:
        # No one path shows the second station. But if there are echoes, it may be among them.
        _restore(real, imag, fitted[1 - first])
        bar = _SECOND_STATION - PATH_NATS
        faint = length * _power(gains[first]) < bar * power  # as in most false alarms
        if faint or _paths(real, imag, sent, times[first], times[first], clutter) < bar:
            gains[1 - first], times[1 - first] = 0, times[first]
        noise = max(_mean_power(real, imag, times[first], length), noise)
    echoes = _paths(real, imag, sent, times[first], times.min(), clutter) if probe else 0.0
    # Beside a silence, a fit can reach samples that the first station's own power leaves out.
    spread = math.ceil(times.max() - times.min()) + 4
    power = max(power, noise, _mean_power(real, imag, times.min() - 1, length + spread) / 2)
    score, freedom = 0.0, float(length)
    for station in range(stations):
        score += length * _power(gains[station]) / power
        freedom -= 1.5 if gains[station] else 0  # three real parameters absorb a little noise
        gains[station] *= scale * cmath.exp(-1j * math.pi * carriers[station] * (length - 1))
        times[station] += low / 2
    return times, gains, noise * scale * scale * length / freedom, score, echoes


@kernel
def _paths(
    real: Floats, imag: Floats, sent: Samples, centre: float, earliest: float, unit: float
) -> float:
    """The evidence for paths near `centre`, in what the fit has left before the data begins."""
    clean = round(2 * earliest) + 2 * sent.shape[1] - 4
    real, imag = real.copy(), imag.copy()
    real[clean:], imag[clean:] = 0, 0
    energies = np.zeros((len(sent), 2 * REACH), np.float32)
    add_energies(real, imag, sent, round(2 * centre), energies)
    return excess(energies, unit, 1.0)


@inner
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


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
        i, q = correlate(real, imag, sent, centre - reach + n, 2)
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
        i, q = correlate(real, imag, taps, low + n, 2)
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
