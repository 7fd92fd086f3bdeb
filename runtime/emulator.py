"""The loop that runs the channel emulator on a ZeroMQ socket."""

import logging
import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace

import numpy as np
import zmq

from ..channel.controls import Controls
from ..channel.emulator import Emulator
from ..channel.hub import Hub
from ..proto import wire
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.sockets import listen
from ..proto.stream import Chunk, Station
from .event_lines import print_notice
from .service import Health, ServiceOptions, StatusLines
from .telemetry.feed import Feed
from .telemetry.probes import ChannelProbe

log = logging.getLogger(__name__)

_REPORT_INTERVAL_S = 1.0
_MAX_MESSAGES_A_TURN = 32  # so that a flood of messages starves neither the beats nor `stop`
_QUIET = ServiceOptions()


@dataclass(frozen=True)
class Status:
    address: str  # tcp://HOST:PORT, with the port that was really bound
    seed: int  # repeats this run
    stations: tuple[Station, ...]
    started: bool
    sample: int  # the relay's count
    behind_s: float  # real time given up so far, when pacing
    bad_messages: int
    stale_messages: int  # samples that were on their way when their session ended


def serve(
    settings: Settings,
    bind: str,
    realtime: bool,
    stop: threading.Event,
    options: ServiceOptions = _QUIET,
    wait_for_all: bool = False,
    report: Callable[[Status], object] | None = None,
) -> None:
    """Runs the emulator at `bind` (tcp://HOST:PORT; port 0 or * is any free one) until `stop`.

    With `wait_for_all` the clock does not start before all three stations have joined, so a seed
    gives the same run however they start. `report`, or else the log, gets the status once the port
    is bound, whenever stations come or go, every second, and at the end.
    """
    reporter = _Reporter(settings.sample_rate_hz, options)
    report = report or reporter
    with ExitStack() as stack:
        probe = None
        if options.telemetry:
            feed = Feed(options.telemetry, "channel", settings, options.access)
            probe = ChannelProbe(stack.enter_context(closing(feed)), settings, reporter.adjusted)
        # With router_mandatory a send to a peer that is gone fails, which is how we know. With
        # router_handover a pinger that connects again takes its name from its lost connection.
        routing = {"router_mandatory": True, "router_handover": True}
        listening = listen(zmq.ROUTER, bind, options.access, **routing)
        socket, address = stack.enter_context(listening)
        hub = Hub(
            settings,
            lambda to, parts: wire.send(socket, [to, *parts]),
            realtime,
            wait_for_all,
            pings=lambda process: wire.send(socket, [wire.pinger_id(process), b""]),
        )
        log.info("listening at %s with seed %d", address, hub.emulator.seed)

        def status() -> Status:
            clock = hub.started, hub.emulator.now, hub.behind_s
            dropped = hub.bad_messages, hub.stale_messages
            return Status(address, hub.emulator.seed, hub.stations, *clock, *dropped)

        report(status())
        load_kernels(settings)
        report_due, reported = 0.0, ()
        while not stop.is_set():
            now = time.monotonic()
            if now >= report_due or hub.stations != reported:
                report_due, reported = now + _REPORT_INTERVAL_S, hub.stations
                report(status())
            if probe:
                probe(hub.emulator)
            if sleep_s := hub.run(now):
                socket.poll(math.ceil(1000 * sleep_s))
            for frames in wire.waiting(socket, _MAX_MESSAGES_A_TURN):
                hub.receive(bytes(frames[0]), frames[1:], time.monotonic())
        report(status())


def load_kernels(settings: Settings) -> None:
    """Runs a spare emulator, as it is set and as the controls may set it, before time starts."""
    emulator = Emulator(settings)
    fading = replace(emulator.controls, carrier_offset_hz=1.0, fading="rayleigh")
    often_hz = min(settings.sample_rate_hz / 200, settings.symbol_rate_hz)
    busy = replace(
        fading, multipath="0:0/1:0", interferer_rate_hz=often_hz, interferer_length_symbols=1
    )
    for controls in (emulator.controls, fading, busy):
        emulator.adjust(controls)
        for station, heard in emulator.advance().items():
            start = heard.start + settings.turnaround_samples
            emulator.transmit(station, Chunk(start, np.ones(len(heard.samples), np.complex64)))
    settle_memory()


class _Reporter:
    def __init__(self, sample_rate_hz: float, options: ServiceOptions) -> None:
        self._sample_rate_hz, self._json = sample_rate_hz, options.json
        self._health = Health(options.health_file)
        self._lines = StatusLines(self._describe)
        self._status: Status | None = None
        self._described_sample = 0

    def __call__(self, status: Status) -> None:
        if self._status and status.sample > self._status.sample:
            self._health.samples_flowed()
        self._status = status
        self._lines.tick()
        if self._json:
            print_notice("status", **asdict(status))

    def adjusted(self, sample: int, controls: Controls) -> None:
        values = asdict(controls)
        log.info("controls: %s", ", ".join(f"{name} {value}" for name, value in values.items()))
        if self._json:
            print_notice("adjusted", sample=sample, controls=values)

    def _describe(self, wall_s: float) -> str:
        status = self._status
        assert status
        speed = (status.sample - self._described_sample) / self._sample_rate_hz / wall_s
        self._described_sample = status.sample
        line = (
            f"stations {', '.join(sorted(status.stations)) or 'none'}; "
            f"{status.sample / self._sample_rate_hz:.1f} s emulated; {speed:.2f} x real time"
        )
        if status.behind_s:
            line += f"; fell behind by {status.behind_s:.1f} s so far"
        if status.bad_messages:
            line += f"; {status.bad_messages:,} bad messages"
        return line
