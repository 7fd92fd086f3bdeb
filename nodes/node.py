"""An end node, as a state machine without sockets or clocks."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict

from ..phy.burst import Arrival, Burst
from ..proto.block import OVERHEAD_BYTES, Block
from ..proto.control import CONTROL_VERSION, Control, Schedule
from ..proto.errors import RunError
from ..proto.events import Locked, StationEvent, Totals, Unlocked
from ..proto.settings import Settings
from ..proto.stream import PEER, Chunk, Node
from ..radio.modem import Modem, heard_event
from .apps.transfer import FileExchange
from .events import Event
from .link.endpoint import Application, Link
from .link.frame import LogicalChannel
from .mismatch import MismatchWatch, profile_error
from .sync.frame_timing import HOLDOVER_FRAMES, LOCK_BURSTS, FrameTiming
from .uplink import Uplink

NodeEvent = StationEvent | Event

TRAFFIC_FILE_BYTES = 1 << 16
_DEAF_FRAMES = 8  # the holdover of a node that hears itself, and so may be hiding the downlink
_LONG_LOCK_BURSTS = 3  # air interface 2's frames are long, so fewer measure the clock as well


class EndNode:
    """Keeps time by the downlink, and carries `files` and other `channels` in the uplink slots.

    With `forever`, generated traffic follows the files. With the profile auto, it uses whichever
    air interface the relay does.
    """

    def __init__(
        self,
        settings: Settings,
        node: Node,
        files: FileExchange,
        *,
        channels: Mapping[LogicalChannel, Application] | None = None,
        forever: bool = False,
        secret: bytes | None = None,
    ) -> None:
        self._node: Node = node
        self._files = files
        self._channels = channels
        self._forever = forever
        self._secret = secret
        self._generated = 0
        self._modem = Modem(settings, node)
        self._profile = settings.profile
        self._uplink = Uplink(node, self._modem, None)
        self._mismatch: MismatchWatch | None = MismatchWatch(settings)  # until a burst decodes
        self._timing: FrameTiming | None = None
        # This link only counts zeros: the one that sends has to wait for a session number.
        self.link = Link(node, self._modem.body_bytes, 0, files, secret=secret)
        self.locked = False
        self._bursts = self._decoded = 0

    def step(self, heard: Chunk, shed_load: bool = False) -> tuple[Chunk, list[NodeEvent]]:
        """The samples to send one turnaround after `heard`, and what happened.

        `shed_load` saves time, by leaving out the receiver's extra effort on hard bursts.
        """
        events: list[NodeEvent] = []
        for burst in (bursts := self._modem.hear(heard, shed_load)):
            events.append(heard_event(burst))
            self._bursts += 1
            if burst.block is not None:
                self._decoded, self._mismatch = self._decoded + 1, None
                events += self._take(burst)
            if self._uplink.grants:
                self._uplink.grants.measure(burst)
        events += self._modem.new_latency()
        if self._mismatch:
            self._mismatch.check(heard, bursts)
        if self._timing:
            events += self._check_lock(self._timing, heard.end)
            if self.locked:
                events += self._uplink.fill(self.link, self._timing, heard.end)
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

    def _take(self, burst: Burst) -> list[NodeEvent]:
        arrival, form, timing = burst.arrivals["R"], burst.form, self._timing
        if form and self._profile != "auto":
            if self.locked:
                return []  # it is another network's
            raise profile_error("auto", self._profile)
        schedule = Schedule.parse(burst.control) if form else None
        offset = schedule.offset_symbols if schedule else 0
        sample = arrival.sample - offset * self._modem.slots.samples_per_symbol  # the frame's
        block_bytes = form.block_bytes if form else None
        if not timing or block_bytes != self._uplink.block_bytes:
            timing = self._join(block_bytes, arrival, sample)
        elif not form or abs(timing.frame_at(sample) - timing.frame) > 0.25:  # once a frame
            timing.observe(sample, arrival.carrier_hz)

        advance, grants = self._uplink.advance, self._uplink.grants
        for block in burst.blocks:
            if block.nodes:
                advance.echoed(timing.frame, block.tag(self._node))
                self.link.receive(block)
        if schedule and grants:
            grants.heard(timing.frame, schedule)
        reports = (schedule or _control(burst.blocks[0])).reports
        peer, report = PEER[self._node], reports.get(self._node)
        if peer in reports or any(block.tag(peer) for block in burst.blocks):
            advance.heard_peer()
        moved = report and advance.reported(timing.frame, report)
        if not moved and schedule and schedule.whole:
            moved = advance.drop_fraction()
        return [moved] if moved else []

    def _join(self, block_bytes: int | None, arrival: Arrival, sample: float) -> FrameTiming:
        """Starts afresh in the relay's frames. Transfers that were under way resume."""
        self._uplink, stats = Uplink(self._node, self._modem, block_bytes), self.link.stats
        if self._timing:
            for application in [self._files, *(self._channels or {}).values()]:
                application.reset()
        lock_bursts = _LONG_LOCK_BURSTS if block_bytes else LOCK_BURSTS
        self._timing = FrameTiming(self._uplink.slots, sample, arrival.carrier_hz, lock_bursts)
        # The estimates hold the receiver's noise: new at each start, yet the same for a seed.
        session = int.from_bytes(hashlib.blake2s(repr(arrival).encode()).digest())
        body_bytes = block_bytes - OVERHEAD_BYTES if block_bytes else self._modem.body_bytes
        self.link = Link(self._node, body_bytes, session, self._files, self._channels, self._secret)
        self.link.stats = stats
        return self._timing

    def _check_lock(self, timing: FrameTiming, now: int) -> list[NodeEvent]:
        was_locked = self.locked
        holdover = HOLDOVER_FRAMES if self._modem.latency_symbols is None else _DEAF_FRAMES
        self.locked = timing.locked and now < timing.sample_at(timing.frame + holdover)
        if self.locked == was_locked:
            return []
        return [Locked(timing.carrier_hz, timing.clock_ppm) if self.locked else Unlocked()]


def _control(block: Block) -> Control:
    """Of air interface 1. A block with data has none."""
    if control := Control({}) if block.nodes else Control.parse(block):
        return control
    raise RunError(
        f"the relay's control blocks have version {block.body[0]}, "
        f"and this node reads {CONTROL_VERSION}: run the same apnc on every station"
    )
