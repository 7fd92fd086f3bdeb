"""The one interface between a station and its radio, real or not.

A radio is a receive stream and a transmit stream, numbered by one sample count. A station answers
each chunk that it hears with a chunk of the same length, a fixed turnaround later, and silence is
a chunk of zeros. The first turnaround is never written: it is silence too.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ..proto.stream import Chunk


@dataclass
class Faults:
    """What a radio lost. Nothing is lost without being counted here."""

    gaps: int = 0  # breaks in the receive stream
    lost_samples: int = 0  # in those breaks whose length is known
    overflows: int = 0  # reported by the device
    late_writes: int = 0  # transmit chunks that were dropped or missed their time
    bad_messages: int = 0


class _Stream(ABC):
    def __init__(self) -> None:
        self.faults = Faults()
        self._position = 0  # how far the stream has come

    @abstractmethod
    def close(self) -> None:
        """Finishes writing and lets go. Harmless when repeated."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def faults_text(faults: dict[str, int]) -> str:
    """Those that are not zero.

    >>> faults_text({"gaps": 2, "overflows": 0, "lost_samples": 1500})
    'gaps 2, lost samples 1,500'
    """
    return ", ".join(f"{name.replace('_', ' ')} {n:,}" for name, n in faults.items() if n)


class Source(_Stream):
    """A receive stream."""

    sample_rate_hz: float | None = None  # where the source itself knows it
    centre_hz: float | None = None  # likewise; that of the last chunk read
    air: Mapping[str, Any] = {}  # the settings that a recording was made with
    is_stored: bool = False  # whether all its samples are there already, as in a file
    antennas: int = 1  # with more, its samples are [sample, antenna]
    total_samples: int | None = None  # where the stream has a known end
    count_offset: int = 0  # this stream's count less the emulator's, which a restart resets
    paced: bool = False  # whether samples come by the clock, so that falling behind loses them

    @abstractmethod
    def read(self, timeout_s: float) -> Chunk | None:
        """The next samples, or None if none came in time. Raises `EOFError` at the end.

        A chunk never starts before the last one ended; if it starts later, samples were lost.
        The caller owns the samples and does not change them.
        """

    def _follow(self, chunk: Chunk | None) -> Chunk | None:
        """Passes on the next chunk, having counted any gap before it."""
        if chunk:
            self._skip_to(chunk.start)
            self._position = chunk.end
        return chunk

    def _skip_to(self, sample: int) -> None:
        if sample > self._position:
            self.faults.gaps += 1
            self.faults.lost_samples += sample - self._position
            self._position = sample


class Wrapper(Source):
    """A source that works on another's chunks, and owns it."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, self.faults = source, source.faults
        self.sample_rate_hz, self.centre_hz = source.sample_rate_hz, source.centre_hz
        self.total_samples, self.is_stored = source.total_samples, source.is_stored
        self.paced, self.antennas, self.air = source.paced, source.antennas, source.air

    def close(self) -> None:
        self._source.close()


class Sink(_Stream):
    """A transmit stream."""

    @abstractmethod
    def write(self, chunk: Chunk) -> None:
        """Sends `chunk` at its sample count. Any stretch skipped since the last is silence."""


@dataclass(frozen=True)
class Radio:
    """What a station hears and sends through. With no sink it can only listen."""

    source: Source
    sink: Sink | None = None

    def close(self) -> None:
        with self.source:  # last, as it may own the device
            if self.sink:
                self.sink.close()
