"""Each station's two fixed sequences: its Zadoff-Chu preamble and its scrambler."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples, Station

_SCRAMBLER_SEEDS: dict[Station, int] = {"A": 1, "B": 2, "R": 3}


def zadoff_chu(station: Station, length: int) -> Samples:
    """The paper's z_A or z_B, or the relay's conjugate. A's is B's, delayed by half its length."""
    n = np.arange(length)
    root = np.exp(-1j * np.pi * n * (n + length % 2) / length).astype(np.complex64)
    return {"A": np.roll(root, length // 2), "B": root, "R": root.conj()}[station]


def preamble(station: Station, length: int, guard: int) -> Samples:
    """The sequence between a cyclic prefix and a cyclic suffix of `guard` symbols each."""
    return zadoff_chu(station, length)[np.arange(-guard, length + guard) % length]


@cache
def scrambler(station: Station, length: int) -> NDArray[np.uint8]:
    """The Gold sequence of 3GPP TS 38.211, section 5.2.1, from the station's `c_init`."""
    discarded, first, second = 1600, 1, _SCRAMBLER_SEEDS[station]
    bits = np.empty(discarded + length, np.uint8)
    for n in range(len(bits)):
        bits[n] = (first ^ second) & 1
        first = first >> 1 | ((first & 0b1001).bit_count() & 1) << 30
        second = second >> 1 | ((second & 0b1111).bit_count() & 1) << 30
    return bits[discarded:]
