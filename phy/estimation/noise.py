"""Finds the stretches of a burst that have more noise than the rest, as under another's burst."""

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...dsp.quantiles import lower_quartile
from ...proto.stream import Samples

_BLOCK = 8  # symbols; three in a row are measured together
_LOUDER = 2.5  # times the lower quartile, which noise alone hardly reaches


@kernel
def local_weights(residual: Samples, present: Floats, noise: float, known: int) -> Floats:
    """[parity, symbol]: N0 over each sample's own noise, for a residual [antenna, parity, symbol].

    `present` is 0 for an erased sample, and else 1. From symbol `known` on, the residual still
    holds the signal, which is no sign of more noise.
    """
    blocks = -(-present.shape[1] // _BLOCK)
    energies, counts = np.zeros(blocks + 2), np.zeros(blocks + 2)
    for antenna, parity, k in np.ndindex(residual.shape):
        sample = residual[antenna, parity, k]
        energies[1 + k // _BLOCK] += sample.real**2 + sample.imag**2
        counts[1 + k // _BLOCK] += present[parity, k]
    powers, weights = np.empty(blocks), present.copy()
    for n in range(blocks):
        count = counts[n] + counts[n + 1] + counts[n + 2]
        powers[n] = (energies[n] + energies[n + 1] + energies[n + 2]) / count if count else np.inf
    split = max(known // _BLOCK - 1, 0)
    early = lower_quartile(powers)
    late = lower_quartile(powers[split:]) if known < present.shape[1] else early
    for parity, k in np.ndindex(weights.shape):
        usual = early if k // _BLOCK < split else late
        if powers[k // _BLOCK] > _LOUDER * max(usual, noise):
            weights[parity, k] *= noise / (noise + powers[k // _BLOCK] - usual)
    return weights
