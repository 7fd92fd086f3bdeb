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
    pitch, column, sums = (
        lags * _L,
        np.empty((lags, _L), np.float32),
        np.empty((lags, _L), np.float32),
    )
    for i in range(rows):
        reach, own = min(lags - 1, i), i * pitch
        pivot, solved = load(band, own), load(right, i * _L)
        for lag in range(reach, 0, -1):
            entry, earlier = load(band, own + lag * _L), own - lag * pitch
            for further in range(reach, lag, -1):
                entry -= load(sums, further * _L) * load(band, earlier + (further - lag) * _L)
            store(sums, lag * _L, entry)
            ratio = entry * load(band, earlier)
            store(band, own + lag * _L, ratio)
            pivot, solved = pivot - ratio * entry, solved - ratio * load(right, (i - lag) * _L)
        # A band that was cut short may be a little indefinite.
        store(band, own, floats(1) / (maximum(pivot, zero) + load(loads, i * _L)))
        store(right, i * _L, solved)

    for j in range(rows - 1, -1, -1):
        reach, own = min(lags - 1, rows - 1 - j), j * pitch
        variance = load(band, own)
        solved = load(right, j * _L) * variance
        for lag in range(1, reach + 1):
            later = own + lag * pitch
            ratio = load(band, later + lag * _L)
            product, solved = (
                ratio * load(band, later),
                solved - ratio * load(right, (j + lag) * _L),
            )
            store(column, lag * _L, ratio)
            for nearer in range(1, lag):
                entry = load(band, later + (lag - nearer) * _L)
                product += entry * load(column, nearer * _L)
                store(sums, nearer * _L, load(sums, nearer * _L) + entry * ratio)
            store(sums, lag * _L, product)
        for lag in range(1, reach + 1):
            variance += load(sums, lag * _L) * load(column, lag * _L)
            store(band, own + lag * (pitch + _L), zero - load(sums, lag * _L))
        store(band, own, variance)
        store(right, j * _L, solved)
