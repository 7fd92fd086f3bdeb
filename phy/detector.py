"""Finds preambles in the matched filter's output, at any carrier offset and any scale.

A Zadoff-Chu sequence shifted by 1/Q cycles a symbol looks like itself one symbol later. So a few
carrier hypotheses that span 1/Q find a preamble at every offset, give or take a symbol.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples, Station
from .jit import kernel
from .layout import Layout
from .window import Window

Floats = NDArray[np.float32]

MAX_OFFSET_SYMBOLS = 8  # between the two nodes
_SEGMENTS = 5  # each is correlated once, and then turned for each hypothesis
_HYPOTHESES = np.array([0, 1, -1, 2]) / 4  # in units of 1/Q
_TRIGGER = 9.5  # in nats; noise gets this far about once in a thousand symbols
_SCAN = 384  # samples looked at in one go


@dataclass(frozen=True, slots=True)
class Detection:
    """Where a preamble may start. The estimator has the last word."""

    index: int  # on the front end's count
    frequency: float  # cycles a symbol, modulo 1/Q


def score_for(rarity: float, preamble_symbols: int) -> float:
    """The score, |correlation|² / (length · mean power), that noise reaches with odds e^-rarity.

    The power is measured on the same few samples, which bounds the score and thins its tail.
    """
    freedom = 4 * preamble_symbols / 3
    return freedom * -math.expm1(-rarity / (freedom - 1))


class Detector:
    """Looks at `span` samples from a cursor, and either finds a preamble or moves the cursor on."""

    def __init__(self, layout: Layout, stations: Sequence[Station]) -> None:
        length = layout.preamble_symbols
        self._taps = np.array([layout.preambles[station].conj() for station in stations])
        self._edges = np.linspace(0, length, _SEGMENTS + 1).round().astype(np.int64)
        self._frequencies = _HYPOTHESES / layout.sequence_length
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        self._turns = np.exp(-2j * np.pi * np.outer(self._frequencies, middles)).astype("complex64")
        self._trigger = score_for(_TRIGGER, length)
        # A preamble has ghosts, in its own correlator and the other's, wherever it overlaps itself.
        self.clearance = 2 * (length - 3)
        self._count = _SCAN + 2 * self.clearance
        self.span = self._count + 2 * length

    def scan(self, window: Window) -> Detection | int:
        """The first preamble in `window`, or the index to go on from."""
        energies = _correlate(window.samples, self._taps, self._edges, self._turns, self._count)
        lag, hypothesis = _first_peak(
            window.samples, energies, self._taps.shape[1], self._trigger, self.clearance
        )
        if hypothesis < 0:
            return window.start + lag
        return Detection(window.start + lag, float(self._frequencies[hypothesis]))


@kernel
def _correlate(
    samples: Samples, taps: Samples, edges: NDArray[np.int64], turns: Samples, count: int
) -> Floats:
    """|correlation|² by [hypothesis, station, lag]: the better of the lag and half a lag later."""
    real, imag = samples.real.copy(), samples.imag.copy()
    energies = np.empty((len(turns), len(taps), count), np.float32)
    for station in range(len(taps)):
        sums = np.zeros((len(turns), 2, count + 1), np.float32)
        for segment in range(len(edges) - 1):
            part = np.zeros((2, count + 1), np.float32)
            for k in range(edges[segment], edges[segment + 1]):
                _add_product(part, taps[station, k], real[2 * k :], imag[2 * k :])
            for hypothesis in range(len(turns)):
                _add_product(sums[hypothesis], turns[hypothesis, segment], part[0], part[1])
        for hypothesis in range(len(turns)):
            i, q, energy = sums[hypothesis, 0], sums[hypothesis, 1], energies[hypothesis, station]
            for n in range(count):
                # Neighbours' noise correlates by a half or more, so their sum has thrice its power.
                between = ((i[n] + i[n + 1]) ** 2 + (q[n] + q[n + 1]) ** 2) * np.float32(1 / 3)
                energy[n] = max(i[n] ** 2 + q[n] ** 2, between)
    return energies


@kernel
def _add_product(sums: Floats, factor: np.complex64, real: Floats, imag: Floats) -> None:
    sum_real, sum_imag = sums[0], sums[1]
    for n in range(len(sum_real)):
        sum_real[n] += factor.real * real[n] - factor.imag * imag[n]
        sum_imag[n] += factor.real * imag[n] + factor.imag * real[n]


@kernel
def _first_peak(
    samples: Samples, energies: Floats, length: int, trigger: float, clearance: int
) -> tuple[int, int]:
    """The lag and hypothesis of the first peak that nothing within `clearance` after it tops.

    With no such peak, the hypothesis is -1 and the lag is the first still in doubt.
    """
    hypotheses, stations, count = energies.shape
    loudest = np.zeros(count, np.float32)
    for row in energies.reshape(-1, count):
        for lag in range(count):
            loudest[lag] = max(loudest[lag], row[lag])
    energy = np.zeros(len(samples) + 1)
    for n in range(len(samples)):
        energy[n + 1] = energy[n] + samples[n].real ** 2 + samples[n].imag ** 2

    reach = 2 * MAX_OFFSET_SYMBOLS + 2
    best, best_lag, best_hypothesis = 0.0, -1, -1
    for lag in range(count - reach):
        if best_lag >= 0 and lag > best_lag + clearance:
            return best_lag, best_hypothesis
        # The small term keeps rounding errors beside a strong burst from passing for a signal.
        bar = trigger * (energy[lag + 2 * length] - energy[lag] + 1e-12) / 2
        if loudest[lag] <= bar:
            continue
        for hypothesis in range(hypotheses):
            for station in range(stations):
                # Peaks compete by both nodes' energy, or one's ghost could beat the other's peak.
                joint = energies[hypothesis, station, lag]
                if joint <= bar:
                    continue
                if stations == 2:
                    other = energies[hypothesis, 1 - station, max(lag - reach, 0) : lag + reach]
                    joint += max(min(other.max(), joint) - bar / 2, 0)  # less what noise gives
                if joint > best:
                    best, best_lag, best_hypothesis = joint, lag, hypothesis
    return (count - reach if best_lag < 0 else best_lag), -1
