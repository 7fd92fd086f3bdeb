"""Finds each station's carrier in one burst, where memory is no guide.

A Zadoff-Chu preamble fits almost as well at a carrier 1/Q higher and a symbol later, so it gives a
row of aliases. Squared, BPSK data has a spectral line at twice each carrier, which has no alias but
does not say whose it is. Every pairing of these candidates is fitted, and the fits are ranked.
"""

import itertools
import math

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.fft import Plan, plan, transform
from ...dsp.jit import inner, kernel
from ...dsp.split_complex import argmax, first_lanes, split, sum_of_squares
from ...dsp.vectors import (
    FLOAT_LANES,
    Vector,
    exp,
    floats,
    if_less,
    largest,
    load,
    log,
    maximum,
    store,
    total,
)
from ...proto.stream import Samples
from ..stages import Windows
from ..sync.carriers import MAX_CARRIER, CarrierMemory
from ..sync.preamble_fit import fit, templates
from .multipath import choose_taps

_LINE_SYMBOLS = 2048  # phase noise blurs a line that is taken over more
_LOUDEST = 11.0  # times the samples' geometric mean power: a click's square would hide all else
_HALF = FLOAT_LANES // 2
_ODD_LANES = (np.arange(FLOAT_LANES) % 2).astype(np.float32)
_LINE_NATS = (10.0, 25.0)  # the least that is a line, and the most that one counts for
_ALIASES = 9
_FINALISTS = 3  # for each station
_NATS_AN_ALIAS = 0.7  # the prior, for each 1/Q from the remembered carrier or the other node's


class CarrierSearch:
    def __init__(self, memory: CarrierMemory) -> None:
        self._memory = memory
        self._window: Windows | None = None
        self._ranked: list[Reals] = []

    def carriers(self, rank: int, window: Windows) -> Reals | None:
        """Rank 0 is the likeliest."""
        if window is not self._window:
            self._window, self._ranked = window, _ranked(window, self._memory.carriers.tolist())
        return self._ranked[rank] if rank < len(self._ranked) else None


def _ranked(window: Windows, remembered: list[float]) -> list[Reals]:
    options, lines = _candidates(window, remembered)
    firsts = [each[0] for each in options]
    if len({carrier for each in options for carrier in each}) == 1:
        return [np.array(firsts)]
    costs: dict[tuple[float, ...], tuple[float, tuple[float, ...]]] = {}

    def cost(*carriers: float) -> tuple[float, tuple[float, ...]]:
        """In nats; and the carriers, with a station that is not heard at the other's."""
        if carriers not in costs:
            nats, heard = choose_taps(window, fit(window, carriers, tune=False).channel)[:2]
            own = carriers if all(heard) else (carriers[heard[-1]],) * len(carriers)
            moved = sum(abs(new - old) for new, old in zip(own, remembered, strict=True))
            prior = (moved + 2 * abs(own[0] - own[-1])) * window.layout.sequence_length
            nats += sum(lines.get(each, 0.0) for each in set(own))
            costs[carriers] = prior * _NATS_AN_ALIAS - nats, own
        return costs[carriers]

    for n, each in enumerate(options):  # one station's alias says little about the other's
        if len(each) > _FINALISTS:
            each.sort(key=lambda carrier, n=n: cost(*firsts[:n], carrier, *firsts[n + 1 :]))
    pairs = itertools.product(*(each[:_FINALISTS] for each in options))
    ranked = dict.fromkeys(own for _, own in sorted(itertools.starmap(cost, pairs)))
    return [np.array(own) for own in ranked]


def _candidates(
    window: Windows, remembered: list[float]
) -> tuple[list[list[float]], dict[float, float]]:
    """Each station's possible carriers; and the evidence for each line, in nats."""
    layout, peak, lines = window.layout, window.peaks.item(0), {}
    if layout.bits_per_symbol == 1:
        low, count = peak + 2 * layout.preamble_symbols, min(layout.data_symbols, _LINE_SYMBOLS)
        count -= FLOAT_LANES // 2
        spectrum = _squared_spectrum(window.stream, low, count, plan(1 << count.bit_length()))
        lines = dict(_lines(spectrum, count, 2 << count.bit_length()).tolist())
    most = 2 if layout.bits_per_symbol == 1 else _ALIASES  # BPSK with no line is probably noise
    tables, period, options = templates(layout, window.stations), layout.sequence_length, []
    reach = 2 * min(round(MAX_CARRIER * period) + 8, tables.margin)
    size, near = 4 << layout.preamble_symbols.bit_length(), 0.25 / layout.preamble_symbols
    periodograms = _periodograms(window.stream, peak, reach, tables.preambles, plan(size))
    for nats, usual in zip(periodograms.tolist(), remembered, strict=True):
        middle, top = len(nats) // 2, max(nats)
        likely = [line for line in lines if nats[middle + round(line * size)] > 0.3 * top]
        aliases = sorted(
            _peaks(nats, 0.5 * top, size),
            key=lambda each, usual=usual: abs(each[0] - usual) * period * _NATS_AN_ALIAS - each[1],
        )
        others = [carrier for carrier, _ in aliases[: 1 if likely else most]]
        options.append(likely + [a for a in others if all(abs(a - b) > near for b in likely)])
    return options, lines


def _peaks(nats: list[float], least: float, size: int) -> list[tuple[float, float]]:
    """The carrier and height of each, at the vertex of a parabola. There is at least one."""
    triples = enumerate(zip([0.0, *nats], nats, [*nats[1:], 0.0], strict=False), -(len(nats) // 2))
    return [
        ((n + (above - below) / (4 * top - 2 * below - 2 * above)) / size, top)
        for n, (below, top, above) in triples
        if top >= least and below <= top > above
    ] or [(0.0, 0.0)]


@kernel
def _periodograms(stream: Samples, peak: int, reach: int, preambles: Samples, fft: Plan) -> Floats:
    """[station, carrier]: the preamble's correlation at its best lag within `reach`, in nats."""
    (stations, length), size = preambles.shape, len(fft.places)
    width, middle = 2 * (reach + length), int(MAX_CARRIER * size) + 1
    real, imag, _ = split(stream, peak - reach, peak - reach + width)
    nats, power = np.zeros((stations, 2 * middle + 1), np.float32), 1e-20
    for antenna in range(len(stream)):
        power += sum_of_squares(real, imag, antenna * width + reach, 2 * length) / (2 * len(stream))
    rows = np.empty((3, size * FLOAT_LANES), np.float32)  # I, Q and energy; a lane is a lag
    for station in range(stations):
        for lag in range(0, 2 * reach + 1, FLOAT_LANES):
            for antenna in range(len(stream)):
                for k in range(size):
                    i = q = floats(0)
                    if k < length:
                        at, symbol = antenna * width + lag + 2 * k, preambles[station, k]
                        cos, sin = floats(symbol.real), floats(-symbol.imag)
                        i, q = _times(load(real, at), load(imag, at), cos, sin)
                    store(rows[0], k * FLOAT_LANES, i)
                    store(rows[1], k * FLOAT_LANES, q)
                transform(rows[0], rows[1], fft.twiddles)
                for n in range(2 * middle + 1):
                    at = fft.places[n - middle]
                    i, q = load(rows[0], at), load(rows[1], at)
                    energy = i * i + q * q + (load(rows[2], at) if antenna else floats(0))
                    store(rows[2], at, energy)
                    top = largest(first_lanes(2 * reach + 1 - lag, energy, floats(0)))
                    nats[station, n] = max(nats[station, n], top / power)
    return nats


@kernel
def _squared_spectrum(stream: Samples, low: int, count: int, fft: Plan) -> Floats:
    """The evidence for a line at each frequency, in nats, in half bins from -2 `MAX_CARRIER` up.

    It is of `count` symbols from sample `low`. Echoes move the line to products of samples further
    apart, so each half of the lanes has a symbol's two samples times those 0 to 3 symbols later.
    The second half is turned by half a bin.
    """
    size, width = len(fft.places), 2 * count + FLOAT_LANES
    middle, step = int(2 * MAX_CARRIER * size), -math.pi / size
    real, imag, _ = split(stream, low, low + width)
    nats = np.zeros(4 * middle + 2, np.float32)
    rows = np.empty((2, size * FLOAT_LANES), np.float32)
    out_i, out_q = rows[0], rows[1]
    _clip(real, imag)
    step_i = first_lanes(_HALF, floats(1), floats(math.cos(step)))
    step_q = first_lanes(_HALF, floats(0), floats(math.sin(step)))
    for antenna in range(len(stream)):
        turn_i, turn_q, powers = floats(1), floats(0), floats(1e-30)
        for k in range(size):
            i = q = floats(0)
            if k < count:
                at = antenna * width + 2 * k
                i, q = _times(load(real, at), load(imag, at), _firsts(real, at), _firsts(imag, at))
                i, q = _times(i, q, turn_i, turn_q)
                turn_i, turn_q = _times(turn_i, turn_q, step_i, step_q)
            store(out_i, k * FLOAT_LANES, i)
            store(out_q, k * FLOAT_LANES, q)
        transform(out_i, out_q, fft.twiddles)
        for n in range(-middle, middle + 1):
            i, q = load(out_i, fft.places[n]), load(out_q, fft.places[n])
            store(out_i, fft.places[n], i * i + q * q)
            powers += i * i + q * q
        scales = floats(2 * middle + 1) / powers
        for n in range(2 * middle + 1):
            # Most of the spectra have no line, so each counts only for what noise seldom gives.
            excess = maximum(load(out_i, fft.places[n - middle]) * scales - floats(3), floats(0))
            nats[2 * n] += total(first_lanes(_HALF, excess, floats(0)))
            nats[2 * n + 1] += total(first_lanes(_HALF, floats(0), excess))
    return nats


@inner
def _clip(real: Floats, imag: Floats) -> None:
    """Scales the samples to a size of 1 at most, which only those of a click reach."""
    end, least = len(real) - 2 * FLOAT_LANES, floats(1e-30)
    logs = count = floats(0)
    for n in range(0, end, FLOAT_LANES):
        power = load(real, n) * load(real, n) + load(imag, n) * load(imag, n)
        logs += if_less(least, power, log(maximum(power, least)), floats(0))
        count += if_less(least, power, floats(1), floats(0))
    most = floats(_LOUDEST * math.exp(total(logs) / max(total(count), 1)))
    for n in range(0, end, FLOAT_LANES):
        i, q = load(real, n), load(imag, n)
        scale = exp(floats(-0.5) * log(maximum(i * i + q * q, most)))
        store(real, n, i * scale)
        store(imag, n, q * scale)


@inner
def _firsts(values: Floats, at: int) -> Vector:
    """Of the vector there, each half's first two lanes, repeated to fill that half."""
    even = first_lanes(_HALF, floats(values[at]), floats(values[at + _HALF]))
    odd = first_lanes(_HALF, floats(values[at + 1]), floats(values[at + _HALF + 1]))
    return if_less(floats(0), load(_ODD_LANES, 0), odd, even)


@inner
def _times(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector]:
    """(a + jb)(c + jd)"""
    return a * c - b * d, a * d + b * c


@kernel
def _lines(nats: Floats, count: int, size: int) -> Reals:
    """[line]: the carrier and evidence of the strongest few in a spectrum of `size` bins."""
    lines, found = np.empty((3, 2)), 0
    while found < len(lines):
        top = argmax(nats, 0, len(nats))
        below, height, above = nats[max(top - 1, 0)], nats[top], nats[min(top + 1, len(nats) - 1)]
        if height <= _LINE_NATS[0]:
            break
        place = top + (above - below) / max(4 * height - 2 * below - 2 * above, 1e-20)
        lines[found, 0] = (place + 1 - len(nats) // 2) / (2 * size)
        lines[found, 1], found = min(height, _LINE_NATS[1]), found + 1
        # Under the sidelobes of that line, no other can be told.
        lobes = np.float32(2 * height / (math.pi * count / size) ** 2)
        for n in range(len(nats)):
            nats[n] = nats[n] if nats[n] * np.float32(n - top) ** 2 > lobes else 0
    return lines[:found]
