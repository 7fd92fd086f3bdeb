"""Fits samples into the range of a converter."""

import logging

import numpy as np

from ..proto.stream import Samples

log = logging.getLogger(__name__)


class Limiter:
    """Scales `full_scale` to 1 and clips I and Q at `ceiling`, but never in silence."""

    def __init__(self, full_scale: float, name: str, ceiling: float = 1.0) -> None:
        self._full_scale, self._ceiling = full_scale, ceiling
        self._name = name
        self._warned = False

    def __call__(self, samples: Samples) -> Samples:
        parts = np.ascontiguousarray(samples, np.complex64).view(np.float32) / self._full_scale
        peak = float(np.abs(parts).max(initial=0))
        if peak > 1 and not self._warned:
            self._warned = True
            log.warning(
                "%s: clipping a peak of %.3g; raise --full-scale from %g",
                self._name,
                peak * self._full_scale,
                self._full_scale,
            )
        return parts.clip(-self._ceiling, self._ceiling).view(np.complex64)
