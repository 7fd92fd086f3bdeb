"""Fits the stations' arrival times and gains, and the noise, to their whole preambles.

The stations are fitted in turn, each to what the other leaves, until they agree (SAGE). With the
other gone, a station's likelihood is the magnitude of its correlation, read between the lags.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.oscillator import turn
from ...dsp.pulse import pulse_span, raised_cosine
from ...dsp.split_complex import argmax, correlate, first_lanes, split, sum_of_squares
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
_FIRST_SHARE = 0.8  # of a lone station's score, that the first step finds at least
_SEVERAL_PATHS = 8.0  # in nats: the least that a collision or its echoes show before any fit
CLUTTER = 2e-3  # what a station's imperfect fit leaves for the other to be mistaken in
NOISE_FLOOR = 1e-5  # of the signal's power: the model is no better than this


class Templates(NamedTuple):
    preambles: Samples  # [station, symbol]
    pulse: Floats  # the raised cosine, from its peak on
    interpolator: Floats  # [phase, tap], one vector a phase
    grid: Floats  # [tap, point]: the same, at a vector of points from a sample before to one after
    margin: int  # symbols needed on each side of a preamble
    sequence_length: int


@lru_cache(512)
def templates(layout: Layout, stations: Sequence[Station]) -> Templates:
    span, alias = pulse_span(layout.rolloff) // 2, math.ceil(MAX_CARRIER * layout.sequence_length)
    return Templates(
        np.array([layout.preambles[station] for station in stations]),
        *_pulse_tables(layout.rolloff),
        2 * MAX_OFFSET_SYMBOLS + RESAMPLER_REACH + span + 8 + alias,
        layout.sequence_length,
    )


@cache
def _pulse_tables(rolloff: float) -> tuple[Floats, Floats, Floats]:
    pulse = raised_cosine(np.arange(0, pulse_span(rolloff) // 2 + 1, 1 / PULSE_STEPS), rolloff)
    taps = resampler(rolloff).taps
    step = (len(taps) - 1) // FLOAT_LANES
    before = taps[step :: 2 * step]
    after = np.pad(before, [(0, 0), (1, 0)])[:, :-1]
    return pulse.astype(np.float32), taps, np.concatenate([before, after]).T.copy()


class Fit(NamedTuple):
    channel: ChannelEstimate  # at the antenna that hears the most; the others' taps are zero
    score: float  # see `correlator.score_for`
    echoes: float  # the evidence for further paths, in nats


def fit(window: Windows, carriers: ArrayLike, *, tune: bool) -> Fit:
    """One burst's, at these carrier offsets. `tune` lets them move, together."""
    stream, shape = window.stream, (1, len(window.stations))
    time, carrier, noise = np.empty(shape), np.empty(shape), np.empty((1, len(stream)))
    taps = np.zeros((1, shape[1], len(stream), 1), np.complex128)
    carrier[0] = carriers
    score, echoes = fit_preambles(
        stream, window.starts.item(0), window.peaks.item(0), tune, True, 0.0,
        templates(window.layout, window.stations), 0, time, taps, carrier, noise,
    )  # fmt: skip
    return Fit(ChannelEstimate(time, taps, carrier, np.zeros(shape), noise), score, echoes)


@kernel
def fit_preambles(
    stream: Samples,
    start: int,
    index: int,
    tune: bool,
    probe: bool,
    least: float,
    templates: Templates,
    burst: int,
    time: Reals,
    taps: Complexes,
    carrier: Reals,
    noises: Reals,
) -> tuple[float, float]:
    """Sets one `burst` of a `ChannelEstimate`, from its carriers. Returns the score and the echoes.

    Its window begins at `start`. One station's correlation must peak within two symbols of `index`,
    at some alias of its carrier. Only with `probe` does it look for echoes. Where the score will
    plainly fall short of `least`, and there is no sign of several paths, it gives up with 0.
    """
    preambles, margin = templates.preambles, templates.margin
    stations, length = preambles.shape
    low, antenna = index - 2 * margin, _loudest_antenna(stream, index, 2 * length)
    # These hold the samples, less what is fitted.
    real, imag, scale = split(stream[antenna : antenna + 1], low, index + 2 * (length + margin))
    times, carriers, gains = time[burst], carrier[burst], np.zeros(stations, np.complex128)
    fitted = np.zeros((stations, 2, len(real)), np.float32)
    scratch = np.zeros((3, len(real)), np.float32)
    symbols = np.empty((stations + 1, length), np.complex64)
    sent, weighted = symbols[:stations], symbols[stations]

    first, loudest = 0, -1.0
    for station in range(stations):
        turn(preambles[station], carriers[station], sent[station])
        alias = round(min(abs(carriers[station]), MAX_CARRIER) * templates.sequence_length)
        lag, energy = _search(real, imag, sent[station], 2 * margin, 4 + 2 * alias, 0, 1.0, scratch)
        times[station] = lag / 2
        if energy > loudest:
            first, loudest = station, energy
    power = noise = _mean_power(real, imag, times[first], length)
    moved = 0.0  # in this round

    for step in range((_ROUNDS + tune) * stations):
        station = (first + step) & (stations - 1)
        other = stations - 1 - station
        if step >= stations:
            _restore(real, imag, fitted[station])
        if tune and step:
            turn(preambles[station], carriers[station], sent[station])
        # Past its own preamble, the other station's data is just more noise.
        clean_until = times[other] + length - 0.5 if stations == 2 else len(real)
        trust = noise / (noise + _power(gains[other]))
        lag = round(2 * times[station])
        if station != first and step < 2 * stations:
            centre, reach = round(2 * times[first]), 2 * MAX_OFFSET_SYMBOLS + 2
            clean = int(2 * clean_until + 1)
            _fade(real, imag, clean, trust, scratch)
            lag, _ = _search(
                scratch[1], scratch[2], sent[station], centre, reach, clean, trust, scratch
            )
        trusted, own = min(math.ceil(clean_until - lag / 2), length), sent[station]
        for k in range(length):
            share = np.float32(1 if k < trusted else trust)
            weighted[k] = complex(own[k].real * share, own[k].imag * share)
        last, weight = times[station], length - (1 - trust) * (length - max(trusted, 0))
        times[station], correlation, slope = _refine(
            real, imag, weighted, lag, tune, templates, scratch
        )
        gains[station] = complex(correlation.real / weight, correlation.imag / weight)
        if not step and length * _power(gains[first]) < _FIRST_SHARE * least * power:
            centre = times[first]
            if _paths(real, imag, sent, centre, centre, length * power, scratch) < _SEVERAL_PATHS:
                return 0.0, 0.0
        _remove(
            real, imag, own, gains[station], times[station], templates, fitted[station], scratch
        )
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
    clutter, centre = length * max(noise, CLUTTER * _power(gains[first])), times[first]
    if stations == 2 and length**2 * _power(gains[1 - first]) < _SECOND_STATION * clutter:
        # No one path shows the second station. But if there are echoes, it may be among them.
        _restore(real, imag, fitted[1 - first])
        bar = _SECOND_STATION - PATH_NATS
        faint = length * _power(gains[first]) < bar * power  # as in most false alarms
        if faint or _paths(real, imag, sent, centre, centre, clutter, scratch) < bar:
            gains[1 - first], times[1 - first] = 0, centre
        noise = max(_mean_power(real, imag, centre, length), noise)
    earliest, apart = min(times[0], times[stations - 1]), abs(times[0] - times[stations - 1])
    echoes = _paths(real, imag, sent, centre, earliest, clutter, scratch) if probe else 0.0
    # Beside a silence, a fit can reach samples that the first station's own power leaves out.
    wide = _mean_power(real, imag, earliest - 1, length + math.ceil(apart) + 4)
    power, score, freedom = max(power, noise, wide / 2), 0.0, float(length)
    for station in range(stations):
        score += length * _power(gains[station]) / power
        freedom -= 1.5 if gains[station] else 0  # three real parameters absorb a little noise
        phase = -math.pi * carriers[station] * (length - 1)
        turned = gains[station] * complex(math.cos(phase), math.sin(phase))
        taps[burst, station, antenna, 0] = turned * scale
        times[station] += (low - start) / 2
    for each in range(len(stream)):
        noises[burst, each] = noise * scale * scale * length / freedom
    return score, echoes


@inner
def _loudest_antenna(stream: Samples, low: int, count: int) -> int:
    best, loudest = 0, 0.0
    for antenna in range(len(stream) if len(stream) > 1 else 0):
        power = 0.0
        for sample in stream[antenna, low : low + count]:
            power += _power(np.complex128(sample))
        if power > loudest:
            best, loudest = antenna, power
    return best


@inner
def _power(value: complex) -> float:
    return value.real**2 + value.imag**2


@inner
def _fade(real: Floats, imag: Floats, clean: int, trust: float, scratch: Floats) -> None:
    """Copies the samples to the last two rows, times `trust` from sample `clean` on."""
    for n in range(0, len(real) - FLOAT_LANES, FLOAT_LANES):
        weights = first_lanes(clean - n, floats(1), floats(trust))
        store(scratch, len(real) + n, load(real, n) * weights)
        store(scratch, 2 * len(real) + n, load(imag, n) * weights)


@inner
def _paths(
    real: Floats,
    imag: Floats,
    sent: Samples,
    centre: float,
    earliest: float,
    unit: float,
    scratch: Floats,
) -> float:
    """The evidence for paths near `centre`, in what the fit has left before the data begins."""
    _fade(real, imag, round(2 * earliest) + 2 * sent.shape[1] - 4, 0.0, scratch)
    energies = scratch[0, : len(sent) * 2 * REACH]
    for n in range(0, len(energies), FLOAT_LANES):
        store(energies, n, floats(0))
    add_energies(scratch[1], scratch[2], sent, round(2 * centre), energies)
    return excess(energies, unit, 1.0)


@inner
def _search(
    real: Floats,
    imag: Floats,
    sent: Samples,
    centre: int,
    reach: int,
    clean: int,
    trust: float,
    scratch: Floats,
) -> tuple[int, float]:
    """The best lag within `reach` of `centre`, and its energy. The samples are as from `_fade`."""
    energies, low = scratch[0], centre - reach
    for n in range(0, 2 * reach + 1, FLOAT_LANES):
        i, q = correlate(real, imag, sent, low + n, 2)
        store(energies, n, i * i + q * q)
    for n in range(2 * reach + 1):
        doubted = max(len(sent) - ((clean - low - n + 1) >> 1), 0)
        energies[n] /= np.float32(len(sent)) - np.float32(1 - trust) * np.float32(doubted)
    best = argmax(energies, 0, 2 * reach + 1)
    return low + best, energies[best]


@inner
def _refine(
    real: Floats,
    imag: Floats,
    taps: Samples,
    lag: int,
    tune: bool,
    templates: Templates,
    scratch: Floats,
) -> tuple[float, complex, float]:
    """The peak within a sample of `lag`: its time, its value, and the carrier offset left.

    With `tune` it spoils the `taps`.
    """
    powers, values, phases = scratch[0], scratch[1], len(templates.interpolator) - 1
    _correlations(real, imag, taps, lag, values)
    i = q = floats(0)
    for n in range(FLOAT_LANES):
        row = load(templates.grid, n * FLOAT_LANES)
        i, q = i + floats(values[n]) * row, q + floats(values[2 * FLOAT_LANES + n]) * row
    store(powers, 0, i * i + q * q)
    top = min(max(argmax(powers, 0, FLOAT_LANES), 1), FLOAT_LANES - 2)
    early, late = powers[top - 1], powers[top + 1]
    bend = 2 * powers[top] - early - late  # a parabola finishes the climb
    shift = min(max((late - early) / (2 * max(bend, 1e-30)), -1.5), 1.5)
    place = (2 * (top + shift) + 1) / FLOAT_LANES  # in samples, from the one before `lag`
    at = int(place * phases + 0.5)
    peak, slope = _read(values, templates.interpolator, at), 0.0
    if tune and peak:
        for k in range(len(taps)):
            taps[k] *= np.float32(k - (len(taps) - 1) / 2)
        _correlations(real, imag, taps, lag, values)
        moment = _read(values, templates.interpolator, at) * peak.conjugate()
        slope = moment.imag / _power(peak) * 12 / (2 * math.pi * (len(taps) ** 2 - 1))
    return (lag - 1 + place) / 2, peak, slope


@inner
def _correlations(real: Floats, imag: Floats, taps: Samples, lag: int, values: Floats) -> None:
    """A vector of I round `lag`, and one of Q. The next lag counts too little to be worth more."""
    i, q = correlate(real, imag, taps, lag - RESAMPLER_REACH, 2)
    store(values, 0, i)
    store(values, 2 * FLOAT_LANES, q)
    values[FLOAT_LANES] = values[3 * FLOAT_LANES] = 0


@inner
def _read(values: Floats, interpolator: Floats, at: int) -> complex:
    phases = len(interpolator) - 1
    whole = int(at >= phases)
    taps = load(interpolator, (at - whole * phases) * FLOAT_LANES)
    i, q = load(values, whole), load(values, 2 * FLOAT_LANES + whole)
    return complex(np.float64(total(i * taps)), total(q * taps))


@inner
def _remove(
    real: Floats,
    imag: Floats,
    sent: Samples,
    gain: complex,
    time: float,
    templates: Templates,
    into: Floats,
    scratch: Floats,
) -> None:
    """Subtracts a preamble as the matched filter gives it, and keeps it `into` rows of I and Q."""
    span, width = len(templates.pulse) // PULSE_STEPS - 1, len(real)
    low, high = math.ceil(2 * (time - span)), math.floor(2 * (time + span)) + 1
    pad, taps = high - low, scratch[0]
    for n in range(0, 2 * (pad + len(sent)) + FLOAT_LANES, FLOAT_LANES):
        store(scratch, width + n, floats(0))
        store(scratch, 2 * width + n, floats(0))
    spikes_i, spikes_q = scratch[1, pad:], scratch[2, pad:]
    for k in range(len(sent)):
        spikes_i[2 * k], spikes_q[2 * k] = sent[k].real, sent[k].imag
    for n in range(pad):
        taps[n] = templates.pulse[int(abs((low + n) / 2 - time) * PULSE_STEPS + 0.5)]
    for n in range(0, pad + 2 * len(sent), FLOAT_LANES):
        i = q = floats(0)
        for index in range(pad):
            i += floats(taps[index]) * load(spikes_i, n - index)
            q += floats(taps[index]) * load(spikes_q, n - index)
        cos, sin = floats(gain.real), floats(gain.imag)
        i, q = cos * i - sin * q, cos * q + sin * i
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
    count = 2 * length - 4
    return (sum_of_squares(real, imag, round(2 * time), count) + 1e-30) / count
