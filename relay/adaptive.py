"""The relay's part in air interface 2: it measures both links, grants the uplink, sends trains."""

import math
from collections import OrderedDict, deque

from ..phy.burst import Burst
from ..proto.block import OVERHEAD_BYTES, Block
from ..proto.control import Grant, Schedule, wanted_rungs
from ..proto.events import Sent
from ..proto.ladder import frame_slots, train
from ..proto.settings import Settings
from ..proto.stream import NODES, PEER, Node
from ..radio.modem import Modem
from ..radio.rate_control import COLLISION_DB, LONE_DB, RateControl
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
        self._advance = TimingAdvanceControl(self.slots, self._ahead)
        self._scheduler = Scheduler(self._size, settings.relaying)
        self._plans: OrderedDict[int, Plan] = OrderedDict()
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
        for node in NODES:
            if arrival := burst.arrivals.get(node):
                # Before the nodes are half a symbol apart, errors say nothing of the channel.
                lost = node not in (burst.nodes if burst.ok else "") and self._settled
                self._uplinks[node].observe(frame, form.rung, arrival.esn0_db, lost)
                if (start := self._granted_start(node, burst, frame)) is not None:
                    early = (self.slots.slot_symbols - start) * self.slots.samples_per_symbol
                    self._advance.observe(node, arrival.sample + early, arrival.taps * burst.ok)

    def broadcast(self, frames: range) -> list[Sent]:
        return [sent for frame in frames for sent in self._fill(frame)]

    def _fill(self, frame: int) -> list[Sent]:
        heard = frame - self._ahead
        control = self._advance.control(frame, self.fractional and self._relaying == "pnc")
        moves = [abs(report.late_symbols) for report in control.reports.values()]
        self._settled = not any(moves)
        if len(moves) == len(NODES) or not moves:
            self._aligned = bool(moves) and max(moves) < _ALIGNED_SYMBOLS
        rung = self._downlink_rung(heard)
        uplinks: dict[Node, int] = {
            node: self._uplinks[node].rung(heard) if self._fixed_rung is None else self._fixed_rung
            for node in NODES
        }
        plan = self._scheduler.plan(uplinks, rung) if self._aligned else self._scheduler.lowest()
        self._plans[frame + self._lag] = plan
        if len(self._plans) > 2 * (self._lag + self._ahead) + 64:
            self._plans.popitem(last=False)

        # The rung may have fallen since this frame was shared out. Control must go even so.
        own = self._plans.get(frame) or self._scheduler.lowest()
        room = max(blocks_within(own.downlink_symbols, rung, self._size), 1)
        blocks, events = self._next_blocks(room), []
        for start, form in train(rung, max(len(blocks), 1), self._size, True).bursts:
            carried, blocks = blocks[: form.blocks], blocks[form.blocks :]
            schedule = Schedule(start, self._lag, plan.grants, control.reports, not self.fractional)
            sample = frame * self.slots.frame_samples + start * self.slots.samples_per_symbol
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

    def _downlink_rung(self, heard: int) -> int:
        """Both nodes need its control, so a node that has not been heard gets the lowest."""
        rungs = [rung for rung, frame in self._wanted.values() if heard - frame <= _FEEDBACK_FRAMES]
        if self._fixed_rung is not None:
            return self._fixed_rung
        return min(rungs) if len(rungs) == len(NODES) else 0

    def _granted_start(self, node: Node, burst: Burst, frame: int) -> int | None:
        """Where in its frame the burst should have begun, in symbols."""
        plan = self._plans.get(frame) or self._scheduler.lowest()
        starts = [
            grant.start + start
            for grant in (plan.grants[node], Grant.lowest(self._size))
            for start, form in train(grant.rung, grant.blocks, self._size, False).bursts
            if form == burst.form
        ]
        at = burst.sample / self.slots.samples_per_symbol - frame * self.slots.frame_symbols
        return min(starts, key=lambda start: abs(start - at), default=None)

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
