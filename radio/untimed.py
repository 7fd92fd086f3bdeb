"""Sinks with no clock, where a sample's time is its place in the stream."""

from abc import abstractmethod

from ..proto.stream import Chunk, Samples, silence
from .interface import Sink

PIECE_SAMPLES = 1 << 15


class UntimedSink(Sink):
    """Spells out every silence as zeros, from sample 0 on."""

    def __init__(self, antennas: int = 1) -> None:
        super().__init__()
        self._silence = silence(PIECE_SAMPLES, antennas)

    @abstractmethod
    def _send(self, samples: Samples) -> None:
        """Appends 1 to `PIECE_SAMPLES` samples to the stream."""

    def write(self, chunk: Chunk) -> None:
        if chunk.start < self._position:
            self.faults.late_writes += 1
        while self._position < chunk.end:
            if self._position < chunk.start:
                piece = self._silence[: chunk.start - self._position]
            else:
                piece = chunk.samples[self._position - chunk.start :][:PIECE_SAMPLES]
            self._send(piece)
            self._position += len(piece)
