"""`apnc dashboard`."""

import argparse
import logging

from ...proto.access import Access
from ...proto.settings import AirSettings, RadioSettings, Settings
from ...runtime.event_lines import print_notice
from ...runtime.service import stop_requests
from ..arguments import HARDWARE_SETTINGS, TELEMETRY, add_page_argument, add_process_arguments

log = logging.getLogger(__name__)

EXAMPLES = ("apnc dashboard 127.0.0.1:8080 --profile auto",)
SETTINGS = (AirSettings, RadioSettings)
UNUSED = {*HARDWARE_SETTINGS, "antennas"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_page_argument(parser, "where to serve the page; port 0 is any free one")
    parser.add_argument(
        "--telemetry",
        default=TELEMETRY,
        metavar="ADDRESS",
        help="tcp://HOST:PORT at which the other processes report (default %(default)s)",
    )
    add_process_arguments(parser, json_help="print both addresses as JSON")


def run(args: argparse.Namespace, settings: Settings) -> int:
    def ready(url: str, telemetry: str) -> None:
        log.info("the page is at %s, and takes telemetry at %s", url, telemetry)
        if args.json:
            print_notice("ready", url=url, telemetry=telemetry)

    with stop_requests(args.supervised) as stop:
        from ...monitor.server import serve

        serve(settings, args.page, args.telemetry, Access(args.keys, args.insecure), stop, ready)
    return 0
