"""When a node sends its link's blocks: in every uplink slot, or in the trains it is granted."""

import math
from collections import Counter
from itertools import islice

from ..proto.control import Grant
from ..proto.events import Moved, Sent
from ..proto.ladder import frame_slots, train
from ..proto.slots import Slots
from ..proto.stream import Node
from ..radio.modem import Modem
from .link.endpoint import Link
from .sync.frame_timing import FrameTiming
from .sync.grants import Grants
from .sync.timing_advance import TimingAdvance


class Uplink:
    """`block_bytes` is the relay's in air interface 2, and None in air interface 1.

    Its owner gives `advance` and `grants` what the downlink says.
    """

    def __init__(self, node: Node, modem: Modem, block_bytes: int | None) -> None:
        self._node: Node = node
        self._modem, self.block_bytes = modem, block_bytes
        self.slots: Slots = modem.slots
        self.grants: Grants | None = None
        if block_bytes:
            self.slots = frame_slots(block_bytes, modem.slots.samples_per_symbol)
            self.grants = Grants(node, block_bytes, self.slots)
        self.advance = TimingAdvance(node, self.slots, modem.turnaround_frames(self.slots))
        # No burst may start before this, or it would overlap the last.
        self._clear_from: float = modem.sending_until

    def fill(self, link: Link, timing: FrameTiming, now: int) -> list[Sent | Moved]:
        """Sends what is due in the modem's next reply. `now` is the last sample heard."""
        self.advance.calibrate(self._modem.latency_symbols)
        if self.grants:
            return self._fill_grants(self.grants, link, timing, now)
        return self._fill_slots(link, timing)

    @property
    def _earliest(self) -> float:
        # The timing may have moved back a little since the last reply. A burst that loses the
        # very start of its first pulse is better than an empty slot.
        return max(self._modem.due[0] - self.slots.samples_per_symbol, self._clear_from)

    def _fill_slots(self, link: Link, timing: FrameTiming) -> list[Sent | Moved]:
        events: list[Sent | Moved] = []
        _, stop = self._modem.due
        while self._clear_from < stop:
            offset = 0.5 - self.advance.symbols / self.slots.frame_symbols
            frame = math.ceil(timing.frame_at(self._earliest) - offset)
            sample = timing.sample_at(frame + offset)
            if sample >= stop:
                break
            self._clear_from = sample + self.slots.frame_samples / 2
            if not self.advance.pauses(frame) and (block := link.next_block()):
                self._modem.send(block, sample, timing.carrier_hz, timing.clock_ppm)
                events.append(Sent(sample, link.last_content))
                if moved := self.advance.sent(frame, block.tag(self._node)):
                    events.append(moved)
        return events

    def _fill_grants(
        self, grants: Grants, link: Link, timing: FrameTiming, now: int
    ) -> list[Sent | Moved]:
        events: list[Sent | Moved] = []
        (first, stop), symbols = self._modem.due, self.slots.frame_symbols
        for frame in range(math.floor(timing.frame_at(first)) - 1, int(timing.frame_at(stop)) + 2):
            grant = None if self.advance.pauses(frame) else grants.of(frame)
            origin = frame - self.advance.symbols / symbols
            if grant and self._earliest <= timing.sample_at(origin + grant.start / symbols) < stop:
                self._clear_from = timing.sample_at(origin + 1)
                feedback = grants.feedback(now)
                events += self._send_train(grant, grants.block_bytes, frame, feedback, link, timing)
        return events

    def _send_train(
        self, grant: Grant, size: int, frame: int, feedback: bytes, link: Link, timing: FrameTiming
    ) -> list[Sent | Moved]:
        made = [(block, link.last_content) for block in link.next_blocks(grant.blocks)]
        events: list[Sent | Moved] = []
        rest, first = iter(made), grant.start - self.advance.symbols
        for start, form in train(grant.rung, grant.blocks, size, False).bursts:
            if own := list(islice(rest, form.blocks)):
                blocks, contents = zip(*own, strict=True)
                sample = timing.sample_at(frame + (first + start) / self.slots.frame_symbols)
                self._modem.send_ladder(
                    form, blocks, feedback, sample, timing.carrier_hz, timing.clock_ppm
                )
                events.append(Sent(sample, contents[0], form.rung, dict(Counter(contents))))
        if made and (moved := self.advance.sent(frame, made[0][0].tag(self._node))):
            events.append(moved)
        return events
