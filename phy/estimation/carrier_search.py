"""Finds each station's carrier in one burst, where memory is no guide.

A Zadoff-Chu preamble fits almost as well at a carrier 1/Q higher and a symbol later, so it gives a
row of aliases. Squared, BPSK data has a spectral line at twice each carrier, which has no alias but
does not say whose it is. Every pairing of these candidates is fitted, and the fits are ranked.
"""

import itertools
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.arrays import Reals
from ...proto.stream import Samples
from ..stages import Windows
from ..sync.carriers import MAX_CARRIER, CarrierMemory
from ..sync.preamble_fit import fit, templates
from .multipath import fit_taps

_LINE_SYMBOLS = 2048  # phase noise blurs a line that is taken over more
_LINE_LAGS = (0, 2, 4, 6)  # samples between the two factors; echoes move the line to later ones
_LINE_NATS = (10.0, 25.0)  # the least that is a line, and the most that one counts for
_ALIASES = 9
_FINALISTS = 3  # for each station
_NATS_AN_ALIAS = (
    0.7  # the prior, for each 1/Q away from the remembered carrier, or the other node's
)


class CarrierSearch:
    def __init__(self, memory: CarrierMemory) -> None:
        self._memory = memory
        self._window: Windows | None = None
        self._ranked: list[Reals] = []

    def carriers(self, rank: int, window: Windows) -> Reals | None:
        """Rank 0 is the likeliest."""
        if window is not self._window:
            self._window, self._ranked = window, _ranked(window, self._memory.carriers)
        return self._ranked[rank] if rank < len(self._ranked) else None


def _ranked(window: Windows, remembered: Reals) -> list[Reals]:
    options, lines = _candidates(window, remembered)

    @cache
    def cost(*carriers: float) -> tuple[float, tuple[float, ...]]:
        """In nats; and the carriers, with a station that is not heard at the other's."""
        taps = fit_taps(window, fit(window, carriers, tune=False).channel)
        heard = taps.channel.heard[0]
        own = tuple(np.where(heard, carriers, carriers[heard.argmax()]).tolist())
        moved = np.abs(own - remembered).sum() + 2 * np.ptp(own)
        prior = moved * window.layout.sequence_length * _NATS_AN_ALIAS
        return prior - taps.nats - sum(lines.get(each, 0.0) for each in set(own)), own

    firsts = [each[0] for each in options]
    for n, each in enumerate(options):  # one station's alias says little about the other's
        if len(each) > _FINALISTS:
            each.sort(key=lambda carrier, n=n: cost(*firsts[:n], carrier, *firsts[n + 1 :]))
    pairs = itertools.product(*(each[:_FINALISTS] for each in options))
    ranked = dict.fromkeys(own for _, own in sorted(itertools.starmap(cost, pairs)))
    return [np.array(own) for own in ranked]


def _candidates(window: Windows, remembered: Reals) -> tuple[list[list[float]], dict[float, float]]:
    """Each station's possible carriers; and the lines."""
    layout, rows = window.layout, window.normalised(0).rows
    peak, period = window.peaks[0] - window.starts[0], layout.sequence_length
    data = rows[:, peak + 2 * layout.preamble_symbols :][:, : 2 * layout.data_symbols]
    lines = _lines(data[:, : 2 * _LINE_SYMBOLS]) if layout.bits_per_symbol == 1 else {}
    most = 2 if layout.bits_per_symbol == 1 else _ALIASES  # BPSK with no line is probably noise
    tables, options = templates(layout, window.stations), []
    reach = 2 * min(round(MAX_CARRIER * period) + 8, tables.margin)
    for preamble, usual in zip(tables.preambles, remembered, strict=True):
        carriers, nats = _periodogram(rows[:, peak - reach :], preamble, 2 * reach + 1)
        peaks = (nats >= np.roll(nats, 1)) & (nats > np.roll(nats, -1))
        order = np.argsort(np.abs(carriers - usual) * period * _NATS_AN_ALIAS - nats * peaks)
        likely = [line for line in lines if np.interp(line, carriers, nats) > 0.3 * nats.max()]
        order = order[nats[order] * peaks[order] >= 0.5 * (nats * peaks).max()]
        aliases = [_vertex(carriers, nats, n) for n in order[: 1 if likely else most]]
        near = 0.25 / layout.preamble_symbols
        options.append(likely + [a for a in aliases if all(abs(a - b) > near for b in likely)])
    return options, lines


def _periodogram(rows: Samples, preamble: Samples, lags: int) -> tuple[Reals, Reals]:
    """Carriers in order, and at each the preamble's correlation at its best lag, in nats."""
    parts = sliding_window_view(rows, 2 * len(preamble) - 1, axis=1)[:, :lags, ::2]
    size = 4 << len(preamble).bit_length()
    energies = np.sum(np.abs(np.fft.fft(parts * preamble.conj(), size)) ** 2, axis=0).max(axis=0)
    power = len(preamble) * np.mean(np.abs(parts[:, lags // 2]) ** 2) + 1e-20
    bins = np.arange(-int(MAX_CARRIER * size) - 1, int(MAX_CARRIER * size) + 2)
    return bins / size, energies[bins] / power


def _lines(data: Samples) -> dict[float, float]:
    """The evidence for each carrier, in nats. A click is clipped, or its square would hide all."""
    sizes = np.abs(data)
    data = (data / np.maximum(sizes, 3 * np.median(sizes) + 1e-20)).astype(np.complex64)
    count = (data.shape[1] - max(_LINE_LAGS)) // 2
    early = data[:, : 2 * count]
    squares = np.array([early * data[:, lag:][:, : 2 * count] for lag in _LINE_LAGS])
    size = 2 << count.bit_length()
    bins = np.arange(-int(2 * MAX_CARRIER * size), int(2 * MAX_CARRIER * size) + 1)
    spectra = np.fft.fft(squares.reshape(-1, count, 2), size, axis=1)[:, bins]
    powers = np.abs(spectra) ** 2
    powers /= powers.mean(axis=1, keepdims=True) + 1e-30
    # Most of the spectra have no line, so each counts only for what noise seldom gives.
    nats = np.maximum(powers - 3, 0).sum(axis=(0, 2))
    lines: dict[float, float] = {}
    while len(lines) < 3 and nats[top := int(nats.argmax())] > _LINE_NATS[0]:
        lines[_vertex(bins / size / 2, nats, top)] = min(nats[top], _LINE_NATS[1])
        # Under the sidelobes of that line, no other can be told.
        lobes = 2 * nats[top] / (1e-9 + np.pi * (bins - bins[top]) * count / size) ** 2
        nats = np.where(nats > lobes, nats, 0)
    return lines


def _vertex(grid: Reals, values: Reals, top: int) -> float:
    """Of the parabola through a peak and its neighbours."""
    below, peak, above = values.take([top - 1, top, top + 1], mode="clip")
    shift = (above - below) / max(4 * peak - 2 * below - 2 * above, 1e-20)
    return float(grid[top] + min(max(shift, -0.5), 0.5) * (grid[1] - grid[0]))
