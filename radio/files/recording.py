"""What the readers of all file formats share: bytes in, numbered chunks out."""

import io
import logging
import math
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import IO, Any

from ...proto.errors import InputError
from ...proto.stream import Chunk, first_antennas
from .formats import SampleFormat

log = logging.getLogger(__name__)

PIECE_BYTES = 1 << 20
MAX_CHANNELS = 1024


@dataclass(frozen=True)
class Recording:
    """An opened file. Nothing past its header is read until `chunks` is."""

    chunks: Iterator[Chunk]
    format: SampleFormat
    sample_rate_hz: float | None = None
    total_samples: int | None = None
    air: dict[str, Any] = field(default_factory=dict)  # the settings it was made with
    antennas: int = 1


@dataclass(frozen=True)
class Selection:
    """Which of a file's channels to read: one for each antenna, from `first` on."""

    first: int
    antennas: int | None  # None is as many as the file says are antennas, and else one


class ByteStream:
    """Reads forward only, so that a pipe does as well as a file. `size` is None for a pipe."""

    def __init__(self, file: IO[bytes] | io.IOBase, name: str, size: int | None) -> None:
        self.name = name
        self.size = size
        self.position = 0
        self._file = file
        self._peeked = b""

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end, left in place."""
        while len(self._peeked) < count and (more := self._file.read(count - len(self._peeked))):
            self._peeked += more
        return self._peeked[:count]

    def pieces(self, count: float = math.inf) -> Iterator[bytes]:
        """The next `count` bytes, or fewer at the end, as they become available."""
        while count > 0:
            wanted = int(min(count, PIECE_BYTES))
            piece, self._peeked = self._peeked[:wanted], self._peeked[wanted:]
            piece = piece or self._file.read(wanted)
            if not piece:
                return
            self.position += len(piece)
            count -= len(piece)
            yield piece

    def take(self, count: int) -> bytes:
        return b"".join(self.pieces(count))

    def skip(self, count: int) -> int:
        """Passes over `count` bytes, and says how many there were."""
        return sum(map(len, self.pieces(count)))


@dataclass(frozen=True)
class Layout:
    """A frame holds one sample of each interleaved channel."""

    format: SampleFormat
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
    def antennas(self) -> int:
        return self.selection.antennas or 1

    @property
    def frame_bytes(self) -> int:
        return self.format.sample_bytes * self.channels

    def chunks(self, pieces: Iterable[bytes], start: int = 0) -> Generator[Chunk, None, int]:
        """Decodes bytes that were cut anywhere. Returns the count of samples."""
        count, rest = 0, b""
        for piece in pieces:
            data = rest + piece
            whole = len(data) - len(data) % self.frame_bytes
            rest = data[whole:]
            if whole:
                samples = self.format.decode(data[:whole])
                if self.channels > 1:
                    frames = samples.reshape(-1, self.channels)[:, self.selection.first :]
                    samples = first_antennas(frames, self.antennas).copy()
                yield Chunk(start + count, samples)
                count += len(samples)
        if rest:
            log.warning("%s is cut off in the middle of a sample", self.name)
        return count
