"""Complex samples as separate rows of I and Q, which is how vectors want them."""

import numpy as np

from ..proto.stream import Samples
from .arrays import Floats
from .jit import inner, kernel
from .vectors import (
    FLOAT_LANES,
    Vector,
    floats,
    if_less,
    largest,
    load,
    magnitude,
    maximum,
    store,
    total,
    unzip,
)

SILENCE = 2.0**-123  # the scale of samples that are all zero
_LANE_NUMBERS = np.arange(FLOAT_LANES, dtype=np.float32)


@kernel
def split(rows: Samples, low: int, high: int) -> tuple[Floats, Floats, float]:
    """I and Q of these columns, one row after another; and the largest, by which all are divided.

    So no square overflows. Two vectors of zeros follow, for loads that run past the end.
    """
    width, half = high - low, FLOAT_LANES // 2
    if low < 0 or high > rows.shape[1] or width < FLOAT_LANES:
        raise ValueError("the preamble is too near the window's edge")
    count, peaks, last = len(rows) * width, floats(SILENCE), width - FLOAT_LANES
    for row in range(len(rows)):
        for n in range(0, width, FLOAT_LANES):
            at = row * rows.shape[1] + low + min(n, last)
            sizes = maximum(magnitude(load(rows, at)), magnitude(load(rows, at + half)))
            peaks = maximum(peaks, sizes)
    planes, scale = np.empty((2, count + 2 * FLOAT_LANES), np.float32), largest(peaks)
    real, imag = planes[0], planes[1]
    for row in range(len(rows)):
        for n in range(0, width, FLOAT_LANES):
            at = row * rows.shape[1] + low + min(n, last)
            i, q = unzip(load(rows, at), load(rows, at + half))
            store(real, row * width + min(n, last), i * floats(1 / scale))
            store(imag, row * width + min(n, last), q * floats(1 / scale))
    for n in range(count, len(real), FLOAT_LANES):
        store(real, n, floats(0))
        store(imag, n, floats(0))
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
def first_lanes(count: int, first: Vector, rest: Vector) -> Vector:
    """`count` lanes of one vector, and the rest of another."""
    return if_less(load(_LANE_NUMBERS, 0), floats(count), first, rest)


@inner
def sum_of_squares(real: Floats, imag: Floats, low: int, count: int) -> float:
    squares, whole = floats(0), count & -FLOAT_LANES
    for n in range(low, low + whole, FLOAT_LANES):
        squares += load(real, n) * load(real, n) + load(imag, n) * load(imag, n)
    if whole < count:
        i, q = load(real, low + whole), load(imag, low + whole)
        squares += first_lanes(count - whole, i * i + q * q, floats(0))
    return total(squares)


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
