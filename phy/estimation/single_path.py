"""The receiver's picture of the channel during one burst, in the units of its `Window`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel
from ...dsp.oscillator import rotation
from ...proto.stream import Samples, Station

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
