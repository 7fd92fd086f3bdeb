"""An exact byte stream each way, with back-pressure and an end, on a logical channel.

The sender keeps bytes until the far reader has taken them. That is the back-pressure, and it lets
a stream go on where it was after the link has reconnected. A restart of either node loses them, so
it is an error: a stream is never silently spliced.
"""

import struct
from enum import IntEnum

from ...proto.errors import RunError
from ..link.endpoint import StreamError

WINDOW_BYTES = 1 << 18
IDENTITY_BYTES = 8

_MAX_DATA_BYTES = 1024
_REPORT_EVERY_BYTES = 4096
_HEADER = struct.Struct(">BH")  # kind, length of the content
# Own identity, the partner's or zeros, and how far its stream has arrived.
_OPEN = struct.Struct(f">{IDENTITY_BYTES}s{IDENTITY_BYTES}sQ")
_TAKEN = struct.Struct(">Q")
_NOBODY = bytes(IDENTITY_BYTES)


class Kind(IntEnum):
    OPEN = 1
    DATA = 2
    END = 3
    TAKEN = 4
    LEAVE = 5


def _record(kind: Kind, content: bytes = b"") -> bytes:
    return _HEADER.pack(kind, len(content)) + content


class Pipe:
    """A link's application. `identity` must differ from one start of a node to the next.

    Positions in a stream count its bytes, and its end as one more.
    """

    def __init__(self, identity: bytes) -> None:
        self._identity, self._partner = identity, _NOBODY
        # Our stream: the peer's reader has taken it up to `_confirmed`, and `_kept` is the rest.
        self._kept = bytearray()
        self._confirmed = self._sent = 0
        self.bytes_sent = 0
        self._closed = False
        # The peer's stream.
        self._unread = bytearray()
        self._taken = 0
        self.bytes_received = 0
        self.ended = False
        self._leaving = False
        self.reset()

    @property
    def room(self) -> int:
        """How many bytes `write` can take now."""
        return WINDOW_BYTES - len(self._kept)

    def write(self, data: bytes) -> None:
        if self._closed or len(data) > self.room:
            raise ValueError("the pipe is closed or full")
        self._kept += data
        self.bytes_sent += len(data)

    def close(self) -> None:
        """Ends our stream."""
        self._closed = True

    def read(self) -> bytes:
        """The peer's bytes since the last call. Once `ended` is set, these are the last."""
        data = bytes(self._unread)
        self._unread.clear()
        return data

    def taken(self, position: int) -> None:
        """Notes how far the peer's stream has been passed on, which lets the peer send more."""
        self._taken = position

    @property
    def complete(self) -> bool:
        """Whether both streams have been taken to their ends."""
        return self._confirmed > self.bytes_sent and self._taken > self.bytes_received

    def leave(self) -> None:
        """Tells the peer, once the pipe is complete, that this node needs the link no longer."""
        self._leaving = True

    @property
    def parted(self) -> bool:
        """Whether both nodes have said so."""
        return self._said_leave and self._heard_leave and not self._to_peer

    def pull(self, limit: int) -> bytes:
        while len(self._to_peer) < limit and (record := self._next_record()):
            self._to_peer += record
        data = bytes(self._to_peer[:limit])
        del self._to_peer[:limit]
        return data

    def push(self, data: bytes) -> None:
        """Raises `RunError` if either node has restarted since the streams began."""
        stream = self._from_peer
        stream += data
        while len(stream) >= _HEADER.size:
            kind, length = _HEADER.unpack_from(stream)
            end = _HEADER.size + length
            if len(stream) < end:
                return
            content = bytes(stream[_HEADER.size : end])
            del stream[:end]
            self._receive(kind, content)

    def reset(self) -> None:
        opening = _OPEN.pack(self._identity, self._partner, self.bytes_received + self.ended)
        self._to_peer = bytearray(_record(Kind.OPEN, opening))
        self._from_peer = bytearray()
        self._reported = 0
        self.is_open = self._said_leave = self._heard_leave = False

    def _next_record(self) -> bytes:
        if not self.is_open:
            return b""
        unreported = self._taken - self._reported
        if unreported >= _REPORT_EVERY_BYTES or (unreported and self._taken > self.bytes_received):
            self._reported = self._taken
            return _record(Kind.TAKEN, _TAKEN.pack(self._taken))
        start = self._sent - self._confirmed
        if data := self._kept[start : start + _MAX_DATA_BYTES]:
            self._sent += len(data)
            return _record(Kind.DATA, bytes(data))
        if self._closed and self._sent == self.bytes_sent:
            self._sent += 1
            return _record(Kind.END)
        if self._leaving and self.complete and not self._said_leave:
            self._said_leave = True
            return _record(Kind.LEAVE)
        return b""

    def _receive(self, kind: int, content: bytes) -> None:
        if not self.is_open:
            if kind != Kind.OPEN or len(content) != _OPEN.size:
                raise StreamError("a pipe does not begin with its opening")
            self._open(*_OPEN.unpack(content))
        elif kind == Kind.DATA and not self.ended:
            if self.bytes_received + len(content) - self._taken > WINDOW_BYTES:
                raise StreamError("the peer sends past the pipe's window")
            self._unread += content
            self.bytes_received += len(content)
        elif kind == Kind.END:
            self.ended = True
        elif kind == Kind.TAKEN and len(content) == _TAKEN.size:
            (position,) = _TAKEN.unpack(content)
            if not self._confirmed <= position <= self._sent:
                raise StreamError("the peer took bytes that were not sent")
            del self._kept[: position - self._confirmed]
            self._confirmed = position
        elif kind == Kind.LEAVE:
            self._heard_leave = True
        else:
            raise StreamError(f"a pipe's record of kind {kind} is out of place")

    def _open(self, peer: bytes, its_partner: bytes, arrived: int) -> None:
        if its_partner not in (_NOBODY, self._identity):
            raise RunError(
                "the other node began its standard streams with an earlier run of this one: "
                "start both again"
            )
        if self._partner not in (_NOBODY, peer):
            if self.complete:
                return  # nothing of ours is lost, and our opening tells the newcomer
            raise RunError(
                "the other node restarted, so the standard streams are cut short: "
                f"{self.bytes_received:,} bytes had arrived, and at least "
                f"{min(self._confirmed, self.bytes_sent):,} of ours"
            )
        if not self._confirmed <= arrived <= self._sent:
            raise StreamError("the peer resumes a pipe where it never was")
        self._partner, self._sent, self.is_open = peer, arrived, True
