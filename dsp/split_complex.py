"""Complex samples as separate rows of I and Q, which is how vectors want them."""

import numpy as np

from ..proto.stream import Samples
from .arrays import Floats
from .jit import inner, kernel
from .vectors import FLOAT_LANES, Vector, floats, largest, load, magnitude, maximum, store


@kernel
def end_to_end(rows: Samples, low: int, high: int) -> Samples:
    """These columns of each row, one row after another."""
    if len(rows) == 1:
        return rows[0, low:high]
    joined = np.empty(len(rows) * (high - low), np.complex64)
    for n in range(len(joined)):
        joined[n] = rows[n // (high - low), low + n % (high - low)]
    return joined


@kernel
def split(samples: Samples) -> tuple[Floats, Floats, float]:
    """I and Q divided by the largest of them, and that scale, so that no square overflows.

    Each row ends with two vectors of zeros, for loads that run past the end.
    """
    count, pairs = len(samples), samples.view(np.float32)
    real, imag = (
        np.zeros(count + 2 * FLOAT_LANES, np.float32),
        np.zeros(count + 2 * FLOAT_LANES, np.float32),
    )
    for n in range(count):
        real[n], imag[n] = pairs[2 * n], pairs[2 * n + 1]
    peaks = floats(1e-37)
    for n in range(0, count, FLOAT_LANES):
        peaks = maximum(peaks, maximum(magnitude(load(real, n)), magnitude(load(imag, n))))
    scale = largest(peaks)
    for n in range(0, count, FLOAT_LANES):
        store(real, n, load(real, n) * floats(1 / scale))
        store(imag, n, load(imag, n) * floats(1 / scale))
    return real, imag, scale


@inner
def correlate(real: Floats, imag: Floats, taps: Samples, lag: int) -> tuple[Vector, Vector]:
    """Σ taps[k]* · samples[lag + 2k], as I and Q vectors over this lag and those that follow."""
    direct_i = direct_q = crossed_i = crossed_q = floats(0)  # four sums hide the adder's latency
    for k in range(len(taps)):
        i, q = load(real, lag + 2 * k), load(imag, lag + 2 * k)
        tap_i, tap_q = floats(taps[k].real), floats(taps[k].imag)
        direct_i += tap_i * i
        direct_q += tap_i * q
        crossed_i += tap_q * q
        crossed_q += tap_q * i
    return direct_i + crossed_i, direct_q - crossed_q
