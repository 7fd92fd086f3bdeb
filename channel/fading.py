"""Fading taps with Clarke's Doppler spectrum."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples

_PATHS = 64
_KNOTS_PER_CYCLE = 64  # straight lines between them are right to -60 dB
_MAX_KNOT_SPACING = 1024


class Fading:
    """One draw of independent gains with unit mean power, as functions of the sample count.

    Each of `k_factors` is a tap's direct over scattered power (0 is Rayleigh), and `doppler` is in
    cycles a sample. The scattered part is a sum of equal paths from all around, so its
    autocorrelation at lag n is J0(2 pi doppler n). Without Doppler it is one Gaussian number.
    """

    def __init__(
        self, k_factors: Sequence[float], doppler: float, rng: np.random.Generator
    ) -> None:
        k, count = np.array(k_factors), len(k_factors)
        self._direct = np.sqrt(k / (k + 1))
        scattered = np.sqrt(1 / (k + 1))[:, None]
        if doppler == 0:
            self._paths = scattered * rng.normal(0, math.sqrt(0.5), (count, 2)).view(np.complex128)
            self._shifts = np.zeros((count, 1))
            self._spacing = 1 << 40
            return
        phases, places = rng.random((2, count, _PATHS))
        self._paths = scattered / math.sqrt(_PATHS) * np.exp(2j * np.pi * phases)
        # One path in each slice of the half circle: no two share a shift, and none is left out.
        self._shifts = doppler * np.cos(np.pi * (np.arange(_PATHS) + places) / _PATHS)
        self._spacing = max(1, int(min(1 << 40, 1 / (_KNOTS_PER_CYCLE * doppler))))

    def over(self, start: int, end: int) -> Samples:
        """The first tap at every sample."""
        spacing = min(self._spacing, _MAX_KNOT_SPACING)
        first, skip = divmod(start, spacing)
        times = np.arange(first, end // spacing + 2) * spacing
        knots = self._knots(times)[:, 0].astype(np.complex64)
        ramp = (np.arange(spacing) / spacing).astype(np.complex64)
        lines = np.diff(knots)[:, None] * ramp
        lines += knots[:-1, None]
        return lines.ravel()[skip : skip + end - start]

    def at(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Every tap at some rising times, as [time, tap]."""
        whole, fraction = np.divmod(times / self._spacing, 1)
        knots = self._knots(np.arange(whole[0], whole[-1] + 2) * self._spacing)
        before = (whole - whole[0]).astype(int)
        return knots[before] + np.diff(knots, axis=0)[before] * fraction[:, None]

    def _knots(self, times: NDArray[np.number]) -> NDArray[np.complex128]:
        turns = np.exp(2j * np.pi * (times[:, None, None] * self._shifts))
        return self._direct + (turns * self._paths).sum(axis=2)
