"""Stations, and the numbered sample streams between them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Node = Literal["A", "B"]
Station = Literal["A", "B", "R"]
NODES: tuple[Node, Node] = ("A", "B")
STATIONS: tuple[Station, Station, Station] = ("A", "B", "R")
PEER: dict[Node, Node] = {"A": "B", "B": "A"}
MAX_ANTENNAS = 4

Samples = NDArray[np.complex64]


def silence(count: int, antennas: int) -> Samples:
    return np.zeros(count if antennas == 1 else (count, antennas), np.complex64)


def first_antennas(samples: Samples, antennas: int) -> Samples:
    """A view of those, in the shape that a stream of so many has."""
    if samples.ndim == 1:
        return samples
    return samples[:, 0] if antennas == 1 else samples[:, :antennas]


def is_silent(samples: Samples) -> bool:
    """Many times quicker than `not samples.any()`."""
    return not np.count_nonzero(np.ascontiguousarray(samples).view(np.uint32))


@dataclass(frozen=True, slots=True)
class Chunk:
    """A stretch of a stream. `start` counts samples on the station's own clock.

    `samples` has one axis with one antenna, and is [sample, antenna] with more.
    """

    start: int
    samples: Samples

    def __post_init__(self) -> None:
        if not isinstance(self.start, int | np.integer):
            raise InputError(f"a chunk's start is a whole number, not {self.start!r}")
        samples = np.asarray(self.samples)
        if samples.dtype.kind not in "biufc" or samples.ndim not in (1, 2):
            raise InputError(
                f"a chunk's samples are an array of numbers, not {samples.dtype} {samples.shape}"
            )

    @property
    def end(self) -> int:
        return self.start + len(self.samples)


def superposed(chunks: Iterable[Chunk], start: int, end: int) -> Samples:
    """The samples from `start` up to `end` of a stream that is the sum of `chunks`.

    >>> ones = np.ones(2, np.complex64)
    >>> superposed([Chunk(-1, ones), Chunk(0, ones)], 0, 3).real.tolist()
    [2.0, 1.0, 0.0]
    """
    total = np.zeros(end - start, np.complex64)
    for chunk in chunks:
        low, high = max(start, chunk.start), min(end, chunk.end)
        if low < high:
            total[low - start : high - start] += chunk.samples[low - chunk.start :][: high - low]
    return total
