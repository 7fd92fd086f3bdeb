"""`apnc dashboard`, and the same as a child of `apnc demo` or `apnc channel`."""

import argparse
import contextlib
import json
import logging
import threading
from collections.abc import Iterator

from ...proto.access import Access
from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.settings.air import AirSettings
from ...proto.settings.radio import RadioSettings
from ..eventlines import EVENT_LINE_VERSION
from ..service import stop_requests
from ..supervisor import Supervisor
from .keys import add_access_arguments

log = logging.getLogger(__name__)

SETTINGS = (AirSettings, RadioSettings)
PAGE = "127.0.0.1:8080"
TELEMETRY = "tcp://127.0.0.1:5556"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "page",
        nargs="?",
        default=PAGE,
        metavar="HOST:PORT",
        help="where to serve the page; port 0 is any free one (default %(default)s)",
    )
    parser.add_argument(
        "--telemetry",
        default=TELEMETRY,
        metavar="ADDRESS",
        help="tcp://HOST:PORT at which the other processes report (default %(default)s)",
    )
    add_access_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print both addresses as JSON")
    parser.add_argument("--supervised", action="store_true", help=argparse.SUPPRESS)


def add_telemetry_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--telemetry",
        metavar="ADDRESS",
        help=f"report to the dashboard at this address, such as {TELEMETRY}, and obey its controls",
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    def ready(url: str, telemetry: str) -> None:
        log.info("the page is at %s, and takes telemetry at %s", url, telemetry)
        if args.json:
            line = {"version": EVENT_LINE_VERSION, "event": "ready"}
            print(json.dumps(line | {"url": url, "telemetry": telemetry}), flush=True)

    with stop_requests(args.supervised) as stop:
        from ...monitor.server import serve

        serve(settings, args.page, args.telemetry, Access(args.keys, args.insecure), stop, ready)
    return 0


@contextlib.contextmanager
def child_dashboard(settings: Settings, page: str, telemetry: str, access: Access) -> Iterator[str]:
    """Runs a dashboard in a process of its own, and gives the address to report to.

    It is an error if it cannot start. If it ends later, that is only logged.
    """
    arguments = [f"--telemetry={telemetry}"]
    arguments += [f"--keys={access.keys}"] if access.keys else []
    arguments += ["--insecure"] if access.insecure else []
    finished = threading.Event()

    def watch() -> None:
        try:
            while not finished.is_set():
                supervisor.read(0.1)
        except (InputError, RunError) as error:
            log.warning("%s; the network goes on without it", error)

    with Supervisor(settings) as supervisor:
        supervisor.start("the dashboard", "dashboard", page, *arguments)
        while not (lines := supervisor.read(1.0)):
            pass
        bound = json.loads(lines[0][1])
        log.info("the dashboard is at %s", bound["url"])
        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield bound["telemetry"].replace("0.0.0.0", "127.0.0.1").replace("[::]", "[::1]")
        finally:
            finished.set()
            watcher.join()
