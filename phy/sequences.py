"""Each station's fixed sequences: its Zadoff-Chu preamble, its headers and its scrambler."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..proto.ladder import HEADER_SYMBOLS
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
def header(station: Station, number: int) -> Samples:
    """The symbols that say a `BurstFormat`'s number."""
    seed = 4 * (number + 1) + _SCRAMBLER_SEEDS[station]
    bits = none = _gold(0, HEADER_SYMBOLS)
    for bit in range(seed.bit_length()):  # each adds its own sequence, so a few give them all
        if seed >> bit & 1:
            bits = bits ^ none ^ _gold(1 << bit, HEADER_SYMBOLS)
    return (1 - 2.0 * bits).astype(np.complex64)


def scrambler(station: Station, length: int) -> NDArray[np.uint8]:
    return _gold(_SCRAMBLER_SEEDS[station], max(1 << (length - 1).bit_length(), 1024))[:length]


@cache
def _gold(seed: int, length: int) -> NDArray[np.uint8]:
    """The Gold sequence of 3GPP TS 38.211, section 5.2.1, from `c_init`."""
    discarded, first, second, words = 1600, 1, seed, []
    for _ in range(0, discarded + length, 16):  # no bit depends on the 27 before it
        words.append((first ^ second) & 0xFFFF)
        first = first >> 16 | ((first ^ first >> 3) & 0xFFFF) << 15
        second = second >> 16 | ((second ^ second >> 1 ^ second >> 2 ^ second >> 3) & 0xFFFF) << 15
    bits = np.unpackbits(np.array(words, "<u2").view(np.uint8), bitorder="little")
    return bits[discarded : discarded + length]
