"""Gather, inside the channel's and the stations' processes, what the dashboard shows.

Between reports they only keep references. All analysis is the dashboard's, in its own process.
"""

import cmath
import logging
import math
from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from ...channel.controls import Controls
from ...channel.emulator import Emulator
from ...nodes.events import Progress
from ...proto import wire
from ...proto.errors import InputError
from ...proto.events import Heard, Locked, Sent, Totals, Unlocked
from ...proto.settings import Settings
from ...proto.stream import NODES, Chunk, Node, Station, first_antennas, superposed
from ...radio.interface import Source
from ...relay.relay import Relay
from .changes import OURS, SOLUTIONS
from .feed import Feed
from .messages import ChannelPart, Path, Snapshot, StationPart

log = logging.getLogger(__name__)

SNAPSHOT_MARGIN_SYMBOLS = 40  # for the filters to settle, and for the later node
SNAPSHOT_DATA_SYMBOLS = 400
_MAX_SNAPSHOT_SAMPLES = 100_000  # which leaves room in a message
_MAX_TRANSFERS = 16


class ChannelProbe:
    """Call it between frames. `adjusted` gets the sample from which new controls hold."""

    def __init__(self, feed: Feed, adjusted: Callable[[int, Controls], object]) -> None:
        self._feed, self._adjusted = feed, adjusted
        self._since = 0

    def __call__(self, emulator: Emulator) -> None:
        if not self._feed.is_due:
            return
        self._feed.obey(lambda changes: self._adjust(emulator, changes))
        part = ChannelPart(emulator.controls, self._since, emulator.uplinks)
        self._feed.send(emulator.now, channel=part)

    def _adjust(self, emulator: Emulator, changes: dict[str, Any]) -> None:
        if "receiver" in changes:
            raise InputError("the receiver is the relay's to change")
        emulator.adjust(replace(emulator.controls, **changes))
        self._since = emulator.now
        self._adjusted(emulator.now, emulator.controls)


class StationProbe:
    """`note` each step of a station, and `report` when the feed is due."""

    def __init__(self, feed: Feed, settings: Settings, source: Source, machine: object) -> None:
        self.feed = feed
        self._settings, self._source = settings, source
        self._relay = machine if isinstance(machine, Relay) else None
        self._events: list[object] = []
        self._chunks: deque[Chunk] = deque()
        self._carrier_hz: float | None = None
        self._transfers: list[Progress] = []
        self._moving: list[Progress] = []

    def note(self, heard: Chunk, events: Sequence[object]) -> None:
        self._events += events
        if self._relay:
            self._chunks.append(Chunk(heard.start, first_antennas(heard.samples, 1)))
            # A burst is reported within a frame of its end.
            while self._chunks[0].end < heard.start - 2 * self._relay.slots.frame_samples:
                self._chunks.popleft()

    def report(self, now: int, counts: Mapping[str, int]) -> None:
        self.feed.obey(self._change_receiver)
        sent: list[float] = []
        heard: list[Any] = []
        levels: defaultdict[Station, list[float]] = defaultdict(list)
        for event in self._events:
            if type(event) is Heard:
                heard.append((event.sample, event.nodes, event.block is not None, event.tau))
                for sender, level in event.esn0_db.items():
                    levels[sender].append(level)
            elif type(event) is Sent:
                sent.append(event.sample)
            else:
                self._follow(event)
        self._events = []
        medians: dict[Station, float] = {sender: median(each) for sender, each in levels.items()}
        part = StationPart(self._source.count_offset, dict(counts), sent, heard, medians)
        if self._relay:
            receiver = self._relay.solution or OURS
            part = replace(part, sent=[], receiver=receiver, snapshot=self._snapshot(self._relay))
        else:
            part = replace(part, carrier_hz=self._carrier_hz, transfers=self._transfers)
        self.feed.send(now, station=part)

    def _follow(self, event: object) -> None:
        match event:
            case Locked(carrier_hz):
                self._carrier_hz = carrier_hz
            case Unlocked():
                self._carrier_hz = None
            case Progress(direction="receive"):
                self._moving.append(event)
            case Totals():  # which follow the progress of every transfer under way
                self._transfers, self._moving = self._moving[:_MAX_TRANSFERS], []

    def _change_receiver(self, changes: dict[str, Any]) -> None:
        if not self._relay or changes.keys() != {"receiver"}:
            raise InputError("of the stations' settings, only the relay's receiver can change")
        receiver = changes["receiver"]
        self._relay.change_solution(SOLUTIONS[receiver])
        log.info("the receiver is now %s", receiver if receiver == OURS else f"solution {receiver}")

    def _snapshot(self, relay: Relay) -> Snapshot | None:
        burst, s = relay.newest_burst, self._settings
        if burst is None:
            return None
        symbols = s.sequence_length + 2 * s.cyclic_guard + SNAPSHOT_DATA_SYMBOLS
        start = burst.sample - math.ceil(SNAPSHOT_MARGIN_SYMBOLS * s.samples_per_symbol)
        count = math.ceil((symbols + 2 * SNAPSHOT_MARGIN_SYMBOLS) * s.samples_per_symbol)
        if count > _MAX_SNAPSHOT_SAMPLES or not self._chunks or self._chunks[0].start > start:
            return None
        samples = superposed(self._chunks, start, start + count).astype(wire.SAMPLE_TYPE)
        paths: dict[Node, Path] = {
            node: Path(arrival.sample - start, *cmath.polar(arrival.gain), arrival.carrier_hz)
            for node in NODES
            if (arrival := burst.arrivals.get(node))
        }
        xor = bytes(burst.block) if burst.block and burst.nodes == "AB" else None
        return Snapshot(samples.tobytes(), paths, xor)
