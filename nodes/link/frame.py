"""What a node puts in a block's body, and the check that guards it.

The block's CRC is linear, so it still passes after the wrong own block was cancelled. The check
here is a keyed hash, which does not.
"""

import hashlib
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ...proto.errors import RunError
from ...proto.stream import Node

LINK_VERSION = 1
SECRET_BIT = 0x80  # of a hello's version
CHECK_BYTES = 4
NONCE_BYTES = 8
HISTORY_BITS = 16

_HELLO = struct.Struct(f">BB{NONCE_BYTES}s{NONCE_BYTES}s")  # kind, version, nonce, echo
_HEADER = struct.Struct(">BHHH")  # kind, sequence, acknowledged tag, history
_PAD = b"\x80"

MIN_BODY_BYTES = _HELLO.size + CHECK_BYTES
OVERHEAD_BYTES = _HEADER.size + CHECK_BYTES


class Kind(IntEnum):
    """The low half of a body's first byte. Others are read as `ACK`, so versions can add some."""

    HELLO = 1
    ACK = 2
    FULL_SEGMENT = 3
    SHORT_SEGMENT = 4


class LogicalChannel(IntEnum):
    """The high half of that byte: which of a connection's byte streams a segment belongs to."""

    FILES = 0
    STDIO = 1
    UDP = 2
    IP = 3


@dataclass(frozen=True, slots=True)
class Hello:
    """Asks for a connection. `echo` is the peer's nonce as last heard. Zeros mean none yet."""

    nonce: bytes
    echo: bytes


# These three are made in every slot, and a tuple costs half of what a frozen dataclass does.
class Ack(NamedTuple):
    """The newest `tag` heard from the peer. Bit i of `history` stands for the tag i + 1 before."""

    tag: int
    history: int


class Segment(NamedTuple):
    """A numbered piece of a logical channel's stream. All of them share one series of numbers."""

    sequence: int
    payload: bytes
    channel: int = LogicalChannel.FILES


class Report(NamedTuple):
    """Every frame of a connection: what was heard, and a segment if there is one to send."""

    ack: Ack
    segment: Segment | None


Frame = Hello | Report


class SecretError(Exception):
    """A hello from a node whose secret, or lack of one, is not ours. The message says which."""


def encode(report: Report, size: int) -> bytes:
    """The `size` bytes that come before a body's check."""
    segment = report.segment
    if segment is None:
        kind, sequence, payload = Kind.ACK, 0, b""
    elif len(segment.payload) == size - _HEADER.size:
        kind, sequence, payload = Kind.FULL_SEGMENT, segment.sequence, segment.payload
    else:
        # An end mark, unlike a length field, costs full segments nothing at any body size.
        kind, sequence, payload = Kind.SHORT_SEGMENT, segment.sequence, segment.payload + _PAD
    channel = segment.channel if segment else 0
    return (_HEADER.pack(channel << 4 | kind, sequence, *report.ack) + payload).ljust(size, b"\0")


def decode(content: bytes) -> Report:
    first, sequence, acknowledged, history = _HEADER.unpack_from(content)
    ack, payload = Ack(acknowledged, history), content[_HEADER.size :]
    channel, kind = divmod(first, 16)
    if kind == Kind.FULL_SEGMENT:
        return Report(ack, Segment(sequence, payload, channel))
    if kind == Kind.SHORT_SEGMENT:
        return Report(ack, Segment(sequence, payload.rpartition(_PAD)[0], channel))
    return Report(ack, None)


def check(content: bytes, sender: Node, tag: int, key: bytes) -> bytes:
    signed = sender.encode() + tag.to_bytes(2) + content
    return hashlib.blake2s(signed, digest_size=CHECK_BYTES, key=key).digest()


def hello_version(body: bytes, sender: Node, tag: int) -> int | None:
    """None unless the body is a hello. Every version's has this kind, version and check."""
    if body[0] == Kind.HELLO and body[-CHECK_BYTES:] == check(
        body[:-CHECK_BYTES], sender, tag, b""
    ):
        return body[1]
    return None


def pack(frame: Frame, body_bytes: int, sender: Node, tag: int, key: bytes) -> bytes:
    """The body of `sender`'s block `tag`. `key` names the connection; a `Hello` ignores it."""
    size = body_bytes - CHECK_BYTES
    if isinstance(frame, Hello):
        hello = _HELLO.pack(Kind.HELLO, LINK_VERSION, frame.nonce, frame.echo)
        content, key = hello.ljust(size, b"\0"), b""
    else:
        content = encode(frame, size)
    return content + check(content, sender, tag, key)


def unpack(body: bytes, sender: Node, tag: int, key: bytes) -> Frame | None:
    """The frame in a body of at least `MIN_BODY_BYTES`, or None if its check fails.

    A good `Hello` raises `SecretError` if its sender has a secret, or `RunError` for its version.
    """
    if (version := hello_version(body, sender, tag)) is None:
        content = body[:-CHECK_BYTES]
        return decode(content) if body[-CHECK_BYTES:] == check(content, sender, tag, key) else None
    if version & SECRET_BIT:
        raise SecretError(f"node {sender} has a secret, and this node has none")
    if version != LINK_VERSION:
        raise RunError(
            f"node {sender} speaks link version {version} and this node {LINK_VERSION}: "
            "run the same apnc on both"
        )
    return Hello(*_HELLO.unpack_from(body)[2:])
