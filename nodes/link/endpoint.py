"""The end-to-end link: reliable byte streams each way, in blocks that the relay may XOR.

There is no I/O and no clock here. Time is the number of slots that `Link` was asked to fill.
"""

import hashlib
from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from ...proto.block import MAX_TAG, Block
from ...proto.errors import InputError
from ...proto.events import Content
from ...proto.stream import PEER, Node
from .arq import ACK_REPEATS, Receiver, Sender
from .frame import (
    MIN_BODY_BYTES,
    NONCE_BYTES,
    OVERHEAD_BYTES,
    Frame,
    Hello,
    LogicalChannel,
    Report,
    Segment,
    pack,
    unpack,
)

REMEMBERED_BLOCKS = 8192
_NO_NONCE = bytes(NONCE_BYTES)


class StreamError(Exception):
    """An application cannot make sense of the peer's stream. The link starts a new one."""


class Application(Protocol):
    """What a logical channel carries. In a connection, bytes arrive in order, exactly once."""

    def pull(self, limit: int) -> bytes:
        """Up to `limit` bytes to send; none if there is nothing to say."""
        ...

    def push(self, data: bytes) -> None:
        """Takes the peer's next bytes. May raise `StreamError`."""
        ...

    def reset(self) -> None:
        """The connection ended. Bytes under way are gone, and both streams start afresh."""
        ...


@dataclass(slots=True)
class LinkStats:
    """Totals over all connections. Bytes are the application's, counted once."""

    slots: int = 0
    blocks_sent: int = 0
    segments_sent: int = 0  # blocks with payload, retransmissions included
    retransmissions: int = 0
    own_blocks_heard: int = 0  # downlink blocks that held one of ours
    unknown_tags: int = 0  # downlink blocks that held one we do not remember
    peer_blocks_accepted: int = 0
    peer_blocks_rejected: int = 0  # by the link's own check
    duplicates: int = 0  # segments that the peer need not have repeated
    bytes_sent: int = 0
    bytes_acknowledged: int = 0
    bytes_received: int = 0
    connections: int = 0
    stream_errors: int = 0
    unclaimed_bytes: int = 0  # of those received, on logical channels that are off here


@dataclass(slots=True)
class _Connection:
    sender: Sender
    receiver: Receiver
    acks_owed: int = ACK_REPEATS


class Link:
    """One node's end of the link.

    `application` has the logical channel for files, and `others` may have the rest. Those with
    something to say take the slots in turn.

    `session` is any number that tends to differ from one start to the next. It may repeat: each
    nonce also depends on a block heard from the peer, and no block is broadcast twice.
    """

    def __init__(
        self,
        node: Node,
        body_bytes: int,
        session: int,
        application: Application,
        others: Mapping[LogicalChannel, Application] | None = None,
    ) -> None:
        if body_bytes < MIN_BODY_BYTES:
            raise InputError(
                f"the code leaves {max(body_bytes, 0)} bytes for a block's body, and the link "
                f"layer needs {MIN_BODY_BYTES}: choose a longer code"
            )
        self.stats = LinkStats()
        self.last_content: Content = "link"  # of the block made last
        self.payload_bytes = body_bytes - OVERHEAD_BYTES
        self._node: Node = node
        self._peer: Node = PEER[node]
        self._body_bytes = body_bytes
        self._channels: dict[int, Application] = {LogicalChannel.FILES: application}
        self._channels.update((others or {}).items())
        self._turns = deque(self._channels.items())
        self._seed = hashlib.blake2s(f"{node}{session:x}".encode()).digest()
        self._tag = int.from_bytes(self._seed) % MAX_TAG + 1
        self._sent: OrderedDict[int, Block] = OrderedDict()
        self._nonce = self._peer_nonce = _NO_NONCE
        self._connection: _Connection | None = None

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def settled(self) -> bool:
        """Whether all that was sent is acknowledged, and no acknowledgement is owed."""
        connection = self._connection
        return connection is not None and connection.sender.settled and not connection.acks_owed

    def next_block(self) -> Block | None:
        """What to send in this uplink slot, or None to stay silent. Call it once a slot."""
        self.stats.slots += 1
        return self._next_block()

    def next_blocks(self, count: int) -> Iterator[Block]:
        """As `next_block`, for a slot that holds up to `count`.

        There is always one, so that the relay can go on measuring an idle link.
        """
        self.stats.slots += 1
        for index in range(count):
            if block := self._next_block(count - index, always=not index):
                yield block

    def _next_block(self, left: int | None = None, always: bool = False) -> Block | None:
        if self._connection and self._connection.sender.abandoned:
            self._disconnect()
        tag = self._tag % MAX_TAG + 1
        frame = self._next_frame(tag, left, always)
        if frame is None:
            return None
        body = pack(frame, self._body_bytes, self._node, tag, self._key)
        self._tag = tag
        block = self._sent[tag] = Block.from_node(self._node, tag, body)
        if len(self._sent) > REMEMBERED_BLOCKS:
            self._sent.popitem(last=False)
        self.stats.blocks_sent += 1
        return block

    def receive(self, block: Block) -> None:
        """Takes a downlink block that passed its CRC. Raises `RunError` if versions differ."""
        if len(block.body) != self._body_bytes:
            raise ValueError(f"expected a body of {self._body_bytes} bytes, not {len(block.body)}")
        if own_tag := block.tag(self._node):
            if own_tag not in self._sent:
                self.stats.unknown_tags += 1
                return
            self.stats.own_blocks_heard += 1
            block ^= self._sent[own_tag]
        tag = block.tag(self._peer)
        if not tag:
            return
        if self._nonce == _NO_NONCE:
            self._renew_nonce(bytes(block))
        frame = unpack(block.body, self._peer, tag, self._key)
        if frame is None:
            self.stats.peer_blocks_rejected += 1
            return
        self.stats.peer_blocks_accepted += 1
        if isinstance(frame, Hello):
            self._receive_hello(frame, tag)
        else:
            self._receive_report(frame, tag)

    @property
    def _key(self) -> bytes:
        mine, theirs = self._nonce, self._peer_nonce
        return mine + theirs if self._node == "A" else theirs + mine

    def _next_frame(self, tag: int, left: int | None, always: bool) -> Frame | None:
        connection, self.last_content = self._connection, "link"
        if connection is None:
            return Hello(self._nonce, self._peer_nonce)
        segment = self._next_segment(connection.sender)
        if segment is None and not (connection.acks_owed or always):
            return None
        self.stats.segments_sent += segment is not None
        ack = connection.receiver.next_ack(left)
        connection.acks_owed = max(connection.acks_owed - (not connection.receiver.is_behind), 0)
        connection.sender.sent(tag, self.stats.slots, segment)
        return Report(ack, segment)

    def _next_segment(self, sender: Sender) -> Segment | None:
        # New data goes before a timeout, because its acknowledgement settles the older blocks too.
        segment = sender.next_lost()
        if segment is None:
            if sender.has_room and (segment := self._new_segment(sender)):
                self.last_content = "data"
                return segment
            segment = sender.next_overdue(self.stats.slots)
        if segment is not None:
            self.stats.retransmissions += 1
            self.last_content = "repeat"
        return segment

    def _new_segment(self, sender: Sender) -> Segment | None:
        for _ in self._channels:
            channel, application = self._turns[0]
            self._turns.rotate(-1)
            if payload := application.pull(self.payload_bytes):
                self.stats.bytes_sent += len(payload)
                return sender.add(payload, channel)
        return None

    def _receive_hello(self, hello: Hello, tag: int) -> None:
        # Blocks keep their order, so a Hello that differs from the one we connected on is no
        # straggler: the peer has started again.
        if self._connection and hello != Hello(self._peer_nonce, self._nonce):
            self._disconnect()
        self._peer_nonce = hello.nonce
        if hello.echo == self._nonce:
            self._connect(tag).acks_owed = ACK_REPEATS

    def _receive_report(self, report: Report, tag: int) -> None:
        # A report's check needs both nonces, so it completes the handshake as an echo would.
        connection = self._connect(tag)
        self.stats.bytes_acknowledged += connection.sender.acknowledge(report.ack, self.stats.slots)
        if report.segment is None:
            return
        connection.acks_owed = ACK_REPEATS
        if not connection.receiver.is_new(report.segment):
            self.stats.duplicates += 1
            return
        try:
            for _, payload, channel in connection.receiver.accept(report.segment):
                self.stats.bytes_received += len(payload)
                if channel in self._channels:
                    self._channels[channel].push(payload)
                else:
                    self.stats.unclaimed_bytes += len(payload)
        except StreamError:
            self.stats.stream_errors += 1
            self._disconnect()

    def _connect(self, tag: int) -> _Connection:
        """The connection, new if need be, having noted the peer's block `tag`."""
        if self._connection is None:
            self._connection = _Connection(Sender(), Receiver(tag))
            self.stats.connections += 1
        self._connection.receiver.heard(tag)
        return self._connection

    def _disconnect(self) -> None:
        self._connection = None
        self._renew_nonce(self._peer_nonce)
        self._peer_nonce = _NO_NONCE
        for application in self._channels.values():
            application.reset()

    def _renew_nonce(self, heard: bytes) -> None:
        self._nonce = hashlib.blake2s(
            self._nonce + heard, digest_size=NONCE_BYTES, key=self._seed
        ).digest()
