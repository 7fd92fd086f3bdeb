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
from . import pmt

ITEM = np.dtype("<c8")
REQUEST = struct.Struct("<I")  # the most items that a REQ source wants
_HEADER = struct.Struct("<HBQQ")  # magic, version, offset of the first item, count of tags
_MAGIC, _VERSION = 0x5FF0, 1
_CENTRE_KEY = b"\2\0\7rx_freq"
_START = struct.pack("<HB", _MAGIC, _VERSION)


def _read_header(message: bytes) -> tuple[int, int] | None:
    """The first item's offset in the stream, and its place in the message."""
    if not message.startswith(_START):
        return None
    try:
        _, _, offset, tags = _HEADER.unpack_from(message)
        at = _HEADER.size
        for _ in range(tags):
            at = pmt.after(message, at + 8, 3)
    except pmt.MALFORMED:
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


def tagged_centre_hz(message: bytes, samples: Samples) -> float | None:
    """From the last `rx_freq` tag before `samples`, which a radio's source block sets."""
    _, key, value = message[: len(message) - samples.nbytes].rpartition(_CENTRE_KEY)
    return pmt.frequency(value) if key else None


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
