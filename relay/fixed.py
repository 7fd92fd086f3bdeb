"""The relay's part in air interface 1: each downlink slot has one block, or else control."""

from collections import deque

from ..phy.burst import Burst
from ..proto.block import Block
from ..proto.events import Sent
from ..proto.slots import MIN_GUARD_SYMBOLS
from ..proto.stream import NODES
from ..radio.modem import Modem
from .stats import RelayStats
from .timing_advance import TimingAdvanceControl

# Blocks arrive as fast as they leave, so only a lost one makes up for a slot taken for control.
MAX_WAITING_BLOCKS = 4
_ADVANCE_CHECK_FRAMES = 4  # while there is data to send; arrivals move far more slowly


class FixedRelaying:
    def __init__(self, modem: Modem, stats: RelayStats) -> None:
        self._modem, self._stats, self.slots = modem, stats, modem.slots
        turnaround_frames = modem.turnaround_frames(self.slots)
        self.advance = TimingAdvanceControl(self.slots, turnaround_frames)
        self._waiting: deque[Block] = deque()
        # A timing advance takes effect after both turnarounds, and shows some bursts after that.
        self._advance_frames = 2 * turnaround_frames + 12
        self._next_advance_frame = 0

    def take(self, burst: Burst, forward: bool) -> None:
        if burst.form:
            return
        if forward and burst.block and burst.block.nodes:  # control is valid only on the downlink
            self._waiting.append(burst.block)
        for node in NODES:
            arrival = burst.arrivals.get(node)
            if arrival and (burst.ok or not self._may_be_echo(arrival.sample)):
                self.advance.observe(node, arrival.sample, arrival.taps if burst.ok else ())

    def broadcast(self, frames: range, early: float) -> list[Sent]:
        """Sends each of `frames`, so many samples `early`."""
        events = [self._fill(frame, frame * self.slots.frame_samples - early) for frame in frames]
        while len(self._waiting) > MAX_WAITING_BLOCKS:
            self._waiting.popleft()
            self._stats.discarded += 1
        return events

    def _may_be_echo(self, sample: float) -> bool:
        """Until it is blanked, the relay's own preamble is B's with I and Q swapped."""
        late = self.slots.timing_offset_symbols(sample)
        return abs(late) > self.slots.slot_symbols - MIN_GUARD_SYMBOLS

    def _fill(self, frame: int, sample: float) -> Sent:
        due = frame >= self._next_advance_frame and frame % _ADVANCE_CHECK_FRAMES == 0
        if not self._waiting or due:
            control = self.advance.control(frame)
            if control.moves_a_node:
                self._next_advance_frame = frame + self._advance_frames
            if control.moves_a_node or not self._waiting:
                self._modem.send(control.block(self._modem.body_bytes), sample)
                self._stats.control_blocks += 1
                return Sent(sample, "control")
        self._modem.send(self._waiting.popleft(), sample)
        self._stats.forwarded += 1
        return Sent(sample, "data")
