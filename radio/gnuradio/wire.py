"""Messages of GNU Radio's ZeroMQ blocks: complex64 items, perhaps after a tag header.

The header has no length field, so finding the samples means walking each tag's three PMTs.
"""

import struct

import numpy as np
import zmq

from ...proto.access import is_loopback, numeric_host
from ...proto.errors import InputError
from ...proto.stream import Samples
from ..address import host_and_port

ITEM = np.dtype("<c8")
REQUEST = struct.Struct("<I")  # the most items that a REQ source wants
MAX_TAG_BYTES = 1 << 20  # of one message's tags, which are walked a byte at a time
_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, count of tags
_MAGIC, _VERSION = 0x5FF0, 1
_START = struct.pack("<HB", _MAGIC, _VERSION)

_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
# True, false, i32, f64, complex, nil, u64, i64.
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
# u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def _after_pmts(message: bytes, at: int, count: int) -> int:
    """Where `count` PMTs end. A container only adds to the count, so nesting costs no stack."""
    while count:
        if MAX_TAG_BYTES < at < len(message):
            raise OverflowError
        count -= 1
        kind = message[at]
        at += 1
        if kind in (_PAIR, _DICT):
            count += 2
        elif kind in (_VECTOR, _TUPLE):
            count += struct.unpack_from(">I", message, at)[0]
            at += 4
        elif kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind == _UNIFORM:
            element, length, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            at += _SCALAR_BYTES[kind]
    return at


def _read_header(message: bytes) -> tuple[int, int] | None:
    """The first item's offset in the stream, and its place in the message."""
    if not message.startswith(_START):
        return None
    try:
        _, _, offset, tags = _HEADER.unpack_from(message)
        at = _HEADER.size
        for _ in range(tags):
            at = _after_pmts(message, at + 8, 3)
    except (LookupError, struct.error):
        return None
    whole = at <= len(message) and (len(message) - at) % ITEM.itemsize == 0
    return (offset, at) if whole else None


def unpack(message: bytes) -> tuple[int | None, Samples] | None:
    """The stream offset if there is a header, and the samples. None if it is malformed.

    One bare message in 2^24 starts like a header; it is told apart by not going on like one.
    """
    try:
        header = _read_header(message)
    except OverflowError:
        return None
    if header:
        return header[0], np.frombuffer(message[header[1] :], ITEM)
    return None if len(message) % ITEM.itemsize else (None, np.frombuffer(message, ITEM))


def pack(samples: Samples, offset: int | None) -> bytes:
    header = b"" if offset is None else _HEADER.pack(_MAGIC, _VERSION, offset, 0)
    return header + samples.astype(ITEM, copy=False).tobytes()


def tcp_endpoint(address: str) -> str:
    host, port = host_and_port(address)
    return f"tcp://[{host}]:{port}" if ":" in host else f"tcp://{host}:{port}"


def listening_endpoint(address: str, insecure: bool) -> str:
    host, port = host_and_port(address)
    number = numeric_host(f"[{host}]" if ":" in host else host)
    if not (insecure or is_loopback(number)):
        raise InputError(
            f"{address} is beyond loopback, and GNU Radio's sockets take no keys, so anyone who "
            "can reach it could take the samples: use 127.0.0.1, or give --insecure"
        )
    return f"tcp://{number}:{port}"


def new_socket(kind: int, endpoint: str) -> zmq.Socket[bytes]:
    """A socket in a context of its own, so that ending the context flushes just this one."""
    socket = zmq.Context().socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    # ZeroMQ's own heartbeats would take a peer that applies back-pressure for a dead one.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 5
    socket.tcp_keepalive_intvl = 2
    socket.tcp_keepalive_cnt = 5
    return socket
