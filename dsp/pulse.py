"""The root-raised-cosine pulse, and the raised cosine that it becomes after the matched filter.

Time is in symbols throughout.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_SPAN = 48


def pulse_span(rolloff: float) -> int:
    """How many symbols each side of its peak the pulse is kept for. Its tails fall as 1/(βt²)."""
    return min(MAX_SPAN, math.ceil(8 / math.sqrt(max(rolloff, 1e-6))))


def root_raised_cosine(time: ArrayLike, rolloff: float) -> NDArray[np.float64]:
    """The unit-energy pulse p'(t), written as three sincs so that no point is singular.

    >>> round(float(root_raised_cosine(0.25, 1.0)), 9)
    1.0
    """
    t = np.asarray(time, dtype=np.float64)
    return (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * (
        np.cos(np.pi * (t + 0.25)) * np.sinc(rolloff * t + 0.25)
        + np.cos(np.pi * (t - 0.25)) * np.sinc(rolloff * t - 0.25)
    )


def raised_cosine(time: ArrayLike, rolloff: float) -> NDArray[np.float64]:
    """The pulse's autocorrelation p(t): 1 at zero, and 0 at every other whole symbol.

    >>> round(float(raised_cosine(0.5, 1.0)), 9)
    0.5
    """
    t = np.asarray(time, dtype=np.float64)
    return np.sinc(t) * (np.pi / 4) * (np.sinc(rolloff * t + 0.5) + np.sinc(rolloff * t - 0.5))


@cache
def half_symbol_pulse(rolloff: float) -> NDArray[np.float64]:
    """p(t) at t = 0, 1/2, 1, ..., for as long as it matters.

    >>> half_symbol_pulse(1.0).round(9).tolist()
    [1.0, 0.5]
    """
    values = raised_cosine(np.arange(pulse_span(rolloff) + 1) / 2, rolloff)
    return values[: np.flatnonzero(np.abs(values) > 2e-3)[-1] + 1]


def curvature(rolloff: float) -> float:
    """-p''(0): how sharply the raised cosine falls away from its peak."""
    return math.pi**2 / 3 + rolloff**2 * (math.pi**2 - 8)


def timing_bound(esn0: float, length: int, rolloff: float) -> float:
    """The Cramer-Rao bound, in symbols squared, on one arrival time from `length` known symbols.

    `esn0` is linear. The misalignment is a difference of two arrivals, so its bound is the sum.
    """
    return 1 / (2 * length * esn0 * curvature(rolloff))
