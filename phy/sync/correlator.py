"""Finds preambles in the matched filter's output, at any carrier offset and any scale.

A Zadoff-Chu sequence shifted by 1/Q cycles a symbol looks like itself one symbol later. So a few
carrier hypotheses that span 1/Q find a preamble at every offset, give or take a symbol. The
preamble fit has the last word on each detection.

Both nodes' preambles are stretches of one periodic sequence. So each segment of one period is
correlated once, and every station and hypothesis is a sum of these partial correlations. A coarse
search with a lower threshold says at which lags the fine one is needed.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats, Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.split_complex import SILENCE, correlate, split, sum_of_squares
from ...dsp.vectors import FLOAT_LANES, Vector, floats, largest, load, maximum, store
from ...proto.stream import MAX_ANTENNAS, Samples, Station
from ..layout import Layout

MAX_OFFSET_SYMBOLS = 8  # between the two nodes
NOTHING = -1  # in place of a hypothesis

_HYPOTHESES = np.array([0, 1, -1, 2]) / 4  # in units of 1/Q; the coarse search has 0 and ±1/3
_QUARTER, _HALF, _THIRD = range(len(_TURNS := (1 / 4, 1 / 2, 1 / 3)))
_LONGEST_SEGMENT = 0.36  # of a period: a carrier turns too far in more
_TRIGGER = 9.5  # in nats; noise gets this far about once in a thousand symbols
_COARSE_TRIGGER = 0.8  # of that score
_COARSE_LOSS = 0.5  # the least of a peak's energy that the coarse search sees
_REACH = 2 * MAX_OFFSET_SYMBOLS + 2  # lags between one node's peak and the other's
_PAD = 2 * FLOAT_LANES  # more than that reach
# Energies are [row, lag], after a pad of zeros. The rows are by hypothesis and station; then comes
# the loudest of those; and then each station's from the coarse search.
_LOUDEST = 2 * len(_HYPOTHESES)
_COARSE = _LOUDEST + 1


class Correlators(NamedTuple):
    """The partial correlations are [antenna, segment, lag], flat, after a vector of zeros."""

    taps: Samples  # the segments, end to end
    segments: Integers  # [segment]: its first tap and its end; its first and last lag in a preamble
    terms: Integers  # [station + 1]: where each one's begin, of these two:
    places: Integers  # [term]: in the partial correlations
    turns: Samples  # [one of `_TURNS`, term]
    frequencies: Reals  # [hypothesis], in cycles a symbol
    triggers: Reals  # [antennas - 1]
    clearance: int  # lags within which a preamble overlaps itself or the other, making ghosts
    lags: int  # looked at in one go
    span: int  # the samples that they need
    pitch: int  # of the partial correlations' rows


def correlators(layout: Layout, stations: Sequence[Station], leeway: float = 0.0) -> Correlators:
    """`leeway` lowers the trigger, in nats."""
    length, period = layout.preamble_symbols, layout.sequence_length
    clearance = 2 * (length - 3)
    lags = _round_up(4 * clearance + 2 * _PAD)
    pitch = _round_up(lags + 2 * length) + FLOAT_LANES
    uses: dict[bytes, list[int]] = {}  # each segment's lags
    terms, places, middles = [0], [], []
    for station, cuts in zip(stations, _cuts(layout, stations), strict=True):
        for low, high in itertools.pairwise(cuts):
            uses.setdefault(key := layout.preambles[station][low:high].tobytes(), []).append(
                2 * low
            )
            places.append(list(uses).index(key) * pitch + FLOAT_LANES + 2 * low)
            middles.append((low + high) / 2)
        terms.append(len(places))
    taps = [np.frombuffer(key, np.complex64) for key in uses]
    edges = np.cumsum([0, *map(len, taps)])
    firsts = [max(min(each) - 1, 0) & -FLOAT_LANES for each in uses.values()]
    lasts = [_round_up(max(each)) for each in uses.values()]
    return Correlators(
        np.concatenate(taps),
        np.column_stack([edges[:-1], edges[1:], firsts, lasts]),
        np.array(terms),
        np.array(places),
        np.exp(2j * np.pi * np.outer(_TURNS, middles) / period).astype(np.complex64),
        _HYPOTHESES / period,
        np.array([score_for(_TRIGGER - leeway, length, n + 1) for n in range(MAX_ANTENNAS)]),
        clearance,
        lags,
        lags + 2 * length,
        pitch,
    )


def _cuts(layout: Layout, stations: Sequence[Station]) -> list[list[int]]:
    """Of each station's preamble into segments, at the same places in the sequence for all."""
    length, period = layout.preamble_symbols, layout.sequence_length
    phases = [-(period // 2) * (station == "A") for station in stations]
    ends = sorted({(phase + n) % period for phase in phases for n in (0, length)})
    cuts: set[int] = set()
    for low, high in itertools.pairwise([*ends, ends[0] + period]):
        count = math.ceil((high - low) / (_LONGEST_SEGMENT * period))
        cuts |= {(low + (high - low) * n // count) % period for n in range(count)}
    return [[n for n in range(length + 1) if (phase + n) % period in cuts] for phase in phases]


def _round_up(lags: int) -> int:
    return -(-lags // FLOAT_LANES) * FLOAT_LANES


def score_for(rarity: float, preamble_symbols: int, antennas: int = 1) -> float:
    """The score, |correlation|² / (length · mean power), that noise reaches with odds e^-rarity.

    Both are summed over the antennas. The power is measured on the same few samples, which bounds
    the score and thins its tail.
    """
    freedom, energy = 4 * preamble_symbols / 3, rarity
    for _ in range(8):  # to the quantile of a gamma distribution
        energy = rarity + math.log(sum(energy**k / math.factorial(k) for k in range(antennas)))
    return freedom * -math.expm1(-energy / (antennas * freedom - 1))


@kernel
def next_peak(stream: Samples, cursor: int, bank: Correlators) -> tuple[int, int]:
    """The index and hypothesis of the first preamble in [antenna, sample], from `cursor` on.

    If the stream ends first, they are the index to go on from and `NOTHING`.
    """
    parts = np.empty((2, len(stream) * len(bank.segments) * bank.pitch), np.float32)
    width = _PAD + bank.lags + FLOAT_LANES
    energies, hypothesis = np.empty((_COARSE + 2, width), np.float32), NOTHING
    for row in range(_LOUDEST):
        store(energies, row * width, floats(0))
        store(energies, row * width + FLOAT_LANES, floats(0))
    for n in range(0, parts.size, bank.pitch):
        store(parts, n, floats(0))
    while hypothesis == NOTHING and cursor + bank.span <= stream.shape[1]:
        real, imag, scale = split(stream, cursor, cursor + bank.span)
        lag = bank.lags - _PAD
        if scale > SILENCE:
            lag, hypothesis = _first_peak(real, imag, len(stream), bank, parts, energies)
        cursor += lag
    return cursor, hypothesis


@inner
def _first_peak(
    real: Floats, imag: Floats, antennas: int, bank: Correlators, parts: Floats, energies: Floats
) -> tuple[int, int]:
    """The first peak that nothing within the clearance after it tops, or the first lag in doubt."""
    window, stations, trigger = (
        bank.span - bank.lags,
        len(bank.terms) - 1,
        bank.triggers[antennas - 1],
    )
    shared = max(window - FLOAT_LANES, 0) & -FLOAT_LANES  # samples, by all of a vector's lags
    best, best_lag, best_hypothesis, width = 0.0, -1, NOTHING, energies.shape[1]
    correlated = searched = 0  # lags that have their partial correlations, and their energies
    for low in range(0, bank.lags - _PAD, FLOAT_LANES):
        if best_lag >= 0 and low > best_lag + bank.clearance:
            return best_lag, best_hypothesis
        ahead = low + FLOAT_LANES + _PAD
        if correlated < ahead:  # as far as a peak here would need
            end = (ahead + bank.clearance - (low - best_lag) * (best_lag >= 0)) & -FLOAT_LANES
            end = min(end, bank.lags)
            _correlate_segments(real, imag, antennas, bank, correlated, end, parts)
            _coarse_energies(parts, antennas, bank, low, end - _PAD, energies)
            correlated = end
        power = _power(real, imag, low + FLOAT_LANES, shared, antennas, bank.span)
        bar = _COARSE_TRIGGER * trigger * power * window / max(shared, 1)
        coarse = load(energies, _COARSE * width + _PAD + low)
        coarse = maximum(coarse, load(energies, (_COARSE + stations - 1) * width + _PAD + low))
        if largest(coarse) <= max(bar, _COARSE_LOSS * best) / 2:
            continue
        if searched <= low:
            _fine_energies(parts, antennas, bank, low, energies)
        for lag in range(low, low + FLOAT_LANES):
            if best_lag >= 0 and lag > best_lag + bank.clearance:
                return best_lag, best_hypothesis
            top = energies[_LOUDEST, _PAD + lag]
            if top <= max(trigger * power, best) / 2:
                continue
            bar = trigger * _power(real, imag, lag, window, antennas, bank.span) / 2
            for near in range(max(searched, low - _PAD), ahead if top > bar else 0, FLOAT_LANES):
                if near != low:
                    _fine_energies(parts, antennas, bank, near, energies)
                searched = ahead
            for row in range(len(_HYPOTHESES) * stations):
                if energies[row, _PAD + lag] > max(bar, best / 2):
                    energy = _with_other(energies, row, _PAD + lag, bar, stations)
                    if energy > best:
                        best, best_lag, best_hypothesis = energy, lag, row // stations
    # A peak in doubt is looked at again, from far enough back to see the other node's beside it.
    return (bank.lags if best_lag < 0 else best_lag) - _PAD, NOTHING


@inner
def _correlate_segments(
    real: Floats, imag: Floats, antennas: int, bank: Correlators, low: int, high: int, parts: Floats
) -> None:
    """What the lags up to `high` need, beyond what those up to `low` did."""
    segments, at = bank.segments, FLOAT_LANES
    for antenna in range(antennas):
        for n in range(len(segments)):
            taps, last = bank.taps[segments[n, 0] : segments[n, 1]], segments[n, 3]
            for lag in range(low + last if low else segments[n, 2], high + last, FLOAT_LANES):
                i, q = correlate(real, imag, taps, antenna * bank.span + lag, 2)
                store(parts, at + lag, i)
                store(parts, parts.shape[1] + at + lag, q)
            at += bank.pitch


@inner
def _correlations(parts: Floats, places: Integers, turns: Samples, lag: int) -> tuple[Vector, ...]:
    """I and Q at a carrier of zero, then at that of the `turns`, and then at its negative."""
    plain_i = plain_q = direct_i = direct_q = crossed_i = crossed_q = floats(0)
    for n in range(len(places)):
        i, q = load(parts, lag + places[n]), load(parts, parts.shape[1] + lag + places[n])
        cos, sin = floats(turns[n].real), floats(turns[n].imag)
        plain_i, direct_i, crossed_q = plain_i + i, direct_i + cos * i, crossed_q + sin * i
        plain_q, direct_q, crossed_i = plain_q + q, direct_q + cos * q, crossed_i + sin * q
    above_i, above_q = direct_i + crossed_i, direct_q - crossed_q
    return plain_i, plain_q, above_i, above_q, direct_i - crossed_i, direct_q + crossed_q


@inner
def _coarse_energies(
    parts: Floats, antennas: int, bank: Correlators, low: int, high: int, energies: Floats
) -> None:
    """Sets each station's largest |correlation|², summed over the antennas."""
    for station in range(len(bank.terms) - 1):
        places, turns = _terms(bank, station, _THIRD)
        tops = energies[_COARSE + station, _PAD:]
        for antenna in range(antennas):
            first = antenna * len(bank.segments) * bank.pitch
            for lag in range(low, high, FLOAT_LANES):
                a, b, c, d, e, f = _correlations(parts, places, turns, first + lag)
                top = maximum(a * a + b * b, maximum(c * c + d * d, e * e + f * f))
                store(tops, lag, top + load(tops, lag) if antenna else top)


@inner
def _terms(bank: Correlators, station: int, turn: int) -> tuple[Integers, Samples]:
    first, end = bank.terms[station], bank.terms[station + 1]
    return bank.places[first:end], bank.turns[turn, first:end]


@inner
def _fine_energies(
    parts: Floats, antennas: int, bank: Correlators, lag: int, energies: Floats
) -> None:
    """Sets them for one vector of lags."""
    stations, width, loudest = len(bank.terms) - 1, energies.shape[1], floats(0)
    for station in range(stations):
        for turn in range(_QUARTER, _HALF + 1):
            places, turns = _terms(bank, station, turn)
            one = other = floats(0)  # hypotheses 1 and 2, or else 3 and 0
            for antenna in range(antennas):
                at = antenna * len(bank.segments) * bank.pitch + lag
                a, b, c, d, e, f = _correlations(parts, places, turns, at)
                u, v, w, x, y, z = _correlations(parts, places, turns, at - 1)
                one += _energy(c, d, w, x)
                other += _energy(e, f, y, z) if turn == _QUARTER else _energy(a, b, u, v)
            for hypothesis, energy in ((1 + 2 * turn, one), (2 - 2 * turn, other)):
                store(energies, (hypothesis * stations + station) * width + _PAD + lag, energy)
                loudest = maximum(loudest, energy)
    store(energies, _LOUDEST * width + _PAD + lag, loudest)


@inner
def _energy(i: Vector, q: Vector, earlier_i: Vector, earlier_q: Vector) -> Vector:
    """|correlation|²: the better of each lag and half a lag earlier."""
    both_i, both_q = i + earlier_i, q + earlier_q
    # Neighbours' noise correlates by a half or more, so their sum has thrice its power.
    return maximum(i * i + q * q, (both_i * both_i + both_q * both_q) * floats(1 / 3))


@inner
def _power(real: Floats, imag: Floats, low: int, count: int, antennas: int, span: int) -> float:
    """The floor keeps rounding errors beside a strong burst from passing for a signal."""
    power = 1e-12
    for antenna in range(antennas):
        power += sum_of_squares(real, imag, antenna * span + low, count)
    return power


@inner
def _with_other(energies: Floats, row: int, at: int, bar: float, stations: int) -> float:
    """Peaks compete by both nodes' energy, or one's ghost could beat the other's peak."""
    energy = np.float64(energies[row, at])
    if stations == 1:
        return energy
    near = (row ^ 1) * energies.shape[1] + at
    other = maximum(load(energies, near - _REACH), load(energies, near + _REACH - 15))
    other = largest(maximum(other, load(energies, near - 8)))
    return energy + max(min(other, energy) - bar / 2, 0)  # less what noise gives
