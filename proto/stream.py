"""Stations, and the numbered sample streams between them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Node = Literal["A", "B"]
Station = Literal["A", "B", "R"]
NODES: tuple[Node, Node] = ("A", "B")
STATIONS: tuple[Station, Station, Station] = ("A", "B", "R")

Samples = NDArray[np.complex64]


def is_silent(samples: Samples) -> bool:
    """Many times quicker than `not samples.any()`."""
    return not np.count_nonzero(np.ascontiguousarray(samples).view(np.uint32))


@dataclass(frozen=True, slots=True)
class Chunk:
    """A stretch of a stream. `start` counts samples on the station's own clock."""

    start: int
    samples: Samples

    @property
    def end(self) -> int:
        return self.start + len(self.samples)
