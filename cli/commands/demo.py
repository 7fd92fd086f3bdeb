"""`apnc demo`: the four processes on loopback, exchanging files."""

import argparse
import contextlib
import hashlib
import json
import logging
import secrets
import signal
import tempfile
import time
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...nodes.apps.transfer import FileExchange
from ...proto.access import Access
from ...proto.errors import InputError, RunError
from ...proto.memory import settle_memory
from ...proto.settings import Settings
from ...proto.stream import NODES, STATIONS, Node, Station
from ...radio.interface import Faults
from ..eventlines import from_line
from ..service import Health, add_health_argument
from ..supervisor import Supervisor
from .dashboard import child_dashboard

if TYPE_CHECKING:
    from ...lab.scorecard import Scorecard

log = logging.getLogger(__name__)

OWN_FILE_BYTES = 40_000
_STATIONS: dict[str, Station] = {"node A": "A", "node B": "B", "the relay": "R"}
_CHANNEL = "the channel"
# Generous: with nowhere to cache the kernels, all three stations compile them before they join.
_SILENCE_LIMIT_S = 300.0
_READ_INTERVAL_S = 0.03  # lines are read in batches, to leave the cores to the network


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--send-a", type=Path, metavar="FILE", help="the file that A sends to B")
    parser.add_argument("--send-b", type=Path, metavar="FILE", help="the file that B sends to A")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="keep what arrives, in DIR/A and DIR/B (default: check it and keep nothing)",
    )
    parser.add_argument(
        "--forever",
        action="store_true",
        help="after the files, exchange generated traffic until interrupted",
    )
    parser.add_argument(
        "--realtime", action="store_true", help="keep to the sample rate, not as fast as possible"
    )
    parser.add_argument(
        "--dashboard",
        metavar="HOST:PORT",
        help="serve a live page with controls; with no file to send, this implies --forever",
    )
    parser.add_argument(
        "--insecure",
        action="store_true",
        help="allow a dashboard beyond loopback, where anyone who can reach it may use it",
    )
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_health_argument(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from ...lab.scorecard import Scorecard
    from ...phy.warmup import warm_up
    from ..output.summary import format_summary

    launched = time.monotonic()
    if args.dashboard and not (args.send_a or args.send_b):
        args.forever = True
    if settings.seed is None:
        settings = settings.replace(seed=secrets.randbelow(1 << 32))
    with tempfile.TemporaryDirectory(prefix="apnc-") as scratch:
        files = _files_to_send(args, Path(scratch))
        out: Path = args.out or Path(scratch)
        for node in NODES:  # refuses a bad file or folder before anything starts
            exchange = FileExchange(out / node)
            if node in files:
                exchange.send(files[node])
        counts: dict[Node, int] = {node: int(node in files) for node in NODES}
        scorecard = Scorecard(settings, counts, forever=args.forever, patient=bool(args.dashboard))
        health = Health(args.health_file)
        warm_up(settings)  # once here, so that the stations find the kernels compiled
        settle_memory()

        with _dashboard(args, settings) as telemetry, Supervisor(settings) as supervisor:
            _start(supervisor, files, out, args, telemetry)
            started, status = _follow(supervisor, settings, scorecard, files, health, args.forever)
            ended = time.monotonic()

    summary = scorecard.summary() | _outside_figures(scorecard, started - launched, ended - started)
    print(json.dumps(summary) if args.json else format_summary(summary, args.out), flush=True)
    if scorecard.failure:
        raise RunError(scorecard.failure)
    return 0 if scorecard.complete else status


def _files_to_send(args: argparse.Namespace, scratch: Path) -> dict[Node, Path]:
    given: dict[Node, Path | None] = {"A": args.send_a, "B": args.send_b}
    files: dict[Node, Path] = {node: path for node, path in given.items() if path}
    if not files:
        for node in NODES:
            path = files[node] = scratch / f"from-{node}.bin"
            path.write_bytes(hashlib.shake_128(path.name.encode()).digest(OWN_FILE_BYTES))
    return files


@contextlib.contextmanager
def _dashboard(args: argparse.Namespace, settings: Settings) -> Iterator[list[str]]:
    """Runs the dashboard, if there is to be one, and gives the flags that report to it."""
    if not args.dashboard:
        yield []
        return
    from ...phy.warmup import warm_up

    access = Access(insecure=args.insecure)
    with child_dashboard(settings, args.dashboard, "tcp://127.0.0.1:0", access) as address:
        # Now, or the relay would stop to compile them when it is first switched over.
        for solution in ("I", "IV"):
            with contextlib.suppress(InputError):  # they do not suit all settings
                warm_up(settings.replace(solution=solution))
        yield [f"--telemetry={address}"]


def _start(
    supervisor: Supervisor,
    files: dict[Node, Path],
    out: Path,
    args: argparse.Namespace,
    telemetry: list[str],
) -> None:
    clock = ["--wait-for-all", "--realtime"] if args.realtime else ["--wait-for-all"]
    supervisor.start(_CHANNEL, "channel", "--bind=tcp://127.0.0.1:0", *clock, *telemetry)
    deadline = time.monotonic() + _SILENCE_LIMIT_S
    while not (lines := supervisor.read(1.0)):
        if time.monotonic() > deadline:
            raise RunError(f"{_CHANNEL} did not start within {_SILENCE_LIMIT_S:.0f} s")
    radio = "--radio=" + json.loads(lines[0][1])["address"].replace("tcp://", "emu://")
    for name, station in _STATIONS.items():
        if station == "R":
            supervisor.start(name, "relay", radio, *telemetry)
            continue
        arguments = [f"--send={files[station]}"] if station in files else []
        arguments += ["--forever", *telemetry] if args.forever else telemetry
        supervisor.start(name, "node", station, radio, f"--out={out / station}", *arguments)


def _follow(
    supervisor: Supervisor,
    settings: Settings,
    scorecard: "Scorecard",
    files: dict[Node, Path],
    health: Health,
    forever: bool,
) -> tuple[float, int]:
    """Scores the stations' events until the run is over, or until a signal ends an endless one.

    Returns when the first event came, and the exit status for that signal.
    """
    from ...channel.controls import Controls
    from ..output.progress import progress_display

    started: float | None = None
    status = 0
    last_lines = dict.fromkeys(_STATIONS, time.monotonic())
    try:
        with progress_display(scorecard, files) as show_progress:
            while not scorecard.over:
                time.sleep(_READ_INTERVAL_S)
                lines = supervisor.read(0.1)
                now, rounds = time.monotonic(), scorecard.rounds
                for name, line in lines:
                    if name != _CHANNEL:
                        started, last_lines[name] = started or now, now
                        scorecard.add(_STATIONS[name], *from_line(line))
                    elif (news := json.loads(line))["event"] == "adjusted":
                        shift = Controls(**news["controls"]).shift_symbols(settings)
                        scorecard.shift_tau(news["sample"], shift)
                if scorecard.rounds > rounds:
                    health.samples_flowed()
                show_progress()
                if not lines and now - max(last_lines.values()) > _SILENCE_LIMIT_S:
                    raise RunError(f"no samples have flowed for {_SILENCE_LIMIT_S:.0f} s")
                for name, last in last_lines.items():
                    if max(last_lines.values()) - last > _SILENCE_LIMIT_S:
                        raise RunError(f"{name} has not answered for {_SILENCE_LIMIT_S:.0f} s")
    except (KeyboardInterrupt, SystemExit) as ending:
        if not forever:
            raise
        status = 128 + (signal.SIGTERM if isinstance(ending, SystemExit) else signal.SIGINT)
    return started or time.monotonic(), status


def _outside_figures(scorecard: "Scorecard", startup_s: float, running_s: float) -> dict[str, Any]:
    """What only real processes have: radios that can lose samples, and wall time."""
    return {
        "radio_faults": {
            fault.name: sum(scorecard.counts[station].get(fault.name, 0) for station in STATIONS)
            for fault in fields(Faults)
        },
        "wall": {
            "startup_s": startup_s,
            "running_s": running_s,
            "realtime_factor": scorecard.emulated_s / running_s if running_s > 0 else None,
        },
    }
