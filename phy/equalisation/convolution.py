"""The channel's filter and its transposes, for symbols through taps half a symbol apart.

Samples are [antenna, parity, symbol], so that every loop runs over neighbours in memory. Through
tap l, symbol k reaches sample 2k + l + `lead`.
"""

import numpy as np

from ...dsp.arrays import Complexes
from ...dsp.jit import kernel
from ...proto.stream import Samples


@kernel
def subtract(samples: Samples, taps: Complexes, sent: Samples) -> Samples:
    """`samples` less what is `sent` [station, symbol] through `taps` [station, antenna, tap]."""
    rest = samples.copy()
    for station, antenna, tap in np.ndindex(taps.shape):
        gain, symbols = np.complex64(taps[station, antenna, tap]), sent[station]
        row = rest[antenna, tap % 2, tap // 2 :]
        for k in range(len(symbols)):
            row[k] -= gain * symbols[k]
    return rest


@kernel
def match(samples: Samples, taps: Complexes, lead: int, low: int, high: int) -> Samples:
    """[station, symbol]: the filter matched to the taps, at these symbols."""
    matched = np.zeros((len(taps), high - low), np.complex64)
    for station, antenna, tap in np.ndindex(taps.shape):
        gain, sums = np.complex64(taps[station, antenna, tap]).conjugate(), matched[station]
        row = samples[antenna, (tap + lead) % 2, (tap + lead) // 2 + low :]
        for k in range(len(sums)):
            sums[k] += gain * row[k]
    return matched


@kernel
def correlate(samples: Samples, sent: Samples, lead: int, count: int) -> Complexes:
    """[station, antenna, tap]: the correlation with what is `sent`, at `count` taps."""
    sums = np.empty((len(sent), len(samples), count), np.complex128)
    for station, antenna, tap in np.ndindex(sums.shape):
        total, symbols = np.complex64(0), sent[station]
        row = samples[antenna, (tap + lead) % 2, (tap + lead) // 2 :]
        for k in range(len(symbols)):
            total += symbols[k].conjugate() * row[k]
        sums[station, antenna, tap] = total
    return sums
