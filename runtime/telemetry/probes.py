"""Gather, inside the channel's and the stations' processes, what the dashboard shows.

Between reports they only keep references. All analysis is the dashboard's, in its own process.
"""

import cmath
import logging
import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from ...channel.controls import Controls
from ...channel.delay import Timing
from ...channel.emulator import Emulator
from ...channel.link import Link
from ...channel.scoring import Transmission
from ...dsp.pulse import raised_cosine
from ...nodes.events import Progress
from ...phy.burst import Arrival
from ...proto import wire
from ...proto.block import pack_message
from ...proto.errors import InputError
from ...proto.events import Heard, Locked, Sent, Totals, Unlocked
from ...proto.interference import Findings, kinds
from ...proto.ladder import HEADER_SYMBOLS
from ...proto.settings import Settings
from ...proto.stream import NODES, Chunk, Node, Station, first_antennas, superposed
from ...radio.interface import Source
from ...relay.relay import Relay
from .changes import OURS, RELAY_CONTROLS, SOLUTIONS
from .feed import Feed
from .messages import MAX_TAPS, MAX_TONES, ChannelPart, Disturbed, Path, Snapshot, StationPart

log = logging.getLogger(__name__)

SNAPSHOT_MARGIN_SYMBOLS = 40  # for the filters to settle, and for the later node
SNAPSHOT_DATA_SYMBOLS = 400
_MAX_SNAPSHOT_SAMPLES = 100_000  # which leaves room in a message
_MAX_TRANSFERS = 16


class ChannelProbe:
    """Call it between frames. `adjusted` gets the sample from which new controls hold."""

    def __init__(
        self, feed: Feed, settings: Settings, adjusted: Callable[[int, Controls], object]
    ) -> None:
        self._feed, self._adjusted = feed, adjusted
        self._since = 0
        self._downlinks: dict[Node, Timing] = {
            node: Link.between("R", node, settings).timing for node in NODES
        }

    def __call__(self, emulator: Emulator) -> None:
        if not self._feed.is_due:
            return
        self._feed.obey(lambda changes: self._adjust(emulator, changes))
        part = ChannelPart(emulator.controls, self._since, emulator.uplinks, self._downlinks)
        self._feed.send(emulator.now, channel=part)

    def _adjust(self, emulator: Emulator, changes: dict[str, Any]) -> None:
        if changes.keys() & RELAY_CONTROLS:
            raise InputError("the receiver and auto are the relay's to change")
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
        self._burst_chunks: list[Chunk] = []  # those round the newest burst, until it is reported
        self._carrier_hz: float | None = None
        self._transfers: list[Progress] = []
        self._moving: list[Progress] = []
        self._rung: int | None = None

    def note(self, heard: Chunk, events: Sequence[object]) -> None:
        self._events += events
        if self._relay:
            self._chunks.append(Chunk(heard.start, first_antennas(heard.samples, 1)))
            # A burst is reported within a frame of its end.
            while self._chunks[0].end < heard.start - 2 * self._relay.slots.frame_samples:
                self._chunks.popleft()
            if any(type(event) is Heard for event in events):
                self._burst_chunks = list(self._chunks)

    def report(self, now: int, counts: Mapping[str, int]) -> None:
        self.feed.obey(self._change_relay)
        sent: list[Sent] = []
        heard: list[Any] = []
        found: list[Findings] = []
        levels: defaultdict[Station, list[float]] = defaultdict(list)
        for event in self._events:
            if type(event) is Heard:
                heard.append((event.sample, event.nodes, event.block is not None, event.tau))
                for sender, level in event.esn0_db.items():
                    levels[sender].append(level)
                if event.interference:
                    found.append(event.interference)
            elif type(event) is Sent:
                sent.append(event)
                self._rung = event.rung
            else:
                self._follow(event)
        self._events = []
        medians: dict[Station, float] = {sender: median(each) for sender, each in levels.items()}
        part = StationPart(self._source.count_offset, dict(counts), [], heard, medians)
        if self._settings.profile == "auto":
            size, downlink = self._settings.block_bytes, self._relay is not None
            part = replace(
                part,
                sent=[each.sample for each in sent],
                sent_symbols=[Transmission.of(each, size, downlink).symbols for each in sent],
                rung=self._rung,
                auto=self._relay and self._relay.auto,
            )
        elif not self._relay:
            part = replace(part, sent=[each.sample for each in sent])
        if self._relay:
            part = replace(
                part,
                receiver=self._relay.solution or OURS,
                snapshot=self._snapshot(self._relay),
                interference=_disturbed(found),
            )
        else:
            part = replace(part, carrier_hz=self._carrier_hz, transfers=self._transfers)
        self.feed.send(now, station=part)

    def _follow(self, event: object) -> None:
        match event:
            case Locked(carrier_hz):
                self._carrier_hz = carrier_hz
            case Unlocked():
                self._carrier_hz = self._rung = None
            case Progress(direction="receive"):
                self._moving.append(event)
            case Totals():  # which follow the progress of every transfer under way
                self._transfers, self._moving = self._moving[:_MAX_TRANSFERS], []

    def _change_relay(self, changes: dict[str, Any]) -> None:
        """A misalignment is the channel's to make. The relay only stops steering it away."""
        relay = self._relay
        if not relay or changes.keys() - {*RELAY_CONTROLS, "misalignment_symbols"}:
            raise InputError(
                "of the stations' settings, only the relay's receiver and auto can change"
            )
        receiver, auto = changes.get("receiver"), changes.get("auto")
        if auto == "on":
            relay.change_auto(True)
        if receiver:
            relay.change_solution(SOLUTIONS[receiver])
            name = receiver if receiver == OURS else f"solution {receiver}"
            log.info("the receiver is now %s", name)
        if auto == "off":
            relay.change_auto(False)
        if auto:
            log.info("auto is now %s", "on" if relay.auto else "off")
        if "misalignment_symbols" in changes:
            relay.steer_fractions(False)

    def _snapshot(self, relay: Relay) -> Snapshot | None:
        burst, s = relay.newest_burst, self._settings
        chunks, self._burst_chunks = self._burst_chunks, []
        if burst is None:
            return None
        symbols = s.sequence_length + 2 * s.cyclic_guard + SNAPSHOT_DATA_SYMBOLS
        symbols += HEADER_SYMBOLS if burst.form else 0
        start = burst.sample - math.ceil(SNAPSHOT_MARGIN_SYMBOLS * s.samples_per_symbol)
        count = math.ceil((symbols + 2 * SNAPSHOT_MARGIN_SYMBOLS) * s.samples_per_symbol)
        if count > _MAX_SNAPSHOT_SAMPLES or not chunks or chunks[0].start > start:
            return None
        samples = superposed(chunks, start, start + count).astype(wire.SAMPLE_TYPE)
        paths: dict[Node, Path] = {
            node: _path(arrival, start, s)
            for node in NODES
            if (arrival := burst.arrivals.get(node))
        }
        xor = bytes(burst.block) if burst.block and burst.nodes == "AB" else None
        if xor and burst.form:
            xor = pack_message(burst.control, burst.blocks, burst.form.message_bytes)
        return Snapshot(samples.tobytes(), paths, xor, burst.form and burst.form.number)


def _path(arrival: Arrival, start: int, settings: Settings) -> Path:
    # Not `arrival.gain`, which is the best antenna's: the snapshot holds the first antenna.
    delay = (arrival.sample - arrival.taps_sample) / settings.samples_per_symbol
    pulse = raised_cosine(np.arange(len(arrival.taps)) / 2 - delay, settings.rolloff)
    amplitude, phase = cmath.polar(complex(pulse @ np.array(arrival.taps)) or arrival.gain)
    taps, first = [abs(tap) for tap in arrival.taps[:MAX_TAPS]], arrival.taps_sample - start
    return Path(arrival.sample - start, amplitude, phase, arrival.carrier_hz, taps, first)


def _disturbed(found: list[Findings]) -> Disturbed:
    tones_hz = next((each["tones_hz"] for each in reversed(found) if each["tones_hz"]), [])
    return Disturbed(Counter(kind for each in found for kind in kinds(each)), tones_hz[:MAX_TONES])
