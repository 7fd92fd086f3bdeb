"""The loop that runs the relay's or a node's state machine on a radio."""

import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict
from pathlib import Path

from ..nodes.events import Delivered, Failed, Offered, Received
from ..nodes.node import EndNode, NodeEvent
from ..phy.warmup import warm_up
from ..proto.errors import InputError
from ..proto.events import Calibrated, Heard, Locked, Moved, Totals, Unlocked
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.stream import Chunk, Station
from ..radio.interface import Radio, faults_text
from ..radio.open import open_radio, settings_for
from ..radio.recorder import Recorder
from ..relay.relay import Relay
from .backlog import Backlog
from .event_lines import to_line
from .service import Health, ServiceOptions, StatusLines, Stop
from .telemetry.changes import SOLUTIONS
from .telemetry.feed import Feed
from .telemetry.probes import StationProbe

log = logging.getLogger(__name__)

_READ_TIMEOUT_S = 0.1

Machine = Relay | EndNode
# From the growth of the counters since the last status line, the seconds of samples heard in that
# time, and the last good burst, or else a bad one.
Describe = Callable[[Counter[str], float, Heard | None], str]


def run_station(
    station: Station,
    settings: Settings,
    options: ServiceOptions,
    stop: Stop,
    build: Callable[[Settings, Radio], Machine],
    describe: Describe,
    *,
    address: str,
    tx: str | None = None,
    record: Path | None = None,
) -> None:
    """Runs the machine that `build` makes until `stop`, or until the radio's stream ends."""
    health = Health(options.health_file)
    selectable = station == "R" and bool(options.telemetry)
    load_kernels(settings, selectable)  # first, because a live radio does not wait
    if stop.is_set():
        return
    with ExitStack() as stack:
        radio = open_radio(address, station, settings, tx, options.access)
        stack.callback(radio.close)
        asked, settings = settings, settings_for(radio.source, settings)
        if not radio.source.paced and settings.model_dump() != asked.model_dump():
            load_kernels(settings, selectable)  # a recording may bring another air interface
        machine = build(settings, radio)
        probe = None
        if options.telemetry:
            feed = Feed(options.telemetry, station, settings, options.access)
            stack.callback(feed.close)
            probe = StationProbe(feed, settings, radio.source, machine)
        if record:
            recorder = Recorder(radio.source, record, settings.tuned(uplink=station == "R"))
            radio = stack.enter_context(closing(Radio(recorder, radio.sink)))
        _Loop(machine, radio, settings, describe, options.json).run(stop, health, probe)


def load_kernels(settings: Settings, selectable: bool) -> None:
    """All that the loop may need: with `selectable`, of every receiver that a control can choose.

    Even from the cache, and even on another thread, loading one would hold up the samples.
    """
    warm_up(settings)
    for solution in SOLUTIONS.values() if selectable else ():
        with suppress(InputError):  # it does not suit the settings, so the control is refused too
            warm_up(settings.replace(solution=solution))
    settle_memory()


class _Loop:
    def __init__(
        self,
        machine: Machine,
        radio: Radio,
        settings: Settings,
        describe: Describe,
        json: bool,
    ) -> None:
        self._machine, self._radio, self._describe, self._json = machine, radio, describe, json
        self._sample_rate_hz = settings.sample_rate_hz
        self._now = self._unreported_samples = 0
        self._reported: Counter[str] = Counter()
        self._last_heard: Heard | None = None
        self._backlog = Backlog(settings.turnaround_ms * 1e-3)
        self._shed_bursts = 0

    def run(self, stop: Stop, health: Health, probe: StationProbe | None) -> None:
        status = StatusLines(self._status)
        while not stop.is_set():
            status.tick()
            if probe and probe.feed.is_due:
                probe.report(self._now, self._machine.counts() | self._losses())
            try:
                heard = self._radio.source.read(_READ_TIMEOUT_S)
            except EOFError:
                self._publish(self._machine.finish())
                log.info("the stream has ended")
                break
            if heard is None:
                continue
            reply, events = self._step(heard)
            if self._radio.sink:
                with stop.or_abandon():
                    self._radio.sink.write(reply)
            self._now = heard.end
            self._unreported_samples += len(heard.samples)
            self._publish(events)
            if probe:
                probe.note(heard, events)
            health.samples_flowed()
        status.log()

    def _step(self, heard: Chunk) -> tuple[Chunk, Sequence[NodeEvent]]:
        # No load is shed if the source waits for us, so a seed's run does not depend on speed.
        shedding = self._radio.source.paced and self._backlog.is_short_of_time
        began = time.monotonic()
        reply, events = self._machine.step(heard, shed_load=shedding)
        self._backlog.add(time.monotonic() - began, len(heard.samples) / self._sample_rate_hz)
        if shedding:
            self._shed_bursts += sum(isinstance(e, Heard) and not e.block for e in events)
        return reply, events

    def _publish(self, events: Sequence[NodeEvent]) -> None:
        for event in events:
            if isinstance(event, Heard):
                if event.block or not self._last_heard:
                    self._last_heard = event
            elif isinstance(event, Totals):
                event.counts.update(self._losses())
            else:
                _log_event(event)
        if self._json and events:
            sys.stdout.write("".join(to_line(self._now, event) for event in events))
            sys.stdout.flush()

    def _losses(self) -> dict[str, int]:
        return dict(self._faults(), hurried_losses=self._shed_bursts)

    def _faults(self) -> Counter[str]:
        # One object may serve both directions.
        streams = filter(None, (self._radio.source, self._radio.sink))
        total: Counter[str] = Counter()
        for faults in {id(stream.faults): stream.faults for stream in streams}.values():
            total.update(asdict(faults))
        return total

    def _status(self, wall_s: float) -> str:
        counts = Counter(self._machine.counts())
        heard_s = self._unreported_samples / self._sample_rate_hz
        line = "no samples"
        if heard_s:
            line = self._describe(counts - self._reported, heard_s, self._last_heard)
            line += f"; {heard_s / wall_s:.2f} x real time"
        self._reported, self._unreported_samples, self._last_heard = counts, 0, None
        if self._shed_bursts:
            line += f"; {self._shed_bursts:,} bursts given up so far for want of time"
        if faults := faults_text(self._faults()):
            line += f"; radio faults so far: {faults}"
        return line


def _log_event(event: NodeEvent) -> None:
    match event:
        case Locked(carrier_hz, clock_ppm):
            offsets = f"carrier {carrier_hz:+z.0f} Hz, clock {clock_ppm:+z.0f} ppm"
            log.info("found the relay: %s", offsets)
        case Unlocked():
            log.info("lost the relay; silent until it is heard again")
        case Calibrated(None):
            log.info("no longer hears its own bursts")
        case Calibrated(latency_ms):
            log.info(
                "hears its own bursts after %.3f ms: sending by that, and blanking", latency_ms
            )
        case Moved(searching=True):
            log.info("the relay does not hear us; trying half a frame earlier")
        case Moved(symbols):
            way = "earlier" if symbols > 0 else "later"
            unit = "symbol" if abs(symbols) == 1 else "symbols"
            step = f"{round(abs(symbols), 2):g} {unit}"
            log.info("timing advance from the relay: sending %s %s", step, way)
        case Offered(name, size, offset) if 0 < offset < size:
            log.info("resuming %s at byte %s of %s", name, f"{offset:,}", f"{size:,}")
        case Received(name, size, sha256, path):
            log.info("received %s: %s bytes, sha256 %s", path or name, f"{size:,}", sha256[:16])
        case Delivered(name, size, sha256):
            log.info("delivered %s: %s bytes, sha256 %s", name, f"{size:,}", sha256[:16])
        case Failed(direction, name, reason):
            log.warning("could not %s %s: %s", direction, name, reason)
