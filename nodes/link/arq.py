"""Selective-repeat ARQ for one direction of a path that loses blocks but never reorders them.

Acknowledgements name blocks (by tag), not segments. Each transmission has its own tag, so one
acknowledgement proves that every earlier block it leaves out was lost, however long the path is.
Only the last blocks before a pause need a timeout.
"""

import statistics
from collections import deque
from typing import NamedTuple

from ...proto.block import MAX_TAG
from .frame import HISTORY_BITS, Ack, LogicalChannel, Segment

SEQUENCE_MODULUS = 1 << 16
WINDOW_SEGMENTS = 8192
# A receiver repeats its acknowledgement for as long as a block would stay in the history.
ACK_REPEATS = HISTORY_BITS
# Past this many unanswered blocks the connection ends, long before a tag could be ambiguous.
MAX_UNANSWERED_BLOCKS = 16384

_FIRST_TIMEOUT_SLOTS = 256
_ROUND_TRIP_SAMPLES = 15
_UNSENT_ACKS = 256


def tag_distance(earlier: int, later: int) -> int:
    """How many blocks after `earlier` the tag `later` comes. Tags run 1 to 65535 and wrap.

    >>> tag_distance(65535, 2)
    2
    """
    return (later - earlier) % MAX_TAG


class _Flight(NamedTuple):
    tag: int
    slot: int
    sequence: int | None


class Sender:
    """Keeps segments until they are acknowledged, and says which to send again."""

    def __init__(self) -> None:
        self._unacknowledged: dict[int, Segment] = {}
        self._oldest = 0
        self._next = 0
        self._lost: deque[int] = deque()
        # Blocks that no acknowledgement has reached yet, oldest first. Overdue ones have had
        # their segment sent again, and are kept in case the answer is only late.
        self._overdue: deque[_Flight] = deque()
        self._flights: deque[_Flight] = deque()
        self._round_trips: deque[int] = deque(maxlen=_ROUND_TRIP_SAMPLES)

    @property
    def has_room(self) -> bool:
        return self._next - self._oldest < WINDOW_SEGMENTS

    @property
    def settled(self) -> bool:
        """Whether the peer has acknowledged every segment."""
        return not self._unacknowledged

    @property
    def abandoned(self) -> bool:
        """Whether the peer has been deaf or silent for too long."""
        return len(self._overdue) + len(self._flights) >= MAX_UNANSWERED_BLOCKS

    @property
    def round_trip_slots(self) -> int | None:
        # The median ignores the long samples that a peer gives when it speaks after a pause.
        return statistics.median_low(self._round_trips) if self._round_trips else None

    def add(self, payload: bytes, channel: int = LogicalChannel.FILES) -> Segment:
        """Numbers a new segment."""
        segment = Segment(self._next % SEQUENCE_MODULUS, payload, channel)
        self._unacknowledged[self._next] = segment
        self._next += 1
        return segment

    def next_lost(self) -> Segment | None:
        """A segment that the peer is known to have missed."""
        while self._lost:
            sequence = self._lost.popleft()
            if sequence in self._unacknowledged:
                return self._unacknowledged[sequence]
        return None

    def next_overdue(self, slot: int) -> Segment | None:
        """A segment whose acknowledgement, with all its repeats, should have come by `slot`."""
        if not self._unacknowledged:
            return None
        round_trip = self.round_trip_slots
        timeout = _FIRST_TIMEOUT_SLOTS if round_trip is None else round_trip * 9 // 8 + ACK_REPEATS
        while self._flights and slot - self._flights[0].slot > timeout:
            flight = self._flights.popleft()
            self._overdue.append(flight)
            if flight.sequence is not None and flight.sequence in self._unacknowledged:
                return self._unacknowledged[flight.sequence]
        return None

    def sent(self, tag: int, slot: int, segment: Segment | None) -> None:
        """Notes each block of the connection as it leaves, with or without a segment."""
        sequence = None
        if segment is not None:
            sequence = self._oldest + (segment.sequence - self._oldest) % SEQUENCE_MODULUS
        self._flights.append(_Flight(tag, slot, sequence))

    def acknowledge(self, ack: Ack, slot: int) -> int:
        """Settles every block up to `ack.tag`. Returns the payload bytes newly confirmed."""
        waiting = self._overdue or self._flights
        if not waiting:
            return 0
        count = tag_distance(waiting[0].tag, ack.tag) + 1
        if count > len(self._overdue) + len(self._flights):
            return 0  # a repeat, or the answer to a Hello
        heard = ack.history << 1 | 1
        confirmed = 0
        for age in reversed(range(count)):
            resent = bool(self._overdue)
            flight = (self._overdue or self._flights).popleft()
            if age == 0:
                self._round_trips.append(slot - flight.slot)
            if flight.sequence is None:
                continue
            if heard >> age & 1:
                if segment := self._unacknowledged.pop(flight.sequence, None):
                    confirmed += len(segment.payload)
            elif not resent:
                self._lost.append(flight.sequence)
        while self._oldest < self._next and self._oldest not in self._unacknowledged:
            self._oldest += 1
        return confirmed


class Receiver:
    """Remembers which of the peer's blocks arrived, and puts their segments in order."""

    def __init__(self, first_tag: int) -> None:
        self.ack = Ack(first_tag, 0)
        self._unsent: deque[Ack] = deque(maxlen=_UNSENT_ACKS)
        self._next = 0
        self._early: dict[int, Segment] = {}

    def heard(self, tag: int) -> None:
        step = tag_distance(self.ack.tag, tag)
        if 0 < step <= MAX_TAG // 2:
            history = (self.ack.history << 1 | 1) << (step - 1)
            self.ack = Ack(tag, history % (1 << HISTORY_BITS))
            self._unsent.append(self.ack)

    @property
    def is_behind(self) -> bool:
        return bool(self._unsent)

    def next_ack(self, left: int | None = None) -> Ack:
        """The newest, or in a train with `left` blocks to go, an even step towards it.

        A train may bring more blocks than one acknowledgement can name. Small steps make the
        histories overlap, so that those which survive a lost burst still name every block.
        """
        unsent = len(self._unsent)
        stride = unsent if left is None else min(-(-unsent // left), HISTORY_BITS)
        if unsent <= stride:
            self._unsent.clear()
            return self.ack
        return [self._unsent.popleft() for _ in range(stride)][-1]

    def is_new(self, segment: Segment) -> bool:
        ahead = (segment.sequence - self._next) % SEQUENCE_MODULUS
        return ahead < WINDOW_SEGMENTS and segment.sequence not in self._early

    def accept(self, segment: Segment) -> list[Segment]:
        """Stores a new segment. Returns those that are now in order."""
        self._early[segment.sequence] = segment
        ready = []
        while self._next in self._early:
            ready.append(self._early.pop(self._next))
            self._next = (self._next + 1) % SEQUENCE_MODULUS
        return ready
