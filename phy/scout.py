"""Runs the detector ahead of the receiver, on another core.

It takes each detection for a good burst, and goes on from that burst's end. The receiver uses a
result only where it would have begun the same search, so the scout changes nothing but the speed.
"""

import numpy as np
from numpy.typing import NDArray

from ..dsp.jit import inner, kernel
from ..proto.stream import Samples
from .sync.correlator import NOTHING, Correlators, detect

# [search]: where it began, where it ended, and the hypothesis. Places count back from the end.
Searches = NDArray[np.int64]
NO_SEARCHES: Searches = np.zeros((0, 3), np.int64)


class Scout:
    def __init__(self, bank: Correlators, skip: int) -> None:
        self._bank, self._skip = bank, skip
        self._rest = np.zeros(0, np.complex64)
        self._cursor = 0

    def search(self, samples: Samples) -> Searches:
        """Takes the front end's next output."""
        stream = np.concatenate([self._rest, samples]) if len(self._rest) else samples
        searches = np.empty((len(stream) // self._skip + 2, 3), np.int64)
        cursor, count = _search(stream, self._cursor, self._bank, self._skip, searches)
        self._rest, self._cursor = stream[cursor:], max(cursor - len(stream), 0)
        return searches[:count]


@kernel
def _search(
    stream: Samples, cursor: int, bank: Correlators, skip: int, searches: Searches
) -> tuple[int, int]:
    count = 0
    while True:
        found, hypothesis = detect(stream, cursor, bank)
        if hypothesis == NOTHING:
            return found, count
        searches[count, 0], searches[count, 1] = len(stream) - cursor, len(stream) - found
        searches[count, 2] = hypothesis
        cursor, count = found + skip, count + 1


@inner
def recall(searches: Searches, length: int, cursor: int) -> tuple[int, int]:
    """What `detect` gives from `cursor`, if the scout has been there. Else `cursor`, `NOTHING`."""
    for index in range(len(searches)):
        if searches[index, 0] == length - cursor:
            return length - searches[index, 1], searches[index, 2]
    return cursor, NOTHING
