"""Reads the header of an air interface 2 burst, from one station or from a collision.

Each format has a sequence of its own for each station. The likeliest is found by correlating all
of them with what is heard through the strongest paths. Stations that collide send the same format,
so their evidence adds.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.oscillator import rotation
from ...proto.ladder import HEADER_SYMBOLS, PREAMBLE_SYMBOLS, BurstFormat, formats
from ...proto.stream import Station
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
    carriers: Reals  # that it was read at
    window: Windows  # and where


def find_header(
    window: Windows, rough: ChannelEstimate, memory: CarrierMemory, expected: bool
) -> Header | None:
    """For one burst. If one is `expected`, less evidence will do."""
    best = _read(window, rough)
    others = _twins(window, rough)
    if is_strong(rough) and (expected or not memory.trusted.any()):
        # Only at the right carrier does a header match.
        others = chain(others, ((window, each) for each in _aliases(window, memory)))
    while best.evidence <= CERTAIN and (guess := next(others, None)):
        other = _read(*guess)
        if other.evidence - _SEARCH_PRICE > best.evidence:
            best = other._replace(evidence=other.evidence - _SEARCH_PRICE)
    return best if best.evidence > (_LIKELY if expected else CERTAIN) else None


def is_strong(rough: ChannelEstimate) -> bool:
    """Whether a detection is more than noise, with a header or without."""
    return bool(np.sum(np.abs(rough.taps) ** 2) > _STRONG * rough.noise[0, 0])


def _read(window: Windows, rough: ChannelEstimate) -> Header:
    """The likeliest format, however unlikely."""
    forms, scores, energy = _formats(window.stations), 0.0, 1e-300
    for row, station in enumerate(window.stations):
        if (taps := rough.taps[0, row, :, 0]).any():
            time, carrier = rough.time[0, row] + PREAMBLE_SYMBOLS, float(rough.carrier[0, row])
            heard = taps.conj() @ window.symbols(0, time, HEADER_SYMBOLS)
            signs = (heard * rotation(-carrier, float(PREAMBLE_SYMBOLS), HEADER_SYMBOLS)).real
            scores, energy = scores + _sequences(station) @ signs, energy + signs @ signs
    evidence = max(float(np.max(scores)), 0.0) ** 2 / float(energy)
    return Header(evidence, forms[np.argmax(scores)], rough.carrier[0], window)


def _twins(window: Windows, rough: ChannelEstimate) -> Iterator[tuple[Windows, ChannelEstimate]]:
    """Where the other node would be, if the only one heard is its ghost."""
    if not rough.taps[0].any(axis=(1, 2)).all():
        for shift in (-GHOST_SAMPLES, GHOST_SAMPLES):
            if window.starts[0] + shift >= 0:
                moved = replace(window, starts=window.starts + shift, peaks=window.peaks + shift)
                yield moved, fit(moved, rough.carrier[0], tune=False).channel


def _aliases(window: Windows, memory: CarrierMemory) -> Iterator[ChannelEstimate]:
    found = fit(window, window.carriers[0], tune=True).channel.carrier[0, 0]
    step = 1 / window.layout.sequence_length
    count = round(MAX_CARRIER / step)
    aliases = found + step * np.arange(-count, count + 1)
    for carrier in sorted(aliases, key=lambda each: abs(each - memory.carriers[0])):
        yield fit(window, carrier, tune=True).channel


@cache
def _formats(stations: tuple[Station, ...]) -> list[BurstFormat]:
    return formats(downlink=stations == ("R",))


@cache
def _sequences(station: Station) -> Floats:
    """[format, symbol]"""
    return np.array([header(station, form.number).real for form in formats(station == "R")])
