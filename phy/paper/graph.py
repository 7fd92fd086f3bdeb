"""Exact inference on the paper's clustered factor graph (Figs. 10, 16), in the log domain.

Observation i is Σ taps[i, l] b[l] in white noise, over a cluster of L signs b. The first `shared`
of them are a shift register: the next cluster drops b[0] and takes one new sign. Any others belong
to this cluster alone. Bit l of a cluster's index is b[l], with 0 for +1.

Unlike `equalisation.bcjr`, this holds at any Es/N0, and spends no states on a cluster's own signs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Complexes, Reals
from ...dsp.jit import inner, kernel

# log(1 + exp(-x)), which straight lines between these entries give to within 1e-6.
_ENTRIES_PER_NAT = 256
_CORRECTION = np.log1p(np.exp(-np.arange(17 * _ENTRIES_PER_NAT) / _ENTRIES_PER_NAT))
_IMPOSSIBLE = -1e300


@dataclass(frozen=True, slots=True)
class Graph:
    observations: Complexes  # [i]
    taps: Complexes  # [i, l]
    shared: int

    def pairs(self, noise: float, positions: tuple[int, int], stride: int, viterbi: bool) -> Reals:
        """log P(b[p], b[q] | all observations) + a constant, for every `stride`-th cluster.

        The result is [cluster, bit p, bit q]: (43) to (49), with exp(-|e|² / N0) in (43).
        With `viterbi` every sum is a maximum, so each cluster's best pair lies on the most likely
        sequence, as in (40).
        """
        clusters = np.arange(1 << self.taps.shape[1])
        labels = 2 * (clusters >> positions[0] & 1) + (clusters >> positions[1] & 1)
        correction = _CORRECTION[:0] if viterbi else _CORRECTION
        scale = noise**-0.5
        return _propagate(
            self.observations * scale, self.taps * scale, self.shared, labels, stride, correction
        ).reshape(-1, 2, 2)


@kernel
def _propagate(
    observations: Complexes,
    taps: Complexes,
    shared: int,
    labels: NDArray[np.int64],
    stride: int,
    correction: Reals,
) -> Reals:
    count, states = len(observations), 1 << (shared - 1)
    last = states - 1
    errors = np.empty(len(labels), np.complex128)
    metrics = np.empty(len(labels))

    forward = np.full((count + 1, states), _IMPOSSIBLE)
    forward[0] = 0
    for i in range(count):  # (44) and (45)
        _fill_metrics(observations[i], taps[i], errors, metrics)
        before, after = forward[i], forward[i + 1]
        for cluster in range(len(labels)):
            weight = before[cluster & last] + metrics[cluster]
            after[cluster >> 1 & last] = _add(after[cluster >> 1 & last], weight, correction)
        _normalise(after)

    pairs = np.full((-(-count // stride), 4), _IMPOSSIBLE)
    backward, earlier = np.zeros(states), np.empty(states)
    for i in range(count - 1, -1, -1):  # (46) and (47)
        _fill_metrics(observations[i], taps[i], errors, metrics)
        earlier[:] = _IMPOSSIBLE
        for cluster in range(len(labels)):
            metrics[cluster] += backward[cluster >> 1 & last]
            earlier[cluster & last] = _add(earlier[cluster & last], metrics[cluster], correction)
        if i % stride == 0:  # (48) and (49)
            before, pair = forward[i], pairs[i // stride]
            for cluster in range(len(labels)):
                weight = before[cluster & last] + metrics[cluster]
                pair[labels[cluster]] = _add(pair[labels[cluster]], weight, correction)
        _normalise(earlier)
        backward, earlier = earlier, backward
    return pairs


@inner
def _fill_metrics(observation: complex, taps: Complexes, errors: Complexes, metrics: Reals) -> None:
    """Equation (43) for every value of one cluster."""
    errors[0] = observation - taps.sum()
    for position in range(len(taps)):
        flip = 2 * taps[position]
        for cluster in range(1 << position):
            errors[cluster + (1 << position)] = errors[cluster] + flip
    for cluster in range(len(metrics)):
        metrics[cluster] = -(errors[cluster].real ** 2 + errors[cluster].imag ** 2)


@kernel
def _add(a: float, b: float, correction: Reals) -> float:
    """log(exp(a) + exp(b)), or with no `correction` the larger."""
    at = abs(a - b) * _ENTRIES_PER_NAT
    if not at < len(correction) - 1:
        return max(a, b)
    entry = int(at)
    low, high = correction[entry], correction[entry + 1]
    return max(a, b) + low + (at - entry) * (high - low)


@kernel
def _normalise(message: Reals) -> None:
    top = _IMPOSSIBLE
    for value in message:
        top = max(top, value)
    for state in range(len(message)):
        message[state] -= top
