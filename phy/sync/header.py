"""Reads the header of an air interface 2 burst, from one station or from a collision.

Each format has a sequence of its own for each station. The likeliest is found by correlating all
of them with what is heard through the strongest paths. Stations that collide send the same format,
so their evidence adds.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.jit import kernel
from ...dsp.split_complex import argmax
from ...dsp.vectors import FLOAT_LANES, floats, load, store, total, unzip
from ...proto.ladder import HEADER_SYMBOLS, PREAMBLE_SYMBOLS, BurstFormat, formats
from ...proto.stream import Samples, Station
from ..burst_window import RESAMPLER_REACH, resampler
from ..layout import Layout
from ..sequences import header
from ..stages import ChannelEstimate, Windows
from .carriers import MAX_CARRIER, CarrierMemory
from .preamble_fit import fit

# The evidence is a squared z-score. With no header, the best format's is this large once in 30,
_LIKELY = 12.5
CERTAIN = 26.0  # and once in 40,000
_SEARCH_PRICE = 5.0  # for having tried a dozen carriers
_STRONG = 0.5  # Es/N0
# Each node's preamble is much like the other's, this many samples earlier or later.
GHOST_SAMPLES = 30


class Header(NamedTuple):
    evidence: float
    form: BurstFormat
    channel: ChannelEstimate  # that it was read through
    window: Windows  # and where


def find_header(
    window: Windows, rough: ChannelEstimate, memory: CarrierMemory, expected: bool
) -> Header | None:
    """For one burst. If one is `expected`, less evidence will do."""
    best = _read(window, rough)
    if best.evidence > CERTAIN:
        return best
    others = _twins(window, rough)
    if is_strong(rough) and (expected or not memory.trusted.any()):
        others = chain(others, _best_alias(window))  # only at the right carrier does a header match
    while best.evidence <= CERTAIN and (guess := next(others, None)):
        other = _read(*guess)
        if other.evidence - _SEARCH_PRICE > best.evidence:
            best = other._replace(evidence=other.evidence - _SEARCH_PRICE)
    return best if best.evidence > (_LIKELY if expected else CERTAIN) else None


def is_strong(rough: ChannelEstimate) -> bool:
    """Whether a detection is more than noise, with a header or without."""
    return sum(abs(tap) ** 2 for tap in rough.taps.ravel().tolist()) > _STRONG * rough.noise.item(0)


def _read(window: Windows, rough: ChannelEstimate) -> Header:
    """The likeliest format, however unlikely."""
    evidence, form, _ = _likeliest(window, rough.time, rough.taps, rough.carrier)
    return Header(evidence, _formats(window.stations)[form], rough, window)


def _likeliest(
    window: Windows, time: Reals, taps: Complexes, carrier: Reals
) -> tuple[float, int, int]:
    """Of every format, through each of a batch of channels: the evidence, format and channel."""
    start, interpolator = window.starts.item(0), resampler(window.layout.rolloff).taps
    return _correlate(
        window.stream, start, start + window.length, time, taps, carrier, interpolator,
        _sequences(window.stations),
    )  # fmt: skip


def _twins(window: Windows, rough: ChannelEstimate) -> Iterator[tuple[Windows, ChannelEstimate]]:
    """Where the other node would be, if the only one heard is its ghost."""
    if not all(map(any, rough.taps[0, :, :, 0].tolist())):
        for shift in (-GHOST_SAMPLES, GHOST_SAMPLES):
            if window.starts[0] + shift >= 0:
                moved = replace(window, starts=window.starts + shift, peaks=window.peaks + shift)
                yield moved, fit(moved, rough.carrier[0], tune=False).channel


def _best_alias(window: Windows) -> Iterator[tuple[Windows, ChannelEstimate]]:
    """The fit at the carrier that shows a header best, if one may be there."""
    found = fit(window, window.carriers[0], tune=True).channel
    steps, delays, turns = _aliases(window.layout, window.stations)
    turns = turns * np.exp(2j * np.pi * found.carrier * delays)
    carriers, taps = found.carrier + steps, found.taps * turns[:, :, None, None]
    evidence, _, best = _likeliest(window, found.time + delays, taps, carriers)
    if evidence > _LIKELY:
        yield window, fit(window, carriers[best], tune=True).channel


@cache
def _aliases(layout: Layout, stations: tuple[Station, ...]) -> tuple[Reals, Integers, Complexes]:
    """[alias, station]: the change in carrier, time and gain that leaves a preamble the same."""
    period, middle = layout.sequence_length, layout.preamble_symbols // 2
    count = round(MAX_CARRIER * period)
    wholes = np.arange(-count, count + 1)[:, None]
    delays = wholes * [1 if station == "R" else -1 for station in stations]
    preambles, rows = np.array([layout.preambles[each] for each in stations]), range(len(stations))
    moved = preambles[rows, middle - delays] * np.exp(
        2j * np.pi * wholes * (middle - delays) / period
    )
    return wholes / period, delays, (preambles[:, middle] / moved).astype(np.complex128)


@kernel
def _correlate(
    stream: Samples,
    start: int,
    end: int,
    time: Reals,
    taps: Complexes,
    carrier: Reals,
    interpolator: Floats,
    sequences: Floats,
) -> tuple[float, int, int]:
    """See `_likeliest`. The window runs from `start` to `end`."""
    stations, (symbols, width) = time.shape[1], sequences.shape
    signs, scores, best = np.empty(symbols, np.float32), np.empty(width, np.float32), (0.0, 0, 0)
    loudest, end = 1e-36, min(end, stream.shape[1]) - FLOAT_LANES
    for tap in taps[0].ravel():
        loudest = max(loudest, abs(tap.real), abs(tap.imag))
    for channel in range(len(time)):
        energy = 1e-30
        for station in range(stations):
            place = start + 2 * (time[channel, station] + PREAMBLE_SYMBOLS) + 1 - RESAMPLER_REACH
            phase = int((place - int(place)) * (len(interpolator) - 1) + 0.5)
            weights = load(interpolator, phase * FLOAT_LANES) * floats(1 / loudest)
            angle = 2 * math.pi * carrier[channel, station]
            step, angle = complex(math.cos(angle), math.sin(angle)), angle * PREAMBLE_SYMBOLS
            turn = complex(math.cos(angle) / loudest, math.sin(angle) / loudest)
            for k in range(HEADER_SYMBOLS):
                heard, at = floats(0), int(place) + 2 * k
                for antenna in range(len(stream) if at <= end else 0):
                    gain, low = taps[channel, station, antenna, 0] * turn, antenna * stream.shape[1]
                    i, q = unzip(load(stream, low + at), load(stream, low + at + FLOAT_LANES // 2))
                    heard += floats(gain.real) * i + floats(gain.imag) * q
                signs[station * HEADER_SYMBOLS + k] = sign = total(heard * weights)
                energy, turn = energy + sign * sign, turn * step
        for n in range(0, width, 2 * FLOAT_LANES):
            first = second = floats(0)
            for k in range(symbols):
                first += floats(signs[k]) * load(sequences, k * width + n)
                second += floats(signs[k]) * load(sequences, k * width + n + FLOAT_LANES)
            store(scores, n, first)
            store(scores, n + FLOAT_LANES, second)
        form = argmax(scores, 0, width)
        if scores[form] > 0 and scores[form] ** 2 / energy > best[0]:
            best = scores[form] ** 2 / energy, form, channel
    return best


@cache
def _formats(stations: tuple[Station, ...]) -> list[BurstFormat]:
    return formats(downlink=stations == ("R",))


@cache
def _sequences(stations: tuple[Station, ...]) -> Floats:
    """[station and symbol, format], with zeros to fill pairs of vectors."""
    rows = [[header(each, form.number).real for each in stations] for form in _formats(stations)]
    table = np.reshape(rows, (len(rows), -1)).T
    return np.ascontiguousarray(np.pad(table, [(0, 0), (0, -len(rows) % (2 * FLOAT_LANES))]))
