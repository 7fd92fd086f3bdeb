"""A quick test for several paths at once, none of which need stand out alone.

A Zadoff-Chu sequence is orthogonal to its own shifts, so each path's correlation can be taken as
it is. Each path then counts for what it explains, less the price of saying where it lies.
"""

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.oscillator import turn
from ...dsp.split_complex import argmax, correlate, split, sum_of_squares
from ...dsp.vectors import FLOAT_LANES, load, store
from ...proto.stream import Samples

REACH = 24  # lags on each side
PATH_NATS = 4.6
_PATHS = 8


@inner
def add_energies(real: Floats, imag: Floats, sent: Samples, centre: int, energies: Floats) -> None:
    """Adds |correlation|² to [station and lag], for the lags within `REACH` of `centre`."""
    for station in range(len(sent)):
        for n in range(0, 2 * REACH, FLOAT_LANES):
            i, q = correlate(real, imag, sent[station], centre - REACH + n, 2)
            at = station * 2 * REACH + n
            store(energies, at, load(energies, at) + i * i + q * q)


@inner
def excess(energies: Floats, unit: float, antennas: float) -> float:
    """The evidence, in nats. Noise gives each antenna `unit` on average. Spoils `energies`."""
    nats = 0.0
    for _ in range(_PATHS):
        top = argmax(energies, 0, len(energies))
        more, lag = energies[top] / unit - PATH_NATS - 2 * (antennas - 1), top % (2 * REACH)
        if not more > 0:
            break
        nats += more
        energies[top - (lag > 0)] = energies[top] = energies[top + (lag < 2 * REACH - 1)] = 0
    return nats


@kernel
def all_paths(stream: Samples, index: int, carriers: Reals, preambles: Samples) -> float:
    """The evidence for preambles near `index`, in nats, over every path and antenna."""
    sent, length = np.empty(preambles.shape, np.complex64), preambles.shape[1]
    for station in range(len(sent)):
        turn(preambles[station], carriers[station], sent[station])
    span, reach = 2 * (REACH + length), min(REACH, length // 3 - 2)
    real, imag, _ = split(stream, index - REACH, index - REACH + span)
    energies, early, late = np.zeros(len(sent) * 2 * REACH, np.float32), 1e-12, 1e-12
    for centre in range(REACH, len(stream) * span, span):
        add_energies(real, imag, sent, centre, energies)
        early += sum_of_squares(real, imag, centre - reach, 2 * length)
        late += sum_of_squares(real, imag, centre, 2 * length)
    for n in range(len(energies)):
        # Further out, one node's preamble would be counted again as the other's.
        energies[n] *= -reach <= n % (2 * REACH) - REACH < reach
    antennas = _independent_antennas(stream, index, 2 * length)
    return excess(energies, max(early, late) / 2 / antennas, antennas)


@inner
def _independent_antennas(stream: Samples, low: int, count: int) -> float:
    """All of them in noise, but as few as one where they all hear the same data."""
    trace = squares = 1e-200
    for a in range(len(stream) if len(stream) > 1 else 0):
        for b in range(len(stream)):
            product = 0j
            for n in range(low, low + count):
                product += np.complex128(stream[a, n]) * stream[b, n].conjugate()
            trace += (a == b) * product.real
            squares += product.real**2 + product.imag**2
    return max(trace**2 / squares, 1.0)
