"""What happens to files. Names and reasons are safe to print; sizes are in bytes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Direction = Literal["send", "receive"]


@dataclass(frozen=True, slots=True)
class Offered:
    """The peer offered a file and we accepted. `offset` bytes of it were here from before."""

    name: str
    size: int
    offset: int


@dataclass(frozen=True, slots=True)
class Progress:
    """`done` bytes have been handed to the link, or have arrived in order."""

    direction: Direction
    name: str
    size: int
    done: int


@dataclass(frozen=True, slots=True)
class Received:
    """The peer's file is whole and its hash agrees. `path` is None if it was not kept."""

    name: str
    size: int
    sha256: str
    path: Path | None
    already_stored: bool


@dataclass(frozen=True, slots=True)
class Delivered:
    """The peer confirmed that it has our file."""

    name: str
    size: int
    sha256: str


@dataclass(frozen=True, slots=True)
class Failed:
    """A file was refused or given up. Both ends get this, with the same reason."""

    direction: Direction
    name: str
    reason: str


Event = Offered | Progress | Received | Delivered | Failed
