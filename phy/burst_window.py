"""A stretch of the matched filter's output, and the resampler that reads between its samples."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..dsp.polyphase import Polyphase
from ..dsp.pulse import raised_cosine
from ..proto.stream import Samples

RESAMPLER_REACH = 8


class Window:
    """Two samples a symbol, scaled to a peak near 1 so that the stream's own scale never matters.

    Times are in symbols from its first sample. `rows` has every antenna, and `samples` the first.
    """

    def __init__(self, samples: Samples) -> None:
        rows = np.ascontiguousarray(samples).reshape(-1, samples.shape[-1])
        peak = float(np.abs(rows.view(np.float32)).max())
        self.scale = peak if peak > 1e-37 else 1.0
        self.rows: Samples = rows * np.float32(1 / self.scale)
        self.samples: Samples = self.rows[0]

    def symbols(self, time: float, count: int, rolloff: float) -> Samples:
        """The output at `time`, and at each whole symbol after it."""
        return resampler(rolloff)(self.samples, 2 * time, 2, count)


@cache
def resampler(rolloff: float, reach: int = RESAMPLER_REACH) -> Polyphase:
    """The least-squares interpolator for a raised-cosine spectrum at two samples a symbol.

    At roll-off 1 the band is full, and a sinc of this length would err far more.
    """

    def taps(lags: NDArray[np.float64]) -> NDArray[np.float64]:
        covariance = raised_cosine((lags[0][:, None] - lags[0]) / 2, rolloff)
        loaded = covariance + 1e-6 * np.eye(len(covariance))
        return np.linalg.solve(loaded, raised_cosine(lags / 2, rolloff).T).T.astype(np.float64)

    return Polyphase(taps, reach, phases=512)
