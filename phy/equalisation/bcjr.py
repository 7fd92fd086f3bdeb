"""Inference on chains of signs x[i] = ±1, one in each vector lane:

    log P(x) = Σ field[i] x[i] - Σ band[i, l] x[i] x[i - l] + constant,  for l = 1 to M

A state holds the last M signs, the newest in bit 0, with 0 for +1. The forward recursion is on
logarithms, and keeps the odds of each state's two predecessors. Those carry the posterior itself
backwards, which gives the result of BCJR with nothing that can overflow.
"""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import inner, kernel
from ...dsp.vectors import (
    FLOAT_LANES,
    Vector,
    exp,
    floats,
    load,
    magnitude,
    maximum,
    minimum,
    store,
)
from ...proto.errors import InputError

MAX_CELLS = 1 << 24  # states times steps
_L = FLOAT_LANES
# These two keep products clear of subnormal numbers, which are slow.
_SUREST = 36.0  # in nats
_FLOOR = 1e-18


def check_size(steps: int, memory: int) -> None:
    if steps << memory > MAX_CELLS:
        raise InputError(
            f"a trellis of {1 << memory:,} states and {steps:,} steps is past the limit of "
            f"{MAX_CELLS:,} cells: lower --truncation or shorten the code"
        )


@kernel
def sum_product(field: Floats, band: Floats, lag: int) -> Floats:
    """Leaves the means in `field`, and the covariances in `band`.

    Returns the chances of each sign and the one `lag` before it, as [sign, 2 earlier + own, lane].
    """
    signs, states = len(field), 1 << band.shape[1] - 1
    odds = np.empty((signs, states, _L), np.float32)
    scratch, pairs = np.zeros((3, states, _L), np.float32), np.empty((signs, 4, _L), np.float32)
    _forward(field, band, scratch, odds)
    _backward(odds, scratch[2], scratch[:2], lag, field, band, pairs)
    for i in range(signs):
        for back in range(band.shape[1]):
            at, means = (i * band.shape[1] + back) * _L, load(field, max(i - back, 0) * _L)
            store(band, at, (load(band, at) if back else floats(1)) - load(field, i * _L) * means)
    return pairs


@inner
def _forward(field: Floats, band: Floats, scratch: Floats, odds: Floats) -> None:
    """Leaves the last state's posterior in `scratch[2]`."""
    lags, size = band.shape[1], odds.shape[1] * _L
    before, after, leans = scratch[0], scratch[1], scratch[2]
    for i in range(len(field)):
        lean = load(field, i * _L)
        for lag in range(1, lags):
            lean -= load(band, (i * lags + lag) * _L)
        store(leans, 0, lean)
        for lag in range(1, lags):
            flip, half = load(band, (i * lags + lag) * _L) * floats(2), _L << lag - 1
            for state in range(0, half, _L):
                store(leans, half + state, load(leans, state) + flip)
        level = load(before, 0)
        for state in range(0, size // 2, _L):
            low, high = load(before, state) - level, load(before, state + size // 2) - level
            by_low, by_high = load(leans, state), load(leans, state + size // 2)
            _merge(low + by_low, high + by_high, after, 2 * state, odds, i * size)
            _merge(low - by_low, high - by_high, after, 2 * state + _L, odds, i * size)
        before, after = after, before
    top, weight = load(before, 0), floats(0)
    for state in range(0, size, _L):
        top = maximum(top, load(before, state))
    for state in range(0, size, _L):
        store(before, state, exp(maximum(load(before, state) - top, floats(-_SUREST))))
        weight += load(before, state)
    for state in range(0, size, _L):
        store(leans, state, load(before, state) / weight)


@inner
def _merge(low: Vector, high: Vector, after: Floats, state: int, odds: Floats, at: int) -> None:
    """log(exp(low) + exp(high)), by a quartic that is right to 0.02."""
    excess = maximum(floats(0.9124) - floats(0.163) * magnitude(low - high), floats(0))
    store(after, state, maximum(low, high) + (excess * excess) * (excess * excess))
    store(odds, at + state, low - high)


@inner
def _backward(
    odds: Floats,
    posterior: Floats,
    branches: Floats,
    lag: int,
    means: Floats,
    products: Floats,
    pairs: Floats,
) -> None:
    """A branch is numbered like a state, with the oldest sign in one more bit."""
    lags, size = products.shape[1], odds.shape[1] * _L
    for i in range(len(odds) - 1, -1, -1):
        for state in range(0, size, _L):
            nats = load(odds, i * size + state)
            ratio = exp(minimum(maximum(nats, floats(-_SUREST)), floats(_SUREST)))
            from_high = load(posterior, state) / (ratio + floats(1))
            store(branches, state, from_high * ratio)
            store(branches, size + state, from_high)
        for state in range(0, size, _L):
            both = load(branches, 2 * state) + load(branches, 2 * state + _L)
            store(posterior, state, both + floats(_FLOOR))
        for back in range(lags - 1, 0, -1):  # each sums over the oldest sign left
            half, same, first, second, both = _L << back, floats(0), floats(0), floats(0), floats(0)
            for branch in range(0, half, 2 * _L):
                a, b = load(branches, branch), load(branches, branch + _L)
                c, d = load(branches, half + branch), load(branches, half + branch + _L)
                same, first, second, both = same + a, first + b, second + c, both + d
                store(branches, branch, a + c)
                store(branches, branch + _L, b + d)
            store(products, (i * lags + back) * _L, same + both - first - second)
            if back == lag:
                store(pairs, 4 * i * _L, same)
                store(pairs, (4 * i + 1) * _L, first)
                store(pairs, (4 * i + 2) * _L, second)
                store(pairs, (4 * i + 3) * _L, both)
        store(means, i * _L, load(branches, 0) - load(branches, _L))
