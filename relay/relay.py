"""The relay, as a state machine without sockets or clocks."""

import math
from dataclasses import asdict

from ..phy.attempts import reads_ladder
from ..phy.burst import Burst
from ..proto.control import CONTROL_BYTES
from ..proto.errors import InputError
from ..proto.events import StationEvent, Totals
from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import NODES, Chunk
from ..radio.modem import Modem, heard_event
from .adaptive import AdaptiveRelaying
from .fixed import FixedRelaying
from .stats import RelayStats
from .timing_advance import DOWNLINK_STEP_SYMBOLS


class Relay:
    """Decodes each uplink burst, and broadcasts its blocks, in the frames of one air interface.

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
        self.stats = RelayStats()
        self.newest_burst: Burst | None = None
        self._relaying: FixedRelaying | AdaptiveRelaying = FixedRelaying(self._modem, self.stats)
        self._quiet_until = 0  # for the last bursts of another air interface or timing
        self._advance_symbols = 0  # how much earlier than its frames it sends
        self._auto, self._fractional = settings.profile == "auto", True
        self._choose_interface()

    @property
    def slots(self) -> Slots:
        return self._relaying.slots

    @property
    def auto(self) -> bool:
        """Whether the rate follows the channel. A paper receiver pins the paper's burst."""
        return isinstance(self._relaying, AdaptiveRelaying)

    def change_auto(self, auto: bool) -> None:
        """The nodes follow. On, it also goes back to our receiver and to fractional steering."""
        if auto and self._settings.profile != "auto":
            raise InputError("to switch auto on, start every station with --profile auto")
        self._auto = auto
        self.change_solution(None if auto else self.solution)
        self._choose_interface()
        self.steer_fractions(auto or self._fractional)

    def steer_fractions(self, on: bool) -> None:
        """Whether `auto` keeps the nodes half a symbol apart. It outlasts a change of receiver."""
        self._fractional = on
        if isinstance(self._relaying, AdaptiveRelaying):
            self._relaying.fractional = on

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
            self._choose_interface()

    def step(self, heard: Chunk, shed_load: bool = False) -> tuple[Chunk, list[StationEvent]]:
        """The samples to send one turnaround after `heard`, and what happened.

        `shed_load` saves time, by leaving out the receiver's extra effort on hard bursts.
        """
        bursts = self._modem.hear(heard, shed_load)
        events: list[StationEvent] = [self._take(burst) for burst in bursts]
        if not self._listen_only:
            self._calibrate()
            events += self._modem.new_latency()
            (first, stop), size = self._modem.due, self.slots.frame_samples
            early = self._advance_symbols * self.slots.samples_per_symbol
            edges = max(first, self._quiet_until), stop
            frames = range(*(math.ceil((edge + early) / size) for edge in edges))
            events += self._relaying.broadcast(frames, early)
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
        if burst.block is not None and burst.block.nodes:
            self.stats.decoded += 1
            self.stats.network_coded += burst.block.nodes == "AB"
        self._relaying.take(burst, forward=not self._listen_only)
        return heard_event(burst)

    def _calibrate(self) -> None:
        """Moves the downlink so that it is on the air at the start of the frames that are heard.

        A relay that does not hear itself goes by a node that does, and so refuses to move.
        """
        if (latency := self._modem.latency_symbols) is not None:
            late = self.slots.wrap(latency - self._advance_symbols)
        else:
            late = self._relaying.advance.refused()
        if abs(late) > DOWNLINK_STEP_SYMBOLS:
            self._advance_symbols = round(self.slots.wrap(self._advance_symbols + late))
            self._quiet_until = self._modem.sending_until

    def _choose_interface(self) -> None:
        wanted = self._auto and reads_ladder(self._settings, NODES)
        if wanted != self.auto:
            self._quiet_until = self._modem.sending_until
            self._relaying = (
                AdaptiveRelaying(self._settings, self._modem, self.stats)
                if wanted
                else FixedRelaying(self._modem, self.stats)
            )
            self.steer_fractions(self._fractional)
