"""What the readers of all file formats share: bytes in, numbered chunks out."""

import logging
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ...proto.errors import InputError
from ...proto.stream import Chunk, first_antennas
from .formats import SampleFormat
from .storage.file import File

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024


@dataclass(frozen=True, slots=True)
class StoredChunk(Chunk):
    data: bytes  # that the samples were decoded from
    centre_hz: float | None  # where a header gives it


@dataclass(frozen=True)
class Selection:
    """What the user asks of a file. Channels are read one for each antenna, from `first` on."""

    first: int
    antennas: int | None  # None is as many as the file says are antennas, and else one
    format: SampleFormat | None = None  # which overrides the file's
    container: str = ""
    recording: str | None = None  # of an archive
    variable: str | None = None  # of a file of arrays


@dataclass(frozen=True)
class Layout:
    """A frame holds one sample of each interleaved channel."""

    stated: SampleFormat  # by the file
    channels: int
    selection: Selection
    name: str

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(
                f"{self.name} has {self.channels} channels; the limit is 1 to {MAX_CHANNELS}"
            )
        if (last := self.selection.first + self.antennas - 1) >= self.channels:
            need = f", which {self.antennas} antennas need" if self.antennas > 1 else ""
            raise InputError(
                f"{self.name} has no channel {last}{need}: its last is {self.channels - 1}"
            )

    @property
    def format(self) -> SampleFormat:
        """A flag that agrees leaves the file its own scale, such as 24 bits in 32."""
        chosen = self.selection.format
        return chosen if chosen and chosen.datatype != self.stated.datatype else self.stated

    @property
    def antennas(self) -> int:
        return self.selection.antennas or 1

    @property
    def frame_bytes(self) -> int:
        return self.format.sample_bytes * self.channels

    def count(self, size: int | None) -> int | None:
        """The samples in so many bytes."""
        return None if size is None else max(0, size) // self.frame_bytes

    def chunks(
        self, pieces: Iterable[bytes], start: int = 0, centre_hz: float | None = None
    ) -> Generator[StoredChunk, None, int]:
        """Decodes bytes that were cut anywhere. Returns the count of samples."""
        count, rest = 0, b""
        for piece in pieces:
            data = rest + piece
            whole = len(data) - len(data) % self.frame_bytes
            data, rest = data[:whole], data[whole:]
            if whole:
                samples = self.format.decode(data)
                if self.channels > 1:
                    frames = samples.reshape(-1, self.channels)[:, self.selection.first :]
                    samples = first_antennas(frames, self.antennas).copy()
                yield StoredChunk(start + count, samples, data, centre_hz)
                count += len(samples)
        if rest:
            log.warning("%s is cut off in the middle of a sample", self.name)
        return count


@dataclass(frozen=True)
class Recording:
    """An opened file. Nothing past its header is read until `chunks` is."""

    container: str
    file: File  # of the samples
    layout: Layout
    chunks: Iterator[StoredChunk]
    total_samples: int | None = None
    sample_rate_hz: float | None = None
    centre_hz: float | None = None
    air: dict[str, Any] = field(default_factory=dict)  # the settings it was made with
    origins: dict[str, str] = field(default_factory=dict)  # of facts that are not the header's
