"""The relay's part in air interface 2: it measures both links, grants the uplink, sends trains."""

import math
from collections import OrderedDict, deque

from ..phy.burst import Burst
from ..proto.block import OVERHEAD_BYTES, Block
from ..proto.control import Grant, Schedule, wanted_rungs
from ..proto.events import Sent
from ..proto.ladder import frame_slots, train
from ..proto.settings import Settings
from ..proto.slots import MAX_LATENCY_FRAMES
from ..proto.stream import NODES, PEER, Node
from ..radio.modem import Modem
from ..radio.rate_control import COLLISION_DB, LONE_DB, RateControl
from .grant_delay import GrantDelay
from .scheduler import Plan, Scheduler, blocks_within
from .stats import RelayStats
from .timing_advance import TimingAdvanceControl

_FEEDBACK_FRAMES = 4  # without a node's word, beyond the turnaround, before the lowest rung
_ALIGNED_SYMBOLS = 4.0
_QUEUED_FRAMES = 2


class AdaptiveRelaying:
    """Set `fractional` to steer the nodes half a symbol apart."""

    def __init__(self, settings: Settings, modem: Modem, stats: RelayStats) -> None:
        self._modem, self._stats, self._size = modem, stats, settings.block_bytes
        self._relaying, self._fixed_rung = settings.relaying, settings.rung
        self.slots = frame_slots(self._size, settings.samples_per_symbol)
        turnaround = settings.turnaround_samples / self.slots.frame_samples
        self._ahead = math.ceil(turnaround) + 1  # frames, from what is heard to what is sent
        self._lag = min(math.ceil(1.5 * turnaround + 0.5), 255)  # from a grant to its use
        self.advance = TimingAdvanceControl(self.slots, self._ahead)
        self._scheduler = Scheduler(self._size, settings.relaying)
        self._plans: OrderedDict[int, Plan] = OrderedDict()  # by the frame in which it is heard
        self._kept_frames = 2 * (self._lag + self._ahead + MAX_LATENCY_FRAMES)
        self._delays = {node: GrantDelay(self._size, self._kept_frames) for node in NODES}
        thresholds = COLLISION_DB if settings.relaying == "pnc" else LONE_DB
        self._uplinks = {node: RateControl(thresholds) for node in NODES}
        self._wanted: dict[Node, tuple[int, int]] = {}  # a downlink rung, and the frame it came in
        self._waiting: deque[Block] = deque()
        self._aligned = self._settled = False
        self.fractional = True

    def take(self, burst: Burst, forward: bool) -> None:
        form, frame = burst.form, self.slots.uplink_frame(burst.sample)
        if form is None or form.block_bytes != self._size:
            return
        blocks = [block for block in burst.blocks if block.nodes]
        self._waiting += blocks if forward else ()
        for node, rung in wanted_rungs(burst.control).items():
            self._wanted[node] = rung, frame
        at = burst.sample / self.slots.samples_per_symbol - frame * self.slots.frame_symbols
        for node in NODES:
            if arrival := burst.arrivals.get(node):
                # Before the nodes are half a symbol apart, errors say nothing of the channel.
                lost = node not in (burst.nodes if burst.ok else "") and self._settled
                self._uplinks[node].observe(frame, form.rung, arrival.esn0_db, lost)
                if (start := self._delays[node].observe(frame, at, form)) is not None:
                    early = (self.slots.slot_symbols - start) * self.slots.samples_per_symbol
                    self.advance.observe(node, arrival.sample + early, arrival.taps * burst.ok)

    def broadcast(self, frames: range, early: float) -> list[Sent]:
        """Sends each of `frames`, so many samples `early`."""
        return [sent for frame in frames for sent in self._fill(frame, early)]

    def _fill(self, frame: int, early: float) -> list[Sent]:
        heard = frame - self._ahead
        control = self.advance.control(frame, self.fractional and self._relaying == "pnc")
        moves = [abs(report.late_symbols) for report in control.reports.values()]
        self._settled = not any(moves)
        if len(moves) == len(NODES) or not moves:
            self._aligned = bool(moves) and max(moves) < _ALIGNED_SYMBOLS
        rung = self._downlink_rung(heard)
        # What is sent in this frame is on the air some frames later, and so is a node's answer.
        own_delay = round(((self._modem.loopback.latency or 0) - early) / self.slots.frame_samples)
        delays = {node: delay.frames for node, delay in self._delays.items()}
        target = frame + self._lag
        self._plan(range(target, target + max(own_delay, *delays.values()) + 1), heard, rung)
        grants = dict[Node, Grant]()
        for node in NODES:
            grants[node] = self._plans[target + delays[node]].grants[node]
            self._delays[node].given(target, grants[node])

        # The rung may have fallen since this frame was shared out. Control must go even so.
        own = self._plans.get(frame + own_delay) or self._scheduler.lowest()
        room = max(blocks_within(own.downlink_symbols, rung, self._size), 1)
        blocks, events = self._next_blocks(room), []
        for start, form in train(rung, max(len(blocks), 1), self._size, True).bursts:
            carried, blocks = blocks[: form.blocks], blocks[form.blocks :]
            schedule = Schedule(start, self._lag, grants, control.reports, not self.fractional)
            sample = frame * self.slots.frame_samples + start * self.slots.samples_per_symbol
            sample -= early
            idle = [Block(0, 0, bytes(self._size - OVERHEAD_BYTES))]
            self._modem.send_ladder(form, carried or idle, bytes(schedule), sample)
            self._stats.forwarded += len(carried)
            self._stats.control_blocks += not carried
            content = "data" if carried else "control"
            events.append(Sent(sample, content, rung, {content: max(len(carried), 1)}))
        while len(self._waiting) > _QUEUED_FRAMES * room + 16:
            self._waiting.popleft()
            self._stats.discarded += 1
        return events

    def _plan(self, frames: range, heard: int, downlink: int) -> None:
        """Shares out those of `frames` that have no plan yet."""
        uplinks: dict[Node, int] = {
            node: self._uplinks[node].rung(heard) if self._fixed_rung is None else self._fixed_rung
            for node in NODES
        }
        scheduler = self._scheduler
        for frame in frames:
            if frame not in self._plans:
                plan = scheduler.plan(uplinks, downlink) if self._aligned else scheduler.lowest()
                self._plans[frame] = plan
        while len(self._plans) > self._kept_frames:
            self._plans.popitem(last=False)

    def _downlink_rung(self, heard: int) -> int:
        """Both nodes need its control, so a node that has not been heard gets the lowest."""
        rungs = [rung for rung, frame in self._wanted.values() if heard - frame <= _FEEDBACK_FRAMES]
        if self._fixed_rung is not None:
            return self._fixed_rung
        return min(rungs) if len(rungs) == len(NODES) else 0

    def _next_blocks(self, count: int) -> list[Block]:
        """When the nodes take turns, a block from each may go as their XOR."""
        blocks, waiting = [], self._waiting
        while waiting and len(blocks) < count:
            block = waiting.popleft()
            if self._relaying == "xor" and block.nodes in PEER:
                peer = PEER["A" if block.tag_a else "B"]
                # Only the peer's next will do, as blocks must keep their order.
                other = next((each for each in waiting if each.tag(peer)), None)
                if other and other.nodes == peer:
                    waiting.remove(other)
                    block ^= other
            blocks.append(block)
        return blocks
