"""Finds the stretches of a burst that have more noise than the rest, as under another's burst.

Samples are planes [antenna and parity, I or Q, step], and their weights [parity, step].
"""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...dsp.quantiles import lower_quartile
from ...dsp.vectors import FLOAT_LANES, floats, if_less, load, magnitude, store

_BLOCK = 8  # symbols; three in a row are measured together
_LOUDER = 2.5  # times the lower quartile, which noise alone hardly reaches


@kernel
def presence(samples: Floats) -> Floats:
    """0 for an erased sample, and else 1."""
    width = samples.shape[2]
    present = np.zeros((2, width), np.float32)
    for plane in range(2 * len(samples)):
        for k in range(0, width, FLOAT_LANES):
            size, at = magnitude(load(samples, plane * width + k)), plane // 2 % 2 * width + k
            store(present, at, if_less(floats(0), size, floats(1), load(present, at)))
    return present


@kernel
def weighted(samples: Floats, weights: Floats) -> Floats:
    width = samples.shape[2]
    for plane in range(2 * len(samples)):
        for k in range(0, width, FLOAT_LANES):
            at = plane * width + k
            store(samples, at, load(samples, at) * load(weights, plane // 2 % 2 * width + k))
    return samples


@kernel
def residual_power(residual: Floats, weights: Floats, low: int, high: int) -> float:
    """At the samples whose weight is whole."""
    energy, count = np.float32(0), np.float32(1)
    for row in range(len(residual)):
        real, imag, own = residual[row, 0, low:high], residual[row, 1, low:], weights[row % 2, low:]
        for k in range(len(real)):
            usual = np.float32(own[k] == 1)
            energy, count = energy + (real[k] * real[k] + imag[k] * imag[k]) * usual, count + usual
    return float(energy / count)


@kernel
def local_weights(
    residual: Floats, present: Floats, noise: float, low: int, high: int, known: int
) -> tuple[Floats, bool]:
    """N0 over each sample's own noise; and whether that is 1 at all these steps.

    From step `known` on, the residual still holds the signal, which is no sign of more noise.
    """
    width, blocks = present.shape[1], -(-(high - low) // _BLOCK)
    sums = np.zeros((2, blocks * _BLOCK + 2 * FLOAT_LANES + _BLOCK), np.float32)  # energy, count
    for k in range(0, blocks * _BLOCK, FLOAT_LANES):
        energy = count = floats(0)
        for row in range(len(residual)):
            i, q = (
                load(residual, 2 * row * width + low + k),
                load(residual, (2 * row + 1) * width + low + k),
            )
            there = load(present, row % 2 * width + low + k)
            energy, count = energy + (i * i + q * q) * there, count + there
        store(sums, _BLOCK + k, energy)
        store(sums, sums.shape[1] + _BLOCK + k, count)
    powers, weights, even = np.empty(blocks), present.copy(), True
    for n in range(blocks):
        energy, count, near = np.float32(0), np.float32(0), sums[:, n * _BLOCK :]
        for k in range(3 * _BLOCK):
            energy, count = energy + near[0, k], count + near[1, k]
        powers[n] = energy / count if count else np.inf
        even &= count == 3 * _BLOCK * len(residual) or not 0 < n < blocks - 1
    split = max((known - low) // _BLOCK - 1, 0)
    early = lower_quartile(powers)
    late = lower_quartile(powers[split:]) if known < high else early
    for n in range(blocks):
        usual = early if n < split else late
        if powers[n] > _LOUDER * max(usual, noise):
            even, weight = False, np.float32(noise / (noise + powers[n] - usual))
            for k in range(low + n * _BLOCK, low + (n + 1) * _BLOCK):
                weights[0, k], weights[1, k] = weights[0, k] * weight, weights[1, k] * weight
    return weights, even
