"""What the processes tell the dashboard, and what it asks of them. See docs/guides/dashboard.md.

A message is one msgpack map. Senders do not validate: they are the ones short of time.
"""

from dataclasses import dataclass, field
from functools import cache
from typing import Annotated, Any, Literal

import msgpack
from pydantic import ConfigDict, Field, TypeAdapter

from ...channel.controls import Controls
from ...channel.delay import Timing
from ...nodes.events import Progress
from ...proto import wire
from ...proto.interference import Kind
from ...proto.ladder import LADDER
from ...proto.stream import Node, Station

TELEMETRY_VERSION = 1
REPORT_INTERVAL_S = 0.25
MAX_TAPS = 1024
MAX_TONES = 64

Source = Literal["channel", "R", "A", "B"]
Number = Annotated[float, Field(gt=-(2**53), lt=2**53)]


@dataclass(frozen=True)
class Path:
    """One node's part in a snapshot, as the relay estimated it."""

    sample: Number  # from the snapshot's first
    amplitude: Annotated[float, Field(gt=0)]
    phase: Number
    carrier_hz: Number
    # The impulse response's amplitudes, half a symbol apart. An earlier release's relay has none.
    taps: Annotated[list[Annotated[float, Field(ge=0)]], Field(max_length=MAX_TAPS)] = field(
        default_factory=list
    )
    taps_sample: Number = 0.0  # where the first of them lies


@dataclass(frozen=True)
class Snapshot:
    """The start of one burst, as the relay's radio gave it."""

    samples: bytes  # complex64
    paths: Annotated[dict[Node, Path], Field(min_length=1)]
    xor: bytes | None  # the block, if it decoded and holds both nodes' data
    header: int | None = None  # in air interface 2, where `xor` is the whole message


@dataclass(frozen=True)
class Disturbed:
    """The interference that the relay found in the bursts of one report."""

    bursts: dict[Kind, wire.Count]  # how many had each kind
    tones_hz: Annotated[list[Number], Field(max_length=MAX_TONES)]  # in the last that had any


@dataclass(frozen=True)
class ChannelPart:
    controls: Controls
    since: wire.Count  # the sample from which they have held
    uplinks: Annotated[dict[Node, Timing], Field(min_length=2)]  # the truth, which no station gets
    downlinks: dict[Node, Timing] = field(default_factory=dict)


@dataclass(frozen=True)
class StationPart:
    """The lists hold what happened since the last report, on the station's own count."""

    count_offset: int  # that count less the emulator's
    counts: Annotated[dict[str, wire.Count], Field(max_length=100)]
    sent: list[Number]  # a node's, and with the profile auto the relay's too
    # Each burst's sample, whose data it held, whether it decoded, and tau.
    heard: list[tuple[int, Literal["A", "B", "AB", "R", ""], bool, Number | None]]
    esn0_db: dict[Station, Number]  # medians, by sender
    receiver: str | None = None  # the relay's, as is the next
    snapshot: Snapshot | None = None
    carrier_hz: Number | None = None  # what a node corrected when it found the relay; else None
    transfers: list[Progress] = field(default_factory=list)
    interference: Disturbed | None = None  # the relay's, unless it is an earlier release's
    # These are only for the profile auto. In air interface 1, a burst has no length and no rung.
    sent_symbols: list[wire.Count | None] = field(default_factory=list)
    rung: Annotated[int, Field(ge=0, lt=len(LADDER))] | None = None  # of the last burst sent
    auto: bool | None = None  # the relay's


@dataclass(frozen=True)
class Report:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    source: Source
    process: wire.Token
    number: wire.Count  # one more each time, so that a lost report shows
    profile: wire.Profile
    now: wire.Count  # samples heard, or emulated
    wall_s: Number
    cpu_s: Number
    answers: dict[str, str | None]  # by command: None, or why it was refused
    channel: ChannelPart | None = None
    station: StationPart | None = None


@dataclass(frozen=True)
class Command:
    name: str
    changes: dict[str, float | str]


def encode(message: Report | Command) -> bytes:
    return msgpack.Packer(default=_fields).pack({"version": TELEMETRY_VERSION} | _fields(message))


def decode(kind: type[wire.Message], frame: wire.Frame) -> wire.Message:
    """Raises `wire.MalformedError`."""
    return wire.unpack(frame, TELEMETRY_VERSION, _adapter(kind))


def _fields(value: Any) -> Any:
    names = getattr(value, "__dataclass_fields__", None)
    return {name: getattr(value, name) for name in names} if names else value.item()  # NumPy's


@cache
def _adapter(kind: type[wire.Message]) -> TypeAdapter[wire.Message]:
    return TypeAdapter(kind)
