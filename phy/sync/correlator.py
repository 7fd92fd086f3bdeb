"""Finds preambles in the matched filter's output, at any carrier offset and any scale.

A Zadoff-Chu sequence shifted by 1/Q cycles a symbol looks like itself one symbol later. So a few
carrier hypotheses that span 1/Q find a preamble at every offset, give or take a symbol. The
preamble fit has the last word on each detection.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import inner, kernel
from ...dsp.split_complex import correlate, split
from ...dsp.vectors import FLOAT_LANES, floats, largest, load, maximum, store, total
from ...proto.stream import MAX_ANTENNAS, Samples, Station
from ..layout import Layout

MAX_OFFSET_SYMBOLS = 8  # between the two nodes
NOTHING = -1  # in place of a hypothesis

_SEGMENTS = 5  # each is correlated once, and then turned for each hypothesis
_HYPOTHESES = np.array([0, 1, -1, 2]) / 4  # in units of 1/Q
_TRIGGER = 9.5  # in nats; noise gets this far about once in a thousand symbols
_REACH = 2 * MAX_OFFSET_SYMBOLS + 2  # lags between one node's peak and the other's
_PAD = 2 * FLOAT_LANES  # more than that reach


class Correlators(NamedTuple):
    preambles: Samples  # [station, symbol]
    edges: NDArray[np.int64]  # of the segments
    turns: Samples  # [hypothesis, segment]
    frequencies: NDArray[np.float64]  # [hypothesis], in cycles a symbol
    triggers: NDArray[np.float64]  # [antennas - 1]
    clearance: int  # lags within which a preamble overlaps itself or the other, making ghosts
    lags: int  # looked at in one go
    span: int  # the samples that they need


def correlators(layout: Layout, stations: Sequence[Station], leeway: float = 0.0) -> Correlators:
    """`leeway` lowers the trigger, in nats."""
    length = layout.preamble_symbols
    edges = np.linspace(0, length, _SEGMENTS + 1).round().astype(np.int64)
    frequencies = _HYPOTHESES / layout.sequence_length
    turns = np.exp(-2j * np.pi * np.outer(frequencies, (edges[:-1] + edges[1:]) / 2))
    clearance = 2 * (length - 3)
    lags = FLOAT_LANES * math.ceil((4 * clearance + 2 * _PAD) / FLOAT_LANES)
    return Correlators(
        np.array([layout.preambles[station] for station in stations]),
        edges,
        turns.astype(np.complex64),
        frequencies,
        np.array([score_for(_TRIGGER - leeway, length, n + 1) for n in range(MAX_ANTENNAS)]),
        clearance,
        lags,
        lags + 2 * length,
    )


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
    hypothesis = NOTHING
    while hypothesis == NOTHING and cursor + bank.span <= stream.shape[1]:
        lag, hypothesis = _first_peak(stream, cursor, bank)
        cursor += lag
    return cursor, hypothesis


@kernel
def _first_peak(stream: Samples, cursor: int, bank: Correlators) -> tuple[int, int]:
    """The first peak that nothing within the clearance after it tops, or the first lag in doubt."""
    real, imag, _ = split(stream, cursor, cursor + bank.span)
    stations, antennas = len(bank.preambles), len(stream)
    width = _PAD + bank.lags + FLOAT_LANES
    # By [hypothesis and station, lag], after a pad of zeros. The last row is the loudest of them.
    energies = np.empty((len(bank.turns) * stations + 1, width), np.float32)
    for row in range(len(energies)):
        store(energies, row * width, floats(0))
        store(energies, row * width + FLOAT_LANES, floats(0))
    sums = np.zeros((antennas, len(energies) - 1, 2, 2 * FLOAT_LANES), np.float32)
    parts = np.empty((_SEGMENTS, 2, FLOAT_LANES), np.float32)
    return _scan(real, imag, bank, parts, sums, energies)


@inner
def _scan(
    real: Floats, imag: Floats, bank: Correlators, parts: Floats, sums: Floats, energies: Floats
) -> tuple[int, int]:
    window, width = 2 * bank.preambles.shape[1], energies.shape[1]
    best, best_lag, best_hypothesis = 0.0, -1, NOTHING
    antennas, trigger = len(sums), bank.triggers[len(sums) - 1]
    for low in range(-_PAD, bank.lags - _PAD, FLOAT_LANES):
        if best_lag >= 0 and low > best_lag + bank.clearance:
            return best_lag, best_hypothesis
        for antenna in range(antennas):
            _add_energies(real, imag, antenna, low + _PAD, bank, parts, sums, energies)
        if low < 0:
            continue
        # Most vectors fall short even of the power that all their lags have in common.
        top = largest(load(energies, (len(energies) - 1) * width + _PAD + low))
        shared = _power(real, imag, low + FLOAT_LANES, low + window, antennas, bank.span)
        if top <= max(trigger * shared, best) / 2:
            continue
        for lag in range(low, low + FLOAT_LANES):
            if best_lag >= 0 and lag > best_lag + bank.clearance:
                return best_lag, best_hypothesis
            if energies[len(energies) - 1, _PAD + lag] <= best / 2:
                continue
            bar = trigger * _power(real, imag, lag, lag + window, antennas, bank.span) / 2
            for row in range(len(energies) - 1):
                if energies[row, _PAD + lag] > max(bar, best / 2):
                    energy = _with_other(energies, row, _PAD + lag, bar, len(bank.preambles))
                    if energy > best:
                        best, best_lag, best_hypothesis = energy, lag, row // len(bank.preambles)
    # A peak in doubt is looked at again, from far enough back to see the other node's beside it.
    return (bank.lags if best_lag < 0 else best_lag) - _PAD, NOTHING


@inner
def _power(real: Floats, imag: Floats, low: int, high: int, antennas: int, span: int) -> float:
    """The floor keeps rounding errors beside a strong burst from passing for a signal."""
    squares, power = floats(0), 1e-12
    for first in range(0, antennas * span, span):
        n = first + low
        while n + FLOAT_LANES <= first + high:
            squares += load(real, n) * load(real, n) + load(imag, n) * load(imag, n)
            n += FLOAT_LANES
        for rest in range(n, first + high):
            power += real[rest] ** 2 + imag[rest] ** 2
    return power + total(squares)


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


@inner
def _add_energies(
    real: Floats,
    imag: Floats,
    antenna: int,
    lag: int,
    bank: Correlators,
    parts: Floats,
    sums: Floats,
    energies: Floats,
) -> None:
    """|correlation|² for one vector of lags: the better of each lag and half a lag earlier."""
    preambles, edges, turns = bank.preambles, bank.edges, bank.turns
    lanes, width, loudest = FLOAT_LANES, energies.shape[1], floats(0)
    first, own = antenna * bank.span + lag, antenna * sums.shape[1]
    for station in range(len(preambles)):
        for segment in range(_SEGMENTS):
            low, high = edges[segment], edges[segment + 1]
            i, q = correlate(real, imag, preambles[station, low:high], first + 2 * low, 2)
            store(parts, 2 * segment * lanes, i)
            store(parts, (2 * segment + 1) * lanes, q)
        for hypothesis in range(len(turns)):
            i = q = floats(0)
            for segment in range(_SEGMENTS):
                turn = turns[hypothesis, segment]
                part_i, part_q = (
                    load(parts, 2 * segment * lanes),
                    load(parts, (2 * segment + 1) * lanes),
                )
                i += floats(turn.real) * part_i - floats(turn.imag) * part_q
                q += floats(turn.real) * part_q + floats(turn.imag) * part_i
            # Each row of `sums` holds the last vector and then this one.
            at = (own + hypothesis * len(preambles) + station) * 4 * lanes
            store(sums, at, load(sums, at + lanes))
            store(sums, at + lanes, i)
            store(sums, at + 2 * lanes, load(sums, at + 3 * lanes))
            store(sums, at + 3 * lanes, q)
    for row in range(len(energies) - 1):
        at = (4 * (own + row) + 1) * lanes
        i, q = load(sums, at), load(sums, at + 2 * lanes)
        both_i, both_q = i + load(sums, at - 1), q + load(sums, at + 2 * lanes - 1)
        # Neighbours' noise correlates by a half or more, so their sum has thrice its power.
        energy = maximum(i * i + q * q, (both_i * both_i + both_q * both_q) * floats(1 / 3))
        if antenna:
            energy += load(energies, row * width + _PAD + lag)
        store(energies, row * width + _PAD + lag, energy)
        loudest = maximum(loudest, energy)
    store(energies, (len(energies) - 1) * width + _PAD + lag, loudest)
