"""What a station tells whoever runs it. Samples count on the station's own clock."""

from dataclasses import dataclass
from typing import Literal

from .interference import Findings
from .stream import Station

# "link" is a node's block with no payload: a greeting or an acknowledgement.
Content = Literal["data", "repeat", "link", "control"]


@dataclass(frozen=True, slots=True)
class Heard:
    """A burst was found. `block` is in hexadecimal, and None unless its CRC holds."""

    sample: int
    nodes: str
    block: str | None
    tau: float | None
    esn0_db: dict[Station, float]
    interference: Findings | None = None  # None if the receiver found none
    rung: int | None = None  # in air interface 2, where `block` is the first of `blocks`
    blocks: int = 1


@dataclass(frozen=True, slots=True)
class Sent:
    """A burst was sent, with its first symbol at `sample`."""

    sample: float
    content: Content
    rung: int | None = None  # in air interface 2, where a burst holds several blocks:
    blocks: dict[Content, int] | None = None


@dataclass(frozen=True, slots=True)
class Locked:
    """A node found the relay's frame timing. The offsets are the relay's from the node's."""

    carrier_hz: float
    clock_ppm: float


@dataclass(frozen=True, slots=True)
class Unlocked:
    """A node lost the relay's frame timing, and stopped sending."""


@dataclass(frozen=True, slots=True)
class Moved:
    """A node now sends `symbols` earlier: on the relay's report, or in search of one."""

    symbols: float
    searching: bool


@dataclass(frozen=True, slots=True)
class Calibrated:
    """A station hears its own bursts `latency_ms` after it sends them. None: it no longer does."""

    latency_ms: float | None


@dataclass(frozen=True, slots=True)
class Totals:
    """A station's counters, each time its clock passes a multiple of `TOTALS_FRAMES` frames."""

    period: int  # which multiple
    counts: dict[str, int]


TOTALS_FRAMES = 32
StationEvent = Heard | Sent | Locked | Unlocked | Moved | Calibrated | Totals
