"""Solves a symmetric positive-definite band matrix, and finds its inverse within the band.

A band is [row, offset], with the diagonal at offset 0 and a width of whole vectors.
"""

import numpy as np

from .arrays import Floats
from .jit import kernel
from .vectors import FLOAT_LANES, floats, load, store, total


@kernel
def solve(band: Floats, loads: Floats, right: Floats, reach: int) -> tuple[Floats, Floats]:
    """For band + diag(loads): the solution, and the inverse as [row, width + offset].

    `band` is positive semi-definite, with nothing past offset `reach`. The method is LDLᵀ and
    then Takahashi's recursion, each of rows · reach² steps.
    """
    rows, width = band.shape
    factor = np.zeros((rows + width, 2 * width), np.float32)  # zeros follow each row and the last
    x, scales = np.zeros(rows + 2 * width, np.float32), np.empty(rows, np.float32)
    for i in range(rows):
        for n in range(0, width, FLOAT_LANES):
            store(factor, 2 * width * i + n, load(band, width * i + n))
        x[i] = right[i]
    for i in range(rows):
        # A band that was cut short may be a little indefinite.
        scales[i] = scale = np.float32(1) / (max(factor[i, 0], np.float32(0)) + loads[i])
        for j in range(1, reach + 1):
            ratio = factor[i, j] * scale
            x[i + j] -= ratio * x[i]
            for n in range(0, reach + 1 - j, FLOAT_LANES):
                at, row = 2 * width * (i + j) + n, load(factor, 2 * width * i + j + n)
                store(factor, at, load(factor, at) - floats(ratio) * row)

    inverse = np.zeros((rows + width + 1, 2 * width), np.float32)
    for i in range(rows - 1, -1, -1):
        middle, scale = (2 * i + 1) * width, floats(-scales[i])
        solved = explained = floats(0)
        for n in range(1, reach + 1, FLOAT_LANES):
            row = floats(0)
            for j in range(reach, 0, -1):
                row += floats(factor[i, j]) * load(inverse, middle + (2 * width - 1) * j + n)
            ratios = load(factor, 2 * width * i + n) * scale
            solved += ratios * load(x, i + n)
            explained += ratios * row * scale
            store(inverse, middle + n, row * scale)
        x[i] = x[i] * scales[i] + total(solved)
        inverse[i, width] = scales[i] + total(explained)
        for j in range(1, reach + 1):
            inverse[i + j, width - j] = inverse[i, width + j]
        inverse[i, width + reach + 1 :] = inverse[i + 1, 0] = 0  # the last vector ran over
    return x[:rows], inverse[:rows]
