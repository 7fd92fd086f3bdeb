"""Messages between the channel emulator and its stations. See docs/reference/wire-protocol.md.

A message is a msgpack header and, where it carries samples, one more frame of raw complex64.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, TypeVar

import msgpack
import numpy as np
import zmq
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from .errors import InputError
from .settings import Settings
from .settings.air import AirSettings
from .stream import Samples, Station

WIRE_VERSION = 1
MAX_HEADER_BYTES = 1 << 14
MAX_MESSAGE_SAMPLES = 1 << 17
SAMPLE_TYPE = np.dtype("<c8")
MAX_FRAME_BYTES = MAX_MESSAGE_SAMPLES * SAMPLE_TYPE.itemsize

BEAT_S = 0.25  # between the emulator's beats, and between a waiting station's hellos
PEER_TIMEOUT_S = 3.0  # a connection that answers no ping for this long is closed
PING_S = 0.1

# Plain numbers: pyzmq's enums and multipart methods cost more than sending a small frame does.
_NOW = int(zmq.NOBLOCK)
_NOW_WITH_MORE = int(zmq.NOBLOCK | zmq.SNDMORE)

Frame = bytes | memoryview
Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Token = Annotated[int, Field(ge=0, lt=1 << 63)]
Profile = dict[str, str | int | float | bool | None]


class _Header(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, extra="forbid")


class Hello(_Header):
    """A station asks to join. It repeats this until it is answered."""

    type: Literal["hello"] = "hello"
    station: Station
    process: Token  # tells a station that reconnects from a second one of its name
    profile: Profile  # with `antennas` too, if it asks for more than one


class Welcome(_Header):
    type: Literal["welcome"] = "welcome"
    process: Token  # changes when the emulator restarts, and its count with it
    session: Token
    start: Count  # the first sample that the station will hear
    realtime: bool  # whether samples come at the pace of the wall clock


class Refusal(_Header):
    type: Literal["refusal"] = "refusal"
    reason: str
    final: bool  # if not, the obstacle may be a dead process that has yet to time out


class Stretch(_Header):
    """Part of a sample stream, either way. Without a frame of samples it is silence."""

    type: Literal["stretch"] = "stretch"
    session: Token
    start: Count
    count: int = Field(ge=1, le=MAX_MESSAGE_SAMPLES)


class Beat(_Header):
    """The emulator still counts this station in."""

    type: Literal["beat"] = "beat"


Header = Hello | Welcome | Refusal | Stretch | Beat
_HEADER: TypeAdapter[Header] = TypeAdapter(Annotated[Header, Field(discriminator="type")])
Message = TypeVar("Message")


class MalformedError(ValueError):
    """A message that is counted and dropped."""


class VersionError(MalformedError):
    def __init__(self, version: int, ours: int) -> None:
        super().__init__(f"wire version {version}, not {ours}")
        self.version = version


def encode(header: Header, samples: Samples | None = None) -> list[Frame]:
    packed = msgpack.Packer().pack({"version": WIRE_VERSION} | vars(header))
    if samples is None:
        return [packed]
    return [packed, np.ascontiguousarray(samples, SAMPLE_TYPE).ravel().data.cast("B")]


def unpack(frame: Frame, version: int, kind: TypeAdapter[Message]) -> Message:
    """A msgpack map of this `version`, checked. Raises `MalformedError`."""
    try:
        fields = msgpack.unpackb(frame)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise MalformedError("the header is not msgpack") from None
    if not isinstance(fields, dict) or type(theirs := fields.pop("version", None)) is not int:
        raise MalformedError("the header has no version")
    if theirs != version:
        raise VersionError(theirs, version)
    try:
        return kind.validate_python(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(map(str, fault["loc"]))
        raise MalformedError(printable(f"{where}: {fault['msg']}")) from None


def decode(frames: Sequence[Frame], antennas: int = 1) -> tuple[Header, Samples | None]:
    """The header, and a view of its samples if it has any. Raises `MalformedError`."""
    if not frames or len(frames[0]) > MAX_HEADER_BYTES:
        raise MalformedError(f"no header of at most {MAX_HEADER_BYTES} bytes")
    header = unpack(frames[0], WIRE_VERSION, _HEADER)
    if len(frames) == 1:
        return header, None
    if not isinstance(header, Stretch) or len(frames) > 2:
        raise MalformedError(f"too many frames for a {header.type}")
    if len(frames[1]) != header.count * antennas * SAMPLE_TYPE.itemsize:
        raise MalformedError(f"{len(frames[1])} bytes are not {header.count} samples")
    samples = np.frombuffer(frames[1], SAMPLE_TYPE)
    return header, samples if antennas == 1 else samples.reshape(-1, antennas)


def profile(settings: Settings) -> Profile:
    """The settings that a station and the emulator must have in common."""
    names = {*AirSettings.model_fields, "turnaround_ms"}
    if settings.profile != "auto":  # a release that lacks these would take them for a difference
        names -= {"block_bytes", "rung", "relaying"}
    return settings.model_dump(mode="json", include=names)


def pinger_id(process: int) -> bytes:
    """The routing id of the connection that carries a station's heartbeats."""
    return b"pinger %d" % process


def printable(text: str) -> str:
    """A peer's text, made safe for one line of a log or a terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text[:500])


def endpoint(address: str, scheme: str) -> tuple[str, int]:
    """The host and port of SCHEME://HOST:PORT, where a port of * is 0. Raises `InputError`."""
    match = re.fullmatch(
        rf"(?i:{scheme})://(\[[0-9a-fA-F:.]+\]|\w[\w.-]*|\*):(\d{{1,5}}|\*)", address, re.ASCII
    )
    if not match or (port := int(match[2].replace("*", "0"))) > 65535:
        raise InputError(f"{address!r} is not an address like {scheme}://127.0.0.1:5555")
    return match[1], port


def peer_endpoint(address: str, scheme: str, peer: str) -> tuple[str, int]:
    """As `endpoint`, for an address to connect to."""
    host, port = endpoint(address, scheme)
    if host == "*" or port == 0:
        raise InputError(f"{address} must name {peer}'s own host and port")
    return host, port


def send(socket: zmq.Socket, frames: Sequence[Frame]) -> bool:
    """Queues a copy of a message without waiting. False if the peer is not there to take it."""
    try:
        for frame in frames[:-1]:
            socket.send(frame, _NOW_WITH_MORE)
        socket.send(frames[-1], _NOW)
    except zmq.ZMQError as error:
        if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
            raise
        return False
    return True


def receive(socket: zmq.Socket) -> list[Frame]:
    """The frames of the next message, without waiting; none if there is no message."""
    frames: list[Frame] = []
    try:
        while True:
            frame = socket.recv(_NOW, copy=False)
            frames.append(frame.buffer)
            if not frame.more:
                return frames
    except zmq.Again:
        return []


def waiting(socket: zmq.Socket, limit: int) -> Iterator[list[Frame]]:
    """Up to `limit` of the messages that have come, so that a flood starves no other work."""
    return itertools.islice(iter(lambda: receive(socket), []), limit)
