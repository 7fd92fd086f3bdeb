"""Complex samples as separate rows of I and Q, which is how vectors want them."""

import numpy as np

from ..proto.stream import Samples
from .arrays import Floats
from .jit import inner, kernel
from .vectors import FLOAT_LANES, Vector, floats, largest, load, magnitude, maximum, store


@kernel
def split(rows: Samples, low: int, high: int) -> tuple[Floats, Floats, float]:
    """I and Q of these columns, one row after another; and the largest, by which all are divided.

    So no square overflows. Two vectors of zeros follow, for loads that run past the end.
    """
    if low < 0 or high > rows.shape[1]:
        raise ValueError("the preamble is too near the window's edge")
    width = high - low
    count = len(rows) * width
    planes = np.zeros((2, count + 2 * FLOAT_LANES), np.float32)
    real, imag = planes[0], planes[1]
    for row in range(len(rows)):
        samples, i, q = rows[row, low:], real[row * width :], imag[row * width :]
        for n in range(width):
            i[n], q[n] = samples[n].real, samples[n].imag
    peaks = floats(1e-37)
    for n in range(0, count, FLOAT_LANES):
        peaks = maximum(peaks, maximum(magnitude(load(real, n)), magnitude(load(imag, n))))
    scale = largest(peaks)
    for n in range(0, count, FLOAT_LANES):
        store(real, n, load(real, n) * floats(1 / scale))
        store(imag, n, load(imag, n) * floats(1 / scale))
    return real, imag, scale


@inner
def correlate(
    real: Floats, imag: Floats, taps: Samples, lag: int, step: int
) -> tuple[Vector, Vector]:
    """Σ taps[k]* · samples[lag + step·k], as vectors of I and Q over this lag and the next ones."""
    direct_i = direct_q = crossed_i = crossed_q = floats(0)  # four sums hide the adder's latency
    for k in range(len(taps)):
        i, q = load(real, lag + step * k), load(imag, lag + step * k)
        tap_i, tap_q = floats(taps[k].real), floats(taps[k].imag)
        direct_i += tap_i * i
        direct_q += tap_i * q
        crossed_i += tap_q * q
        crossed_q += tap_q * i
    return direct_i + crossed_i, direct_q - crossed_q


@inner
def argmax(values: Floats, low: int, high: int) -> int:
    """Where the first of the largest of `values[low:high]` is."""
    tops, n = floats(values[low]), low
    while n + FLOAT_LANES <= high:
        tops, n = maximum(tops, load(values, n)), n + FLOAT_LANES
    top = largest(tops)
    for rest in range(n, high):
        top = max(top, values[rest])
    while values[low] < top:
        low += 1
    return low
