"""Inference on a chain of signs x[i] = ±1, each coupled to the M before it:

    log P(x) = Σ field[i] x[i] + Σ coupling[i, l] x[i] x[i - 1 - l] + constant

Any Gaussian channel with short memory takes this form once its squared distance is multiplied
out, whitened or not. A state holds the last M signs, the newest in bit 0, with 0 for +1.
Couplings that reach before the first sign must be zero.
"""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Reals
from ...dsp.jit import kernel
from ...proto.errors import InputError

MAX_CELLS = 1 << 24  # states times steps; each takes 8 bytes
# Sum-product works on probabilities, so |field| + Σ|coupling| must stay within this at each step.
MAX_METRIC = 340.0


@dataclass(frozen=True, slots=True)
class Moments:
    means: Reals  # [i]: E x[i]
    products: Reals  # [i, l]: E x[i] x[i - 1 - l]


def check_size(steps: int, memory: int) -> None:
    if steps << memory > MAX_CELLS:
        raise InputError(
            f"a trellis of {1 << memory:,} states and {steps:,} steps is past the limit of "
            f"{MAX_CELLS:,} cells: lower --truncation or shorten the code"
        )


def sum_product(field: Reals, coupling: Reals) -> Moments:
    """The exact posterior moments, by the forward-backward (BCJR) recursion."""
    steps, memory = coupling.shape
    moments = Moments(np.empty(steps), np.empty((steps, memory)))
    # A tuple's length is part of its type, so numba compiles the loops for this very memory.
    _forward_backward(
        np.exp(_exponents(field, coupling)), (0,) * memory, moments.means, moments.products
    )
    return moments


@kernel
def _exponents(field: Reals, coupling: Reals) -> Reals:
    """Per step: the metric with every sign +1, then the change when one sign flips."""
    steps, memory = coupling.shape
    exponents = np.empty((steps, memory + 2))
    for i in range(steps):
        total = field[i]
        for lag in range(memory):
            total += coupling[i, lag]
            exponents[i, 2 + lag] = -2 * coupling[i, lag]
        exponents[i, 0], exponents[i, 1] = total, -2 * field[i]
    return exponents


@kernel
def _forward_backward(factors: Reals, lags: tuple[int, ...], means: Reals, products: Reals) -> None:
    steps, memory = len(factors), len(lags)
    states = 1 << memory
    half, last = states // 2, states - 1
    floor = 1e-150  # keeps clear of subnormal numbers, which are slow
    plus = np.empty((steps, states))  # the weight of +1 from each state
    forward = np.empty((steps + 1, states))
    for state in range(states):
        forward[0, state] = 1
    for i in range(steps):
        plus[i, 0] = factors[i, 0]
        for lag in range(memory):
            for state in range(1 << lag):
                plus[i, state + (1 << lag)] = plus[i, state] * factors[i, 2 + lag]
        # Flipping every sign changes only the field's term, which gives the weight of -1.
        flip, total = factors[i, 1], 0.0
        for state in range(half):
            low, high = forward[i, state], forward[i, state + half]
            to_plus = low * plus[i, state] + high * plus[i, state + half]
            to_minus = (low * plus[i, last - state] + high * plus[i, half - 1 - state]) * flip
            forward[i + 1, 2 * state], forward[i + 1, 2 * state + 1] = to_plus, to_minus
            total += to_plus + to_minus
        for state in range(states):
            forward[i + 1, state] = forward[i + 1, state] / total + floor

    backward, earlier, lean = np.ones(states), np.empty(states), np.empty(states)
    for i in range(steps - 1, -1, -1):
        flip, total, evidence, mean = factors[i, 1], 0.0, 0.0, 0.0
        for state in range(states):
            by_plus = plus[i, state] * backward[2 * state & last]
            by_minus = plus[i, last - state] * flip * backward[(2 * state & last) + 1]
            earlier[state] = by_plus + by_minus
            lean[state] = forward[i, state] * (by_plus - by_minus)
            total += earlier[state]
            evidence += forward[i, state] * earlier[state]
            mean += lean[state]
        means[i] = mean / evidence
        for lag in range(memory):
            product = 0.0
            for state in range(states):
                product += -lean[state] if state >> lag & 1 else lean[state]
            products[i, lag] = product / evidence
        for state in range(states):
            backward[state] = earlier[state] / total + floor


@kernel
def viterbi(field: Reals, coupling: Reals) -> Reals:
    """The most likely signs."""
    steps, memory = coupling.shape
    states = 1 << memory
    half = states // 2
    came_from_high = np.empty((steps, states), np.bool_)
    best, following, plus = np.zeros(states), np.empty(states), np.empty(states)
    for i in range(steps):
        plus[0] = field[i] + coupling[i].sum()
        for lag in range(memory):
            for state in range(1 << lag):
                plus[state + (1 << lag)] = plus[state] - 2 * coupling[i, lag]
        for state in range(states):
            low, sign = state >> 1, 1 - 2 * (state & 1)
            by_low = best[low] + sign * plus[low]
            by_high = best[low + half] + sign * plus[low + half]
            came_from_high[i, state] = by_high > by_low
            following[state] = max(by_low, by_high)
        best, following = following, best
    signs, state = np.empty(steps), int(best.argmax())
    for i in range(steps - 1, -1, -1):
        signs[i] = 1 - 2 * (state & 1)
        state = (state >> 1) + half * came_from_high[i, state]
    return signs
