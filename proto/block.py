"""The block: two tags, a body and a linear CRC.

The XOR of two valid blocks is a valid block, so the relay can check what it decoded without
knowing either half.
"""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Self

from .errors import InputError
from .stream import NODES, Node

MAX_TAG = 0xFFFF
OVERHEAD_BYTES = 8
_TAGS = struct.Struct(">HH")


def as_bytes(value: bytes, name: str) -> bytes:
    try:
        return bytes(memoryview(value))
    except TypeError:
        raise InputError(f"{name} must be bytes, not {type(value).__name__}") from None


def _linear_crc(data: bytes) -> bytes:
    # zlib's CRC is affine. Taking away its value at zero leaves the linear part.
    return (zlib.crc32(data) ^ _crc_of_zeros(len(data))).to_bytes(4)


@lru_cache(maxsize=8)
def _crc_of_zeros(length: int) -> int:
    return zlib.crc32(bytes(length))


@dataclass(frozen=True, slots=True)
class Block:
    """One burst's content. A zero tag means that node was silent; two mark a control block.

    >>> a, b = Block.from_node("A", 7, b"ping"), Block.from_node("B", 9, b"pong")
    >>> Block.parse(bytes(a ^ b)) ^ a == b
    True
    """

    tag_a: int
    tag_b: int
    body: bytes

    @classmethod
    def from_node(cls, node: Node, tag: int, body: bytes) -> Self:
        if node not in NODES:
            raise InputError(f"a node is 'A' or 'B', not {node!r}")
        if not (isinstance(tag, Integral) and 1 <= tag <= MAX_TAG):
            raise InputError(f"a node's tag is a whole number from 1 to {MAX_TAG}, not {tag!r}")
        body = as_bytes(body, "a block's body")
        return cls(tag, 0, body) if node == "A" else cls(0, tag, body)

    @classmethod
    def parse(cls, data: bytes) -> Self | None:
        """The block in `data`, or None if its CRC fails.

        All zeros pass any linear check and are what a decoder makes of silence, so they fail.
        """
        data = as_bytes(data, "a block's data")
        if len(data) < OVERHEAD_BYTES or not any(data) or _linear_crc(data[:-4]) != data[-4:]:
            return None
        tag_a, tag_b = _TAGS.unpack_from(data)
        return cls(tag_a, tag_b, data[_TAGS.size : -4])

    def tag(self, node: Node) -> int:
        return self.tag_a if node == "A" else self.tag_b

    @property
    def nodes(self) -> str:
        """Whose data this holds: "AB", "A", "B", or "" for a control block."""
        return ("A" if self.tag_a else "") + ("B" if self.tag_b else "")

    def __bytes__(self) -> bytes:
        checked = _TAGS.pack(self.tag_a, self.tag_b) + self.body
        return checked + _linear_crc(checked)

    def __xor__(self, other: Self) -> Self:
        if not isinstance(other, Block):
            raise InputError(f"cannot XOR a block with {type(other).__name__}")
        size = len(self.body)
        if len(other.body) != size:
            raise InputError(f"cannot XOR bodies of {size} and {len(other.body)} bytes")
        body = (int.from_bytes(self.body) ^ int.from_bytes(other.body)).to_bytes(size)
        return type(self)(self.tag_a ^ other.tag_a, self.tag_b ^ other.tag_b, body)


def unpack(data: bytes) -> Block:
    """For a block whose CRC is known to hold."""
    tag_a, tag_b = _TAGS.unpack_from(data)
    return Block(tag_a, tag_b, data[_TAGS.size : -4])


def pack_message(control: bytes, blocks: Sequence[Block], size: int) -> bytes:
    """What a codeword of air interface 2 carries. The first block's CRC covers `control` too.

    Zeros fill it to `size` bytes. They pass for a block with no tags, and leave an XOR as it is.
    """
    first = control + bytes(blocks[0])[:-4]
    return b"".join([first, _linear_crc(first), *map(bytes, blocks[1:])]).ljust(size, b"\0")


def unpack_message(data: bytes, control_bytes: int, size: int) -> tuple[bytes, tuple[Block, ...]]:
    """For a message whose CRCs are known to hold, with blocks of `size` bytes."""
    first, *others = (unpack(data[n : n + size]) for n in range(control_bytes, len(data), size))
    return data[:control_bytes], (first, *(block for block in others if block.nodes))
