"""An end node, as a state machine without sockets or clocks."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict

from ..phy.burst import Arrival
from ..proto.block import Block
from ..proto.control import CONTROL_VERSION, Control
from ..proto.errors import RunError
from ..proto.events import Content, Locked, Sent, StationEvent, Totals, Unlocked
from ..proto.settings import Settings
from ..proto.stream import Chunk, Node
from ..radio.modem import Modem, heard_event
from .apps.transfer import FileExchange
from .events import Event
from .link.endpoint import Application, Link
from .link.frame import LogicalChannel
from .sync.frame_timing import HOLDOVER_FRAMES, FrameTiming
from .sync.timing_advance import TimingAdvance

NodeEvent = StationEvent | Event

TRAFFIC_FILE_BYTES = 1 << 16


class EndNode:
    """Keeps time by the downlink, and carries `files` and other `channels` in the uplink slots.

    With `forever`, generated traffic follows the files.
    """

    def __init__(
        self,
        settings: Settings,
        node: Node,
        files: FileExchange,
        *,
        channels: Mapping[LogicalChannel, Application] | None = None,
        forever: bool = False,
    ) -> None:
        self._node: Node = node
        self._files = files
        self._channels = channels
        self._forever = forever
        self._generated = 0
        self._modem = Modem(settings, node)
        self._slots = self._modem.slots
        self._advance = TimingAdvance(node, self._slots, self._modem.turnaround_frames)
        self._timing: FrameTiming | None = None
        # This link only counts zeros: the one that sends has to wait for a session number.
        self.link = Link(node, self._modem.body_bytes, 0, files)
        self._clear_from = 0.0  # no burst may start before this, or it would overlap the last
        self.locked = False
        self._bursts = self._decoded = 0

    def step(self, heard: Chunk, shed_load: bool = False) -> tuple[Chunk, list[NodeEvent]]:
        """The samples to send one turnaround after `heard`, and what happened.

        `shed_load` saves time, by leaving out the receiver's extra effort on hard bursts.
        """
        events: list[NodeEvent] = []
        for burst in self._modem.hear(heard, shed_load):
            events.append(heard_event(burst))
            self._bursts += 1
            if burst.block is not None:
                self._decoded += 1
                events += self._take(burst.block, burst.arrivals["R"])
        if self._timing:
            events += self._check_lock(self._timing, heard.end)
            if self.locked:
                events += self._fill_slots(self._timing)
        events += self._files.events()
        while self._forever and self._files.pending < 2:  # the second hides the first's round trip
            self._generated += 1
            self._files.send_generated(f"traffic-{self._node}{self._generated}", TRAFFIC_FILE_BYTES)
        if period := self._modem.new_period():
            events += [*self._files.progress(), Totals(period, self.counts())]
        return self._modem.reply(), events

    def finish(self) -> list[NodeEvent]:
        """Nothing: a block from the very end of a stream could not be acknowledged."""
        return []

    def counts(self) -> dict[str, int]:
        heard = {"bursts": self._bursts, "decoded": self._decoded}
        hashed = {"hashing_slots": self._files.hashing_slots}
        return heard | asdict(self.link.stats) | hashed

    def _take(self, block: Block, arrival: Arrival) -> list[NodeEvent]:
        if self._timing is None:
            self._timing = FrameTiming(self._slots, arrival.sample, arrival.carrier_hz)
            # The estimates hold the receiver's noise: new at each start, yet the same for a seed.
            session = int.from_bytes(hashlib.blake2s(repr(arrival).encode()).digest())
            self.link = Link(
                self._node, self._modem.body_bytes, session, self._files, self._channels
            )
        else:
            self._timing.observe(arrival.sample, arrival.carrier_hz)
        if block.nodes:
            self._advance.echoed(self._timing.frame, block.tag(self._node))
            self.link.receive(block)
            return []
        control = Control.parse(block)
        if control is None:
            raise RunError(
                f"the relay's control blocks have version {block.body[0]}, "
                f"and this node reads {CONTROL_VERSION}: run the same apnc on every station"
            )
        report = control.reports.get(self._node)
        moved = report and self._advance.reported(self._timing.frame, report)
        return [moved] if moved else []

    def _check_lock(self, timing: FrameTiming, now: int) -> list[NodeEvent]:
        was_locked = self.locked
        self.locked = timing.locked and now < timing.sample_at(timing.frame + HOLDOVER_FRAMES)
        if self.locked == was_locked:
            return []
        return [Locked(timing.carrier_hz, timing.clock_ppm) if self.locked else Unlocked()]

    def _fill_slots(self, timing: FrameTiming) -> list[NodeEvent]:
        events: list[NodeEvent] = []
        first, stop = self._modem.due
        while self._clear_from < stop:
            offset = 0.5 - self._advance.symbols / self._slots.frame_symbols
            # The timing may have moved back a little since the last reply. A burst that loses the
            # very start of its first pulse is better than an empty slot.
            earliest = max(first - self._slots.samples_per_symbol, self._clear_from)
            frame = math.ceil(timing.frame_at(earliest) - offset)
            sample = timing.sample_at(frame + offset)
            if sample >= stop:
                break
            self._clear_from = sample + self._slots.frame_samples / 2
            block, content = self._next_block()
            if block is not None:
                self._modem.send(block, sample, timing.carrier_hz, timing.clock_ppm)
                events.append(Sent(sample, content))
                if moved := self._advance.sent(frame, block.tag(self._node)):
                    events.append(moved)
        return events

    def _next_block(self) -> tuple[Block | None, Content]:
        stats = self.link.stats
        segments, repeats = stats.segments_sent, stats.retransmissions
        block = self.link.next_block()
        if stats.retransmissions > repeats:
            return block, "repeat"
        return block, "data" if stats.segments_sent > segments else "link"
