"""Solves symmetric positive-definite band matrices, one in each vector lane.

A band is [row, lag, lane], for the entry that many columns left of the diagonal.
"""

import numpy as np

from .arrays import Floats
from .jit import kernel
from .vectors import FLOAT_LANES, floats, load, maximum, store

_L = FLOAT_LANES


@kernel
def solve(band: Floats, loads: Floats, right: Floats) -> None:
    """For band + diag(loads): leaves the solution in `right`, and the inverse's band in `band`.

    The method is LDLᵀ and then Takahashi's recursion, each of rows · lags² / 2 steps.
    """
    rows, lags, zero = len(band), band.shape[1], floats(0)
    pitch = lags * _L
    column, sums = np.empty(pitch, np.float32), np.empty(pitch, np.float32)
    # Inner loops take two lags at once, as loads are what limits them.
    for i in range(rows):
        reach, own = min(lags - 1, i), i * pitch
        pivot, solved = load(band, own), load(right, i * _L)
        for lag in range(reach + reach % 2, 0, -2):
            far, near = own - min(lag, reach) * pitch, own - (lag - 1) * pitch
            first = load(band, own + lag * _L) if lag <= reach else zero
            second = load(band, own + (lag - 1) * _L)
            for further in range(reach, lag, -1):
                entry, at = load(sums, further * _L), (further - lag) * _L
                first -= entry * load(band, far + at)
                second -= entry * load(band, near + at + _L)
            if lag <= reach:
                second -= first * load(band, near + _L)
                store(sums, lag * _L, first)
                ratio = first * load(band, far)
                store(band, own + lag * _L, ratio)
                pivot, solved = pivot - ratio * first, solved - ratio * load(right, (i - lag) * _L)
            store(sums, (lag - 1) * _L, second)
            ratio = second * load(band, near)
            store(band, own + (lag - 1) * _L, ratio)
            pivot, solved = pivot - ratio * second, solved - ratio * load(right, (i - lag + 1) * _L)
        # A band that was cut short may be a little indefinite.
        store(band, own, floats(1) / (maximum(pivot, zero) + load(loads, i * _L)))
        store(right, i * _L, solved)

    for j in range(rows - 1, -1, -1):
        reach, own = min(lags - 1, rows - 1 - j), j * pitch
        variance = load(band, own)
        solved = load(right, j * _L) * variance
        for lag in range(1, reach + 1):
            ratio = load(band, own + lag * (pitch + _L))
            store(column, lag * _L, ratio)
            store(sums, lag * _L, ratio * load(band, own + lag * pitch))
            solved -= ratio * load(right, (j + lag) * _L)
        for lag in range(2 + reach % 2, reach + 1, 2):
            far, near = own + lag * (pitch + _L), own + (lag - 1) * (pitch + _L)
            by_far, by_near = load(column, lag * _L), load(column, (lag - 1) * _L)
            between = load(band, far - (lag - 1) * _L)
            first, second = between * by_near, between * by_far
            for at in range(_L, (lag - 1) * _L, _L):
                a, b, ratio = load(band, far - at), load(band, near - at), load(column, at)
                first, second = first + a * ratio, second + b * ratio
                store(sums, at, load(sums, at) + a * by_far + b * by_near)
            store(sums, lag * _L, load(sums, lag * _L) + first)
            store(sums, (lag - 1) * _L, load(sums, (lag - 1) * _L) + second)
        for lag in range(1, reach + 1):
            variance += load(sums, lag * _L) * load(column, lag * _L)
            store(band, own + lag * (pitch + _L), zero - load(sums, lag * _L))
        store(band, own, variance)
        store(right, j * _L, solved)
