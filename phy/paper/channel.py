"""One burst's channel with one path a station, in the units of its `Window`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...proto.stream import Station
from ..stages import ChannelEstimate


@dataclass(frozen=True, slots=True)
class Path:
    """How one station's burst arrives."""

    time: float  # of its first symbol: the paper's t_A or t_B
    gain: complex  # at its first symbol: h_A or h_B
    frequency: float = 0.0  # cycles a symbol
    skew: float = 0.0  # how much longer than ours its symbols are, as a fraction


@dataclass(frozen=True, slots=True)
class Channel:
    """Who is heard, how, and in how much noise."""

    paths: Mapping[Station, Path]
    noise: float  # N0: the variance of one matched-filter sample

    @classmethod
    def of(
        cls, estimate: ChannelEstimate, burst: int, stations: Sequence[Station], scale: float
    ) -> Self:
        """The first tap at the first antenna, over `scale`."""
        gains = estimate.taps[burst, :, 0, 0] / scale
        columns = estimate.time[burst], gains, estimate.carrier[burst], estimate.clock[burst]
        paths = zip(stations, map(Path, *(column.tolist() for column in columns)), strict=True)
        noise = float(estimate.noise[burst, 0]) / scale**2
        return cls({station: path for station, path in paths if path.gain}, noise)

    def estimate(self, stations: Sequence[Station], scale: float) -> ChannelEstimate:
        """The inverse of `of`, as a batch of one."""
        paths = [self.paths.get(station) or Path(0.0, 0j) for station in stations]
        time, carrier, clock = np.array([[(p.time, p.frequency, p.skew)] for p in paths]).T.copy()
        taps = np.array([[[[path.gain * scale]] for path in paths]], np.complex128)
        return ChannelEstimate(time, taps, carrier, clock, np.array([[self.noise * scale**2]]))
