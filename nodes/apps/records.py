"""The records that the two ends of a file transfer write on the link's byte stream."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from ..link.endpoint import StreamError

# Short enough that a reply never waits long behind data, long enough that headers cost 0.5%.
MAX_CONTENT_BYTES = 1024
TRANSFER_MODULUS = 1 << 16

_HEADER = struct.Struct(">BHH")  # kind, transfer, length of the content
_OFFER = struct.Struct(">Q32s?")  # size, SHA-256, keep; the name follows
MAX_OFFERED_NAME_BYTES = MAX_CONTENT_BYTES - _OFFER.size


class Kind(IntEnum):
    # From the file's sender.
    OFFER = 1
    DATA = 2
    CANCEL = 3
    # From its receiver.
    ACCEPT = 4
    DONE = 5
    REFUSE = 6


_KINDS = frozenset(Kind)


@dataclass(frozen=True, slots=True)
class Record:
    """`transfer` is the number that the file's sender gave it, within this connection."""

    kind: Kind
    transfer: int
    content: bytes = b""

    def __bytes__(self) -> bytes:
        return _HEADER.pack(self.kind, self.transfer, len(self.content)) + self.content


@dataclass(frozen=True, slots=True)
class Offer:
    """What identifies a file. `name` is as its sender's file system has it, and not yet safe.

    `keep` is false for test traffic, which the receiver verifies and never stores.
    """

    name: bytes
    size: int
    sha256: bytes
    keep: bool = True

    @classmethod
    def parse(cls, content: bytes) -> Self:
        if len(content) < _OFFER.size:
            raise StreamError("an offer is cut short")
        return cls(content[_OFFER.size :], *_OFFER.unpack_from(content))

    def __bytes__(self) -> bytes:
        return _OFFER.pack(self.size, self.sha256, self.keep) + self.name


def take_record(stream: bytearray) -> Record | None:
    """Removes the first record from `stream`, if all of it is there."""
    if len(stream) < _HEADER.size:
        return None
    number, transfer, length = _HEADER.unpack_from(stream)
    if number not in _KINDS:
        raise StreamError(f"unknown record kind {number}")
    if length > MAX_CONTENT_BYTES:
        raise StreamError(f"a record of {length} bytes is too long")
    end = _HEADER.size + length
    if len(stream) < end:
        return None
    content = bytes(stream[_HEADER.size : end])
    del stream[:end]
    return Record(Kind(number), transfer, content)
