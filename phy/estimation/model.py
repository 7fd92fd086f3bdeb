"""How one burst's symbols reach its samples, apart from each station's gain."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.convolution import polyphase_planes
from ...dsp.lanes import OVERSHOOT
from ...dsp.vectors import FLOAT_LANES
from ...proto.stream import Samples, Station
from ..layout import Layout
from ..stages import ChannelEstimate, Windows


class Grid:
    """Where a burst's symbols lie in planes [row, I or Q, step]. Its arrays are never written to.

    A row is one of the `stations` that is heard, and the last starts `late` steps after the first.
    Filters may reach `margin` vectors past each end.
    """

    def __init__(
        self,
        layout: Layout,
        stations: tuple[Station, ...],
        rows: tuple[int, ...],
        late: int,
        margin: int,
    ) -> None:
        self.layout, self.stations, self.rows, self.late = layout, stations, rows, late
        self.data = _in_vectors((margin + 2) * FLOAT_LANES + late + layout.preamble_symbols)
        self.first = self.data - layout.preamble_symbols
        self.end = self.first + layout.burst_symbols + late
        self.width = _in_vectors(self.end + OVERSHOOT + self.first)
        self.starts = np.array([self.first, self.first + late][: len(rows)])
        self.ones = np.ones((len(rows), self.width), np.float32)
        self.zeros = np.zeros((len(rows), 2, self.width), np.float32)


def _in_vectors(steps: int) -> int:
    return -(-steps // FLOAT_LANES) * FLOAT_LANES


_grid = lru_cache(16)(Grid)


class Model(ABC):
    """Samples are scaled so that all antennas have the same noise, and a power near 1.

    The window's sample `first` lies at the grid's first step. `gains` are by row, at the noisiest
    antenna's scale. `reach` is the steps that the model's filters need on each side.
    """

    overlaps: Samples  # as `equalisation.ungerboeck` has them

    def __init__(
        self,
        windows: Windows,
        burst: int,
        rows: tuple[int, ...],
        late: int,
        reach: int,
        first: int,
        gains: list[complex],
        noises: list[float],
    ) -> None:
        margin = -(-reach // FLOAT_LANES)
        self.grid = grid = _grid(windows.layout, windows.stations, rows, late, margin)
        self.shares = grid.ones  # of each symbol's amplitude
        noise = max(noises)
        power = max(abs(gains[0]) ** 2 + (len(gains) - 1) * abs(gains[-1]) ** 2 + noise, 1e-74)
        self.gains, self.noise_found = [gain / math.sqrt(power) for gain in gains], noise / power
        self._scales = np.array([math.sqrt(power * (n / noise if noise else 1)) for n in noises])
        self._first, start = first, windows.starts.item(burst)
        self._samples = polyphase_planes(
            windows.stream, start, min(start + windows.length, windows.stream.shape[1]),
            start + first - 2 * grid.first, self._scales, grid.width,
        )  # fmt: skip

    def _estimate(
        self, times: Reals, taps: Complexes, carriers: Reals, clocks: Reals, noise: float
    ) -> ChannelEstimate:
        """From arrays by row, with `taps` at the stream's own scale."""
        rows, shape = self.grid.rows, (1, len(self.grid.stations))
        time, carrier, clock = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        placed = np.zeros(shape + taps.shape[1:], np.complex128)
        for row, station in enumerate(rows):
            time[0, station], placed[0, station] = times[row] + self._first / 2, taps[row]
            carrier[0, station], clock[0, station] = carriers[row], clocks[row]
        noises = np.array([[noise * scale * scale for scale in self._scales.tolist()]])
        return ChannelEstimate(time, placed, carrier, clock, noises)

    def reweigh(self, sent: Floats, noise: float, known: int) -> None:  # noqa: B027
        """Looks for samples with more noise than the rest. Symbols are inferred up to `known`."""

    @abstractmethod
    def matched(self, sent: Floats, low: int, high: int) -> Floats:
        """At these steps, each row's matched filter on the samples less what is `sent`."""

    @abstractmethod
    def noise(self, matched: Floats, unsure: Complexes, low: int, high: int, solved: int) -> float:
        """N0, from the last `matched` and the covariances summed over `solved` steps."""

    @abstractmethod
    def refine(
        self, gains: Floats, sent: Floats, unsure: Complexes, noise: float, low: int, high: int
    ) -> Reals | None:
        """Refits itself. If that changes the scale of each row's gain, it returns the factors."""

    @abstractmethod
    def estimate(self, gains: Complexes, carriers: Reals, noise: float) -> ChannelEstimate: ...
