"""`apnc channel`."""

import argparse
import contextlib
from dataclasses import replace

from ...proto.settings import AirSettings, ChannelSettings, RadioSettings, Settings
from ...runtime.emulator import serve
from ...runtime.processes import child_dashboard
from ...runtime.service import stop_requests
from ..arguments import (
    HARDWARE_SETTINGS,
    TELEMETRY,
    add_realtime_argument,
    add_service_arguments,
    service_options,
)

EXAMPLES = ("apnc channel --realtime --esn0 6 --preset realistic",)
SETTINGS = (AirSettings, ChannelSettings, RadioSettings)
UNUSED = HARDWARE_SETTINGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--bind",
        default="tcp://127.0.0.1:5555",
        metavar="ADDRESS",
        help="tcp://HOST:PORT; port 0 is any free one (default %(default)s)",
    )
    add_realtime_argument(parser)
    parser.add_argument(
        "--wait-for-all",
        action="store_true",
        help="start the clock when A, B and the relay have joined, so that a seed repeats the run",
    )
    parser.add_argument(
        "--dashboard",
        metavar="HOST:PORT",
        help=f"also run the dashboard, which takes reports at --telemetry (default {TELEMETRY})",
    )
    add_service_arguments(parser, json_help="print the status as a line of JSON every second")


def run(args: argparse.Namespace, settings: Settings) -> int:
    with stop_requests(args.supervised) as stop, contextlib.ExitStack() as stack:
        options = service_options(args)
        if args.dashboard:
            telemetry = args.telemetry or TELEMETRY
            dashboard = child_dashboard(settings, args.dashboard, telemetry, options.access)
            options = replace(options, telemetry=stack.enter_context(dashboard))
        serve(settings, args.bind, args.realtime, stop, options, args.wait_for_all)
    return 0
