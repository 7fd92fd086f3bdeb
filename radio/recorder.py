"""Keeps a copy of what a source hears."""

from contextlib import closing
from pathlib import Path

from ..proto.settings import Settings
from ..proto.stream import Chunk
from .files.formats import parse_format
from .files.sigmf_writer import SigmfWriter
from .interface import Source, Wrapper


class Recorder(Wrapper):
    """Passes `source` on unchanged, and writes it to a new SigMF recording as cf32."""

    def __init__(self, source: Source, path: Path, settings: Settings) -> None:
        super().__init__(source)
        settings = settings.replace(frequency_hz=source.centre_hz or settings.frequency_hz)
        self.writer = SigmfWriter(path, parse_format("cf32"), settings)

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s)
        self.paced = self._source.paced  # an emulator tells us only once we have joined
        if chunk and len(chunk.samples):
            self.writer.write(chunk)
        return chunk

    def close(self) -> None:
        with closing(self.writer):
            self._source.close()
