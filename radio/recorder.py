"""Keeps a copy of what a source hears."""

from contextlib import closing
from pathlib import Path

from ..proto.settings import Settings
from ..proto.stream import Chunk
from .files.formats import parse_format
from .files.sigmf_writer import SigmfWriter
from .interface import Source


class Recorder(Source):
    """Passes `source` on unchanged, and writes it to a new SigMF recording as cf32."""

    def __init__(self, source: Source, path: Path, settings: Settings) -> None:
        super().__init__()
        self.faults = source.faults
        self.sample_rate_hz = source.sample_rate_hz
        self.total_samples = source.total_samples
        self.paced, self.antennas = source.paced, source.antennas
        self.writer = SigmfWriter(path, parse_format("cf32"), settings)
        self._source = source

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s)
        self.paced = self._source.paced  # an emulator tells us only once we have joined
        if chunk and len(chunk.samples):
            self.writer.write(chunk)
        return chunk

    def close(self) -> None:
        with closing(self.writer):
            self._source.close()
