"""`apnc demo`: the four processes on loopback, exchanging files."""

import argparse
import hashlib
import json
import logging
import secrets
import signal
import tempfile
import time
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..nodes.transfer import FileExchange
from ..proto.errors import RunError
from ..proto.settings import Settings
from ..proto.stream import NODES, STATIONS, Node, Station
from ..radio.interface import Faults
from .eventlines import from_line
from .service import Health, add_health_argument
from .supervisor import Supervisor

if TYPE_CHECKING:
    from ..lab.scorecard import Scorecard

log = logging.getLogger(__name__)

OWN_FILE_BYTES = 40_000
_STATIONS: dict[str, Station] = {"node A": "A", "node B": "B", "the relay": "R"}
_CHANNEL = "the channel"
# Generous: with nowhere to cache the kernels, all three stations compile them before they join.
_SILENCE_LIMIT_S = 300.0
_READ_INTERVAL_S = 0.01  # lines are read in batches, to leave the cores to the network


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
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add_health_argument(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    from ..lab.scorecard import Scorecard
    from ..phy.warmup import warm_up
    from .summary import format_summary

    launched = time.monotonic()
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
        scorecard = Scorecard(settings, counts, forever=args.forever)
        health = Health(args.health_file)
        warm_up(settings)  # once here, so that the stations find the kernels compiled

        with Supervisor(settings) as supervisor:
            _start(supervisor, files, out, args.forever)
            started = _follow(supervisor, scorecard, files, health, args.forever)
            ended = time.monotonic()

    summary = scorecard.summary() | _outside_figures(scorecard, started - launched, ended - started)
    print(json.dumps(summary) if args.json else format_summary(summary, args.out), flush=True)
    if scorecard.failure:
        raise RunError(scorecard.failure)
    return 0 if scorecard.complete else 128 + signal.SIGINT


def _files_to_send(args: argparse.Namespace, scratch: Path) -> dict[Node, Path]:
    given: dict[Node, Path | None] = {"A": args.send_a, "B": args.send_b}
    files: dict[Node, Path] = {node: path for node, path in given.items() if path}
    if not files:
        for node in NODES:
            path = files[node] = scratch / f"from-{node}.bin"
            path.write_bytes(hashlib.shake_128(path.name.encode()).digest(OWN_FILE_BYTES))
    return files


def _start(supervisor: Supervisor, files: dict[Node, Path], out: Path, forever: bool) -> None:
    supervisor.start(_CHANNEL, "channel", "--bind=tcp://127.0.0.1:0", "--wait-for-all")
    deadline = time.monotonic() + _SILENCE_LIMIT_S
    while not (lines := supervisor.read(1.0)):
        if time.monotonic() > deadline:
            raise RunError(f"{_CHANNEL} did not start within {_SILENCE_LIMIT_S:.0f} s")
    radio = "--radio=" + json.loads(lines[0][1])["address"].replace("tcp://", "emu://")
    for name, station in _STATIONS.items():
        if station == "R":
            supervisor.start(name, "relay", radio)
            continue
        arguments = [f"--send={files[station]}"] if station in files else []
        arguments += ["--forever"] if forever else []
        supervisor.start(name, "node", station, radio, f"--out={out / station}", *arguments)


def _follow(
    supervisor: Supervisor,
    scorecard: "Scorecard",
    files: dict[Node, Path],
    health: Health,
    forever: bool,
) -> float:
    """Scores the stations' events until the run is over. Returns when the first one came."""
    from .progress import progress_display

    started: float | None = None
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
                if scorecard.rounds > rounds:
                    health.samples_flowed()
                show_progress()
                if not lines and now - max(last_lines.values()) > _SILENCE_LIMIT_S:
                    raise RunError(f"no samples have flowed for {_SILENCE_LIMIT_S:.0f} s")
                for name, last in last_lines.items():
                    if max(last_lines.values()) - last > _SILENCE_LIMIT_S:
                        raise RunError(f"{name} has not answered for {_SILENCE_LIMIT_S:.0f} s")
    except (KeyboardInterrupt, SystemExit):
        if not forever:  # a signal is how an endless run is meant to end, with its summary
            raise
    return started or time.monotonic()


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
