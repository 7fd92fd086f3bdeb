"""The relay, as a state machine without sockets or clocks."""

import math
from collections import deque
from dataclasses import asdict, dataclass

from ..phy.burst import Burst
from ..proto.block import Block
from ..proto.control import CONTROL_BYTES
from ..proto.errors import InputError
from ..proto.events import Sent, StationEvent, Totals
from ..proto.settings import Settings
from ..proto.slots import MIN_GUARD_SYMBOLS
from ..proto.stream import NODES, Chunk
from ..radio.modem import Modem, heard_event
from .timing_advance import TimingAdvanceControl

# Blocks arrive as fast as they leave, so only a lost one makes up for a slot taken for control.
MAX_WAITING_BLOCKS = 4
_ADVANCE_CHECK_FRAMES = 4  # while there is data to send; arrivals move far more slowly


@dataclass(slots=True)
class RelayStats:
    bursts: int = 0
    decoded: int = 0
    network_coded: int = 0  # decoded blocks that hold both nodes' data
    forwarded: int = 0
    control_blocks: int = 0
    discarded: int = 0  # decoded, but pushed out of the queue


class Relay:
    """Decodes each uplink burst, and fills each downlink slot with a block or with control.

    With `listen_only` it decodes and sends nothing.
    """

    def __init__(self, settings: Settings, *, listen_only: bool = False) -> None:
        self._modem = Modem(settings, "R")
        if self._modem.body_bytes < CONTROL_BYTES and not listen_only:
            raise InputError(
                f"code {settings.code} leaves {self._modem.body_bytes} bytes for a block's body, "
                f"and the relay's control block needs {CONTROL_BYTES}: choose a longer code"
            )
        self._settings, self._listen_only = settings, listen_only
        self.slots = self._modem.slots
        self._advance = TimingAdvanceControl(self.slots, self._modem.turnaround_frames)
        self._waiting: deque[Block] = deque()
        # A timing advance takes effect after both turnarounds, and shows some bursts after that.
        self._advance_frames = 2 * self._modem.turnaround_frames + 12
        self._next_advance_frame = 0
        self.stats = RelayStats()
        self.newest_burst: Burst | None = None

    @property
    def solution(self) -> str | None:
        """Which of the paper's receivers it uses. None is ours."""
        return self._settings.solution

    def change_solution(self, solution: str | None) -> None:
        """May cost one burst. Raises `InputError`, and changes nothing, if it does not suit."""
        if solution != self.solution:
            settings = self._settings.replace(solution=solution)
            self._modem.change_receiver(settings)
            self._settings = settings

    def step(self, heard: Chunk, shed_load: bool = False) -> tuple[Chunk, list[StationEvent]]:
        """The samples to send one turnaround after `heard`, and what happened.

        `shed_load` saves time, by leaving out the receiver's extra effort on hard bursts.
        """
        bursts = self._modem.hear(heard, shed_load)
        events: list[StationEvent] = [self._take(burst) for burst in bursts]
        if not self._listen_only:
            first, stop = (math.ceil(edge / self.slots.frame_samples) for edge in self._modem.due)
            events += [self._broadcast(frame) for frame in range(first, stop)]
            while len(self._waiting) > MAX_WAITING_BLOCKS:
                self._waiting.popleft()
                self.stats.discarded += 1
        if period := self._modem.new_period():
            events.append(Totals(period, self.counts()))
        return self._modem.reply(), events

    def finish(self) -> list[StationEvent]:
        """The last bursts of a stream that has ended."""
        return [self._take(burst) for burst in self._modem.flush()]

    def counts(self) -> dict[str, int]:
        return asdict(self.stats)

    def _take(self, burst: Burst) -> StationEvent:
        self.stats.bursts += 1
        self.newest_burst = burst
        block = burst.block
        if block is not None and block.nodes:  # a control block is valid only on the downlink
            self.stats.decoded += 1
            self.stats.network_coded += block.nodes == "AB"
            if not self._listen_only:
                self._waiting.append(block)
        for node in NODES:
            arrival = burst.arrivals.get(node)
            if arrival and (burst.ok or not self._may_be_echo(arrival.sample)):
                self._advance.observe(node, arrival.sample, arrival.taps if burst.ok else ())
        return heard_event(burst)

    def _may_be_echo(self, sample: float) -> bool:
        """A real radio hears its own bursts, whose preamble is B's with I and Q swapped."""
        late = self.slots.timing_offset_symbols(sample)
        return abs(late) > self.slots.slot_symbols - MIN_GUARD_SYMBOLS

    def _broadcast(self, frame: int) -> Sent:
        sample = frame * self.slots.frame_samples
        due = frame >= self._next_advance_frame and frame % _ADVANCE_CHECK_FRAMES == 0
        if not self._waiting or due:
            control = self._advance.control(frame)
            if control.moves_a_node:
                self._next_advance_frame = frame + self._advance_frames
            if control.moves_a_node or not self._waiting:
                self._modem.send(control.block(self._modem.body_bytes), sample)
                self.stats.control_blocks += 1
                return Sent(sample, "control")
        self._modem.send(self._waiting.popleft(), sample)
        self.stats.forwarded += 1
        return Sent(sample, "data")
