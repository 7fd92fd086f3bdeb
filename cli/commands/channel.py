"""`apnc channel`."""

import argparse
import contextlib
import json
import logging
from dataclasses import asdict
from typing import Any

from ...channel.controls import Controls
from ...channel.server import Status, serve
from ...proto.access import Access
from ...proto.settings import Settings
from ...proto.settings.air import AirSettings
from ...proto.settings.channel import ChannelSettings
from ...proto.settings.radio import RadioSettings
from ..eventlines import EVENT_LINE_VERSION
from ..service import Health, StatusLines, add_service_arguments, stop_requests
from .dashboard import TELEMETRY, add_telemetry_argument, child_dashboard
from .keys import add_access_arguments

log = logging.getLogger(__name__)

SETTINGS = (AirSettings, ChannelSettings, RadioSettings)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bind",
        default="tcp://127.0.0.1:5555",
        metavar="ADDRESS",
        help="tcp://HOST:PORT; port 0 is any free one (default %(default)s)",
    )
    parser.add_argument(
        "--realtime", action="store_true", help="keep to the sample rate, not as fast as possible"
    )
    parser.add_argument(
        "--wait-for-all",
        action="store_true",
        help="start the clock when A, B and the relay have joined, so that a seed repeats the run",
    )
    add_telemetry_argument(parser)
    parser.add_argument(
        "--dashboard",
        metavar="HOST:PORT",
        help=f"also run the dashboard, which takes reports at --telemetry (default {TELEMETRY})",
    )
    add_access_arguments(parser)
    add_service_arguments(parser, json_help="print the status as a line of JSON every second")


def run(args: argparse.Namespace, settings: Settings) -> int:
    with stop_requests(args.supervised) as stop, contextlib.ExitStack() as stack:
        access, telemetry, probe = Access(args.keys, args.insecure), args.telemetry, None
        report = _Reporter(settings.sample_rate_hz, Health(args.health_file), args.json)
        if args.dashboard:
            dashboard = child_dashboard(settings, args.dashboard, telemetry or TELEMETRY, access)
            telemetry = stack.enter_context(dashboard)
        if telemetry:
            from ...monitor.feed import Feed
            from ...monitor.probes import ChannelProbe

            feed = Feed(telemetry, "channel", settings, access)
            stack.callback(feed.close)
            probe = ChannelProbe(feed, report.adjusted)
        serve(
            settings,
            args.bind,
            args.realtime,
            stop,
            access=access,
            wait_for_all=args.wait_for_all,
            report=report,
            attend=probe,
        )
    return 0


class _Reporter:
    def __init__(self, sample_rate_hz: float, health: Health, as_json: bool) -> None:
        self._sample_rate_hz, self._health, self._as_json = sample_rate_hz, health, as_json
        self._lines = StatusLines(self._describe)
        self._status: Status | None = None
        self._described_sample = 0

    def __call__(self, status: Status) -> None:
        if self._status and status.sample > self._status.sample:
            self._health.samples_flowed()
        self._status = status
        self._lines.tick()
        self._print("status", asdict(status))

    def adjusted(self, sample: int, controls: Controls) -> None:
        values = asdict(controls)
        log.info("controls: %s", ", ".join(f"{name} {value}" for name, value in values.items()))
        self._print("adjusted", {"sample": sample, "controls": values})

    def _print(self, event: str, fields: dict[str, Any]) -> None:
        if self._as_json:
            head = {"version": EVENT_LINE_VERSION, "event": event}
            print(json.dumps(head | fields, separators=(",", ":")), flush=True)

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
