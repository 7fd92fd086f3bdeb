"""Finds the stretches of a burst that have more noise than the rest, as under another's burst."""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...proto.stream import Samples

_BLOCK = 8  # symbols; three in a row are measured together
_LOUDER = 2.5  # times the lower quartile, which noise alone hardly reaches


@kernel
def local_weights(residual: Samples, present: Floats, noise: float) -> Floats:
    """[parity, symbol]: N0 over each sample's own noise, for a residual [antenna, parity, symbol].

    `present` is 0 for an erased sample, and else 1.
    """
    blocks = -(-present.shape[1] // _BLOCK)
    energies, counts = np.zeros(blocks + 2), np.zeros(blocks + 2)
    for antenna, parity, k in np.ndindex(residual.shape):
        sample = residual[antenna, parity, k]
        energies[1 + k // _BLOCK] += sample.real**2 + sample.imag**2
        counts[1 + k // _BLOCK] += present[parity, k]
    powers, known = np.zeros(blocks), np.zeros(blocks, np.bool_)
    for n in range(blocks):
        count = counts[n] + counts[n + 1] + counts[n + 2]
        powers[n] = (energies[n] + energies[n + 1] + energies[n + 2]) / max(count, 1)
        known[n] = count > 0
    usual, weights = _lower_quartile(powers[known]), present.copy()
    for n in range(blocks):
        if powers[n] > _LOUDER * max(usual, noise):
            weights[:, n * _BLOCK : (n + 1) * _BLOCK] *= noise / (noise + powers[n] - usual)
    return weights


@kernel
def _lower_quartile(values: np.ndarray) -> float:
    """To a hundredth of the mean, by bisection."""
    low, high = 0.0, 2 * values.sum() / max(len(values), 1)
    for _ in range(12):
        middle, below = (low + high) / 2, 0
        for value in values:
            below += value < middle
        low, high = (middle, high) if 4 * below < len(values) else (low, middle)
    return high
