"""One burst's channel with one path a station, in the units of its `Window`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel
from ...dsp.oscillator import rotation
from ...proto.stream import Samples, Station
from ..stages import ChannelEstimate

KNOT_SYMBOLS = 32


@dataclass(frozen=True, slots=True)
class Path:
    """How one station's burst arrives."""

    time: float  # of its first symbol: the paper's t_A or t_B
    gain: complex  # at its first symbol: h_A or h_B
    frequency: float = 0.0  # cycles a symbol
    skew: float = 0.0  # how much longer than ours its symbols are, as a fraction
    # What fading and phase noise add to the gain's logarithm, in the middle of each knot's symbols.
    wander: NDArray[np.complex128] | None = None

    def gains(self, count: int) -> Samples:
        """The gain at each of the first `count` symbols."""
        gains = rotation(self.frequency, 0.0, count) * np.complex64(self.gain)
        if self.wander is not None:
            _scale_by_knots(gains, np.exp(self.wander).astype(np.complex64))
        return gains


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

    @property
    def power(self) -> float:
        return sum(abs(path.gain) ** 2 for path in self.paths.values())

    @property
    def peak_power(self) -> float:
        """With each station at the top of its wander."""
        return sum(
            abs(path.gain) ** 2 * (1 if path.wander is None else np.exp(2 * path.wander.real.max()))
            for path in self.paths.values()
        )


@kernel
def _scale_by_knots(gains: Samples, knots: Samples) -> None:
    """Straight lines between the knots, and level beyond the first and the last."""
    half = KNOT_SYMBOLS // 2
    for knot in range(-1, len(gains) // KNOT_SYMBOLS + 1):
        left, right = knots[min(max(knot, 0), len(knots) - 1)], knots[min(knot + 1, len(knots) - 1)]
        rise, low = (right - left) * np.float32(1 / KNOT_SYMBOLS), knot * KNOT_SYMBOLS + half
        part = gains[max(low, 0) : low + KNOT_SYMBOLS]
        for n in range(len(part)):
            part[n] *= left + rise * np.float32(n + 0.5)
