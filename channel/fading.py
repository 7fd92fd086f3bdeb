"""Flat fading with Clarke's Doppler spectrum."""

import math

import numpy as np

from ..proto.stream import Samples

_PATHS = 64
_KNOTS_PER_CYCLE = 64  # straight lines between them are right to -60 dB
_MAX_KNOT_SPACING = 1024


class Fading:
    """One draw of a fading gain with unit mean power, as a function of the sample count.

    `k_factor` is direct over scattered power (0 is Rayleigh) and `doppler` is in cycles a sample.
    The scattered part is a sum of equal paths from all around, so its autocorrelation at lag n is
    J0(2 pi doppler n). Without Doppler it is one Gaussian number.
    """

    def __init__(self, k_factor: float, doppler: float, rng: np.random.Generator) -> None:
        self._direct = math.sqrt(k_factor / (k_factor + 1))
        scattered = math.sqrt(1 / (k_factor + 1))
        if doppler == 0:
            self._paths = scattered * rng.normal(0, math.sqrt(0.5), 2).view(np.complex128)
            self._shifts = np.zeros(1)
            self._spacing = _MAX_KNOT_SPACING
            return
        self._paths = scattered / math.sqrt(_PATHS) * np.exp(2j * np.pi * rng.random(_PATHS))
        # One path in each slice of the half circle: no two share a shift, and none is left out.
        self._shifts = doppler * np.cos(np.pi * (np.arange(_PATHS) + rng.random(_PATHS)) / _PATHS)
        self._spacing = max(1, int(min(_MAX_KNOT_SPACING, 1 / (_KNOTS_PER_CYCLE * doppler))))

    def over(self, start: int, end: int) -> Samples:
        first, skip = divmod(start, self._spacing)
        times = np.arange(first, end // self._spacing + 2) * self._spacing
        turns = np.exp(2j * np.pi * np.outer(times, self._shifts))
        knots = (self._direct + (turns * self._paths).sum(axis=1)).astype(np.complex64)
        ramp = (np.arange(self._spacing) / self._spacing).astype(np.complex64)
        lines = np.diff(knots)[:, None] * ramp
        lines += knots[:-1, None]
        return lines.ravel()[skip : skip + end - start]
