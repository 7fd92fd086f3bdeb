"""The end-to-end link: reliable byte streams each way, in blocks that the relay may XOR.

There is no I/O and no clock here. Time is the number of slots that `Link` was asked to fill.
"""

import hashlib
import logging
from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from ...proto.block import MAX_TAG, Block
from ...proto.errors import InputError
from ...proto.events import Content
from ...proto.stream import PEER, Node
from .arq import ACK_REPEATS, Receiver, Sender
from .frame import MIN_BODY_BYTES, Frame, Hello, LogicalChannel, Report, SecretError, Segment
from .handshake import Handshake, PlainHandshake, Step

log = logging.getLogger(__name__)

REMEMBERED_BLOCKS = 8192
_ANSWER_EVERY_SLOTS = 4  # so that a stream of replayed hellos leaves room for acknowledgements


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
    peer_blocks_rejected: int = 0  # by the link's own check, which with a secret refuses replays
    secret_mismatches: int = 0  # hellos from a peer whose secret, or lack of one, is not ours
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
    hello_owed: bool = False


class Link:
    """One node's end of the link.

    `application` has the logical channel for files, and `others` may have the rest. Those with
    something to say take the slots in turn.

    `session` is any number that tends to differ from one start to the next. With `secret`, the key
    that `read_secret` gives, every frame is encrypted and authenticated.
    """

    def __init__(
        self,
        node: Node,
        body_bytes: int,
        session: int,
        application: Application,
        others: Mapping[LogicalChannel, Application] | None = None,
        secret: bytes | None = None,
    ) -> None:
        if body_bytes < MIN_BODY_BYTES:
            raise InputError(
                f"the code leaves {max(body_bytes, 0)} bytes for a block's body, and the link "
                f"layer needs {MIN_BODY_BYTES}: choose a longer code"
            )
        self.stats = LinkStats()
        self.last_content: Content = "link"  # of the block made last
        self._node: Node = node
        self._peer: Node = PEER[node]
        self._body_bytes = body_bytes
        self._channels: dict[int, Application] = {LogicalChannel.FILES: application}
        self._channels.update((others or {}).items())
        self._turns = deque(self._channels.items())
        seed = hashlib.blake2s(f"{node}{session:x}".encode()).digest()
        self._tag = int.from_bytes(seed) % MAX_TAG + 1
        self._sent: OrderedDict[int, Block] = OrderedDict()
        self._handshake: Handshake = PlainHandshake(node, body_bytes, seed)
        if secret is not None:
            from .encryption import SecretHandshake  # only then, as its library takes memory

            self._handshake = SecretHandshake(node, body_bytes, secret)
        self.payload_bytes = self._handshake.payload_bytes
        self._connection: _Connection | None = None
        self._complaints: set[str] = set()  # since the last connection began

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
            self._give_up()
        tag = self._tag % MAX_TAG + 1
        frame = self._next_frame(tag, left, always)
        if frame is None:
            return None
        body = self._handshake.pack(frame, tag)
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
        try:
            frame = self._handshake.unpack(block, tag)
        except SecretError as error:
            self._receive_mismatch(str(error))
            return
        if frame is None:
            self.stats.peer_blocks_rejected += 1
            return
        self.stats.peer_blocks_accepted += 1
        if isinstance(frame, Hello):
            self._receive_hello(frame, tag)
        else:
            self._receive_report(frame, tag)

    def _next_frame(self, tag: int, left: int | None, always: bool) -> Frame | None:
        connection, self.last_content = self._connection, "link"
        if connection is None:
            return self._handshake.hello(connected=False)
        if connection.hello_owed and not self.stats.slots % _ANSWER_EVERY_SLOTS:
            connection.hello_owed = False
            connection.sender.sent(tag, self.stats.slots, None)
            return self._handshake.hello(connected=True)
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

    def _receive_mismatch(self, cause: str) -> None:
        # The node goes on, or one burst from a stranger could stop it.
        self.stats.secret_mismatches += 1
        if cause not in self._complaints:
            self._complaints.add(cause)
            log.warning("%s: give both the same --secret FILE", cause)
        # Either way it then sends a hello, from which the peer finds out too.
        if self._connection and self._handshake.is_authenticated:
            self._connection.hello_owed = True
        elif self._connection:
            self._give_up()

    def _receive_hello(self, hello: Hello, tag: int) -> None:
        step = self._handshake.hear(hello, self.connected)
        if self._connection and Step.DISCONNECT in step:
            self._disconnect()
        if Step.CONNECT in step:
            self._connect(tag).acks_owed = ACK_REPEATS
        if self._connection and Step.ANSWER in step:
            self._connection.hello_owed = True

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
            self._give_up()

    def _connect(self, tag: int) -> _Connection:
        """The connection, new if need be, having noted the peer's block `tag`."""
        if self._connection is None:
            self._connection = _Connection(Sender(), Receiver(tag))
            self.stats.connections += 1
            self._complaints.clear()
        self._connection.receiver.heard(tag)
        return self._connection

    def _give_up(self) -> None:
        self._handshake.end()
        self._disconnect()

    def _disconnect(self) -> None:
        self._connection = None
        for application in self._channels.values():
            application.reset()
