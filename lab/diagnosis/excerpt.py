"""Keeps the loudest stretch of a stream, in bounded memory, to be looked into afterwards."""

import numpy as np
from numpy.typing import NDArray

from ...proto.stream import Chunk, Samples, first_antennas
from ...radio.files.recording import StoredChunk
from ...radio.interface import Source, Wrapper

_SYMBOLS = 1 << 16  # in a stretch, which holds several of the longest bursts
_SHORTEST, _LONGEST = 1 << 18, 1 << 21  # samples
_SEGMENT, _PROBES = 1024, 16  # samples, and how many of them are looked at


def loudness(samples: Samples) -> NDArray[np.float32]:
    """Of each segment. It is a median, so that a spike does not count."""
    probes = samples[: len(samples) - len(samples) % _SEGMENT : _SEGMENT // _PROBES]
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(probes), posinf=0).reshape(-1, _PROBES)
    return np.sort(sizes)[:, _PROBES // 2]


def loudest(samples: Samples, count: int) -> Samples:
    """About `count` of them in a row."""
    segments = max(1, count // _SEGMENT)
    sums = np.cumsum(np.r_[0.0, loudness(samples)], dtype=float)
    if len(sums) <= segments + 2:
        return samples
    first = int(np.argmax(sums[segments:] - sums[:-segments]))
    return samples[max(0, first - 1) * _SEGMENT : (first + segments + 1) * _SEGMENT]


class Excerpt(Wrapper):
    """Passes `source` on unchanged. Clear `is_wanted` once a burst has decoded."""

    def __init__(self, source: Source, samples_per_symbol: float) -> None:
        super().__init__(source)
        self.is_wanted = True
        self.last = Chunk(0, np.zeros(0, np.complex64))
        self._length = min(max(_SYMBOLS * samples_per_symbol, _SHORTEST), _LONGEST)
        self._best: list[Chunk] = []
        self._latest: list[Chunk] = []
        self._best_loudness, self._count = -1.0, 0

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s)
        self.centre_hz = self._source.centre_hz
        self.last = chunk or self.last
        if chunk and self.is_wanted:
            if self._count >= 2 * self._length:  # half stays, so that the last is not short
                self._consider()
                while self._count - len(self._latest[0].samples) >= self._length:
                    self._count -= len(self._latest.pop(0).samples)
            self._latest.append(chunk)
            self._count += len(chunk.samples)
        return chunk

    def contents(self) -> tuple[Samples, bytes]:
        """The first antenna's samples, and the bytes that they came from if a file's."""
        self._consider()
        samples = [first_antennas(chunk.samples, 1) for chunk in self._best]
        data = b"".join(chunk.data for chunk in self._best if isinstance(chunk, StoredChunk))
        return np.concatenate([np.zeros(0, np.complex64), *samples]), data

    def _consider(self) -> None:
        parts = [first_antennas(chunk.samples, 1) for chunk in self._latest]
        if any(len(part) < _SEGMENT for part in parts[:-1]):
            parts = [np.concatenate(parts)]
        level = max((float(loudness(part).max(initial=0)) for part in parts), default=0)
        if level > self._best_loudness:
            self._best, self._best_loudness = list(self._latest), level
