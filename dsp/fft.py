"""The discrete Fourier transform of a vector of sequences at once, one in each lane."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..proto.stream import Samples
from .arrays import Floats, Integers
from .jit import inner
from .vectors import FLOAT_LANES, floats, load, store


class Plan(NamedTuple):
    twiddles: Samples
    places: Integers  # [bin]: where in the rows `transform` leaves its vector


@cache
def plan(size: int) -> Plan:
    """`size` is a power of two."""
    rows = np.arange(size).reshape([2] * (size.bit_length() - 1)).T.ravel()  # with bits reversed
    twiddles = np.exp(-2j * np.pi * np.arange(size // 2) / size).astype(np.complex64)
    return Plan(twiddles, FLOAT_LANES * rows)


@inner
def transform(real: Floats, imag: Floats, twiddles: Samples) -> None:
    """In place, by decimation in frequency. Both are [sample and lane], flat."""
    end, stride = 2 * len(twiddles) * FLOAT_LANES, 1
    while stride <= len(twiddles):
        half = end // (2 * stride)
        for low in range(0, end, 2 * half):
            k = 0
            for n in range(low, low + half, FLOAT_LANES):
                a, b, c, d = (
                    load(real, n),
                    load(imag, n),
                    load(real, n + half),
                    load(imag, n + half),
                )
                cos, sin = floats(twiddles[k].real), floats(twiddles[k].imag)
                store(real, n, a + c)
                store(imag, n, b + d)
                store(real, n + half, cos * (a - c) - sin * (b - d))
                store(imag, n + half, cos * (b - d) + sin * (a - c))
                k += stride
        stride *= 2
