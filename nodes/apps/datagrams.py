"""Datagrams on a logical channel, each as its length (2 bytes) and then its bytes.

The link cuts that stream into segments and repeats the lost ones, so a datagram arrives whole and
once, or not at all: when a queue is full, or when the connection ends under it.
"""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field

MAX_DATAGRAM_BYTES = 0xFFFF
# One repeated segment may release a whole window of them at once.
MAX_UNTAKEN_BYTES = 1 << 20
_LENGTH_BYTES = 2


@dataclass(slots=True)
class DatagramStats:
    sent: int = 0  # handed to the link in full
    received: int = 0
    dropped_sending: int = 0
    dropped_receiving: int = 0


@dataclass(slots=True)
class _Flow:
    due: int  # when its first record's turn comes, on the fair queue's clock
    records: deque[bytes] = field(default_factory=deque)
    size: int = 0


class Datagrams:
    """A link's application. `queue_bytes` may wait to be sent, or one datagram of any size.

    Flows get equal shares of the bytes (self-clocked fair queueing), and a full queue drops the
    oldest datagram of the flow that holds most of it. So a light flow, such as a ping beside a TCP
    transfer, neither waits long nor loses anything.

    >>> here, there = Datagrams(1000), Datagrams(1000)
    >>> here.send(b"ping"); here.send(b""); there.push(here.pull(45)); there.take()
    [b'ping', b'']
    """

    def __init__(self, queue_bytes: int) -> None:
        self.stats = DatagramStats()
        self._queue_bytes = queue_bytes
        self._flows: dict[Hashable, _Flow] = {}
        self._clock = 0  # the bytes that a flow which was always busy has had
        self._queued_bytes = 0
        self._leaving = bytearray()  # the rest of one record
        self._arriving = bytearray()
        self._arrived: list[bytes] = []
        self._arrived_bytes = 0

    def send(self, datagram: bytes, flow: Hashable = None) -> None:
        """Queues a datagram. Those of one `flow` keep their order."""
        if len(datagram) > MAX_DATAGRAM_BYTES:
            raise ValueError(f"a datagram has at most {MAX_DATAGRAM_BYTES:,} bytes")
        record = len(datagram).to_bytes(_LENGTH_BYTES) + datagram
        while self._flows and self._queued_bytes + len(record) > self._queue_bytes:
            self._dequeue(max(self._flows, key=lambda key: self._flows[key].size))
            self.stats.dropped_sending += 1
        queue = self._flows.setdefault(flow, _Flow(self._clock + len(record)))
        queue.records.append(record)
        queue.size += len(record)
        self._queued_bytes += len(record)

    def take(self) -> list[bytes]:
        """The peer's datagrams since the last call."""
        arrived, self._arrived, self._arrived_bytes = self._arrived, [], 0
        return arrived

    def pull(self, limit: int) -> bytes:
        data = b""
        while len(data) < limit and (self._leaving or self._flows):
            if not self._leaving:
                flow, queue = min(self._flows.items(), key=lambda item: item[1].due)
                self._clock = queue.due
                self._leaving += self._dequeue(flow)
                if queue.records:
                    queue.due += len(queue.records[0])
            piece = self._leaving[: limit - len(data)]
            del self._leaving[: len(piece)]
            data += piece
            self.stats.sent += not self._leaving
        return data

    def push(self, data: bytes) -> None:
        stream = self._arriving
        stream += data
        while len(stream) >= (end := _LENGTH_BYTES + int.from_bytes(stream[:_LENGTH_BYTES])):
            if self._arrived_bytes + end > MAX_UNTAKEN_BYTES:
                self.stats.dropped_receiving += 1
            else:
                self._arrived.append(bytes(stream[_LENGTH_BYTES:end]))
                self._arrived_bytes += end
                self.stats.received += 1
            del stream[:end]

    def reset(self) -> None:
        self.stats.dropped_sending += bool(self._leaving)
        self.stats.dropped_receiving += bool(self._arriving)
        self._leaving.clear()
        self._arriving.clear()

    def _dequeue(self, flow: Hashable) -> bytes:
        queue = self._flows[flow]
        record = queue.records.popleft()
        queue.size -= len(record)
        self._queued_bytes -= len(record)
        if not queue.records:
            del self._flows[flow]
        return record
