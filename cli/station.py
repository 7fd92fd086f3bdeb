"""The shell that runs the relay's or a node's state machine on a radio."""

import argparse
import logging
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from ..nodes.events import Delivered, Event, Failed, Offered, Received
from ..proto.access import Access
from ..proto.events import Heard, Locked, Moved, StationEvent, Totals, Unlocked
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.settings.air import AirSettings
from ..proto.settings.radio import RadioSettings
from ..proto.settings.receiver import ReceiverSettings
from ..proto.stream import Chunk, Station
from ..radio.interface import Radio, faults_text
from .backlog import Backlog
from .commands.dashboard import add_telemetry_argument
from .commands.keys import add_access_arguments
from .eventlines import to_line
from .service import Health, StatusLines, Stop, add_service_arguments

if TYPE_CHECKING:
    from ..monitor.probes import StationProbe

log = logging.getLogger(__name__)

STATION_SETTINGS = (AirSettings, ReceiverSettings, RadioSettings)
_READ_TIMEOUT_S = 0.1


class Machine(Protocol):
    def step(
        self, heard: Chunk, thorough: bool
    ) -> tuple[Chunk, Sequence[StationEvent | Event]]: ...
    def finish(self) -> Sequence[StationEvent | Event]: ...
    def counts(self) -> dict[str, int]: ...


# From the growth of the counters since the last status line, the seconds of samples heard in that
# time, and the last good burst, or else a bad one.
Describe = Callable[[Counter[str], float, Heard | None], str]


def add_station_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radio",
        required=True,
        metavar="ADDRESS",
        help="emu://HOST:PORT, soapy:ARGS, rtl-tcp://, gr-pull://, gr-sub://, gr-req:// or a file",
    )
    parser.add_argument(
        "--tx",
        metavar="ADDRESS",
        help="where to send, if not through --radio: gr-push://, gr-pub://, gr-rep://, "
        "soapy:ARGS or a file",
    )
    parser.add_argument(
        "--record", type=Path, metavar="FILE", help="save what is heard as a SigMF recording"
    )
    add_telemetry_argument(parser)
    add_access_arguments(parser)
    add_service_arguments(parser, json_help="print each event as a line of JSON")


def run_station(
    args: argparse.Namespace,
    station: Station,
    settings: Settings,
    stop: Stop,
    build: Callable[[Settings, Radio], Machine],
    describe: Describe,
) -> None:
    """Runs the machine that `build` makes until `stop`, or until the radio's stream ends."""
    from ..phy.warmup import warm_up
    from ..radio.open import open_radio, recorded, settings_for

    health = Health(args.health_file)
    warm_up(settings)  # first, because a live radio does not wait
    settle_memory()
    if stop.is_set():
        return
    access = Access(args.keys, args.insecure)
    with (
        closing(open_radio(args.radio, station, settings, args.tx, access)) as radio,
        ExitStack() as stack,
    ):
        settings = settings_for(radio.source, settings)
        machine = build(settings, radio)
        probe = None
        if args.telemetry:
            from ..monitor.feed import Feed
            from ..monitor.probes import StationProbe

            feed = stack.enter_context(closing(Feed(args.telemetry, station, settings, access)))
            probe = StationProbe(feed, settings, radio.source, machine)
        with recorded(radio.source, args.record, settings) if args.record else radio.source as ear:
            shell = _Shell(machine, Radio(ear, radio.sink), settings, describe, args.json)
            try:
                shell.run(stop, health, probe)
            finally:
                if radio.sink:  # before the source, which may own the device
                    radio.sink.close()


class _Shell:
    def __init__(
        self, machine: Machine, radio: Radio, settings: Settings, describe: Describe, json: bool
    ) -> None:
        self._machine, self._radio, self._describe, self._json = machine, radio, describe, json
        self._sample_rate_hz = settings.sample_rate_hz
        self._now = self._unreported_samples = 0
        self._reported: Counter[str] = Counter()
        self._last_heard: Heard | None = None
        self._backlog = Backlog(settings.turnaround_ms * 1e-3)
        self._hurried_losses = 0

    def run(self, stop: Stop, health: Health, probe: "StationProbe | None") -> None:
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

    def _step(self, heard: Chunk) -> tuple[Chunk, Sequence[StationEvent | Event]]:
        # A source that waits for us never hurries us, so a seed's run does not depend on speed.
        hurried = self._radio.source.paced and self._backlog.is_short_of_time
        began = time.monotonic()
        reply, events = self._machine.step(heard, thorough=not hurried)
        self._backlog.add(time.monotonic() - began, len(heard.samples) / self._sample_rate_hz)
        if hurried:
            self._hurried_losses += sum(isinstance(e, Heard) and not e.block for e in events)
        return reply, events

    def _publish(self, events: Sequence[StationEvent | Event]) -> None:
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
        return dict(self._faults(), hurried_losses=self._hurried_losses)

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
        if self._hurried_losses:
            line += f"; {self._hurried_losses:,} bursts given up so far for want of time"
        if faults := faults_text(self._faults()):
            line += f"; radio faults so far: {faults}"
        return line


def _log_event(event: StationEvent | Event) -> None:
    match event:
        case Locked(carrier_hz, clock_ppm):
            offsets = f"carrier {carrier_hz:+z.0f} Hz, clock {clock_ppm:+z.0f} ppm"
            log.info("found the relay: %s", offsets)
        case Unlocked():
            log.info("lost the relay; silent until it is heard again")
        case Moved(searching=True):
            log.info("the relay does not hear us; trying half a frame earlier")
        case Moved(symbols):
            way = "earlier" if symbols > 0 else "later"
            unit = "symbol" if abs(symbols) == 1 else "symbols"
            log.info("steered by the relay: sending %d %s %s", abs(symbols), unit, way)
        case Offered(name, size, offset) if 0 < offset < size:
            log.info("resuming %s at byte %s of %s", name, f"{offset:,}", f"{size:,}")
        case Received(name, size, sha256, path):
            log.info("received %s: %s bytes, sha256 %s", path or name, f"{size:,}", sha256[:16])
        case Delivered(name, size, sha256):
            log.info("delivered %s: %s bytes, sha256 %s", name, f"{size:,}", sha256[:16])
        case Failed(direction, name, reason):
            log.warning("could not %s %s: %s", direction, name, reason)
