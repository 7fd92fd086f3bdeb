"""The demo: the four processes exchange files, and their events are scored."""

import hashlib
import json
import secrets
import signal
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..channel.controls import Controls
from ..nodes.apps.transfer import FileExchange
from ..nodes.secret import read_secret
from ..phy.warmup import warm_up
from ..proto.access import Access
from ..proto.memory import settle_memory
from ..proto.settings import Settings
from ..proto.stream import NODES, STATIONS, Node
from ..radio.interface import Faults
from ..runtime.event_lines import from_line
from ..runtime.processes import child_dashboard, follow_network, start_network
from ..runtime.service import Health
from ..runtime.supervisor import Supervisor
from .scorecard import Scorecard

OWN_FILE_BYTES = 40_000

# Entered while the network runs. It gives a function that brings the display up to date.
Display = Callable[[Scorecard, dict[Node, Path]], AbstractContextManager[Callable[[], None]]]


def run_demo(
    settings: Settings,
    files: dict[Node, Path],
    out: Path | None,
    display: Display,
    *,
    realtime: bool,
    forever: bool,
    dashboard: str | None,
    access: Access,
    health_file: Path | None,
    secret: Path | None = None,
) -> tuple[dict[str, Any], int]:
    """The summary, and the exit status for the signal that ended an endless run, or else 0.

    Without `files` each node sends one of ours. Without `out` nothing is kept.
    """
    launched, started, status = time.monotonic(), None, 0
    if settings.seed is None:
        settings = settings.replace(seed=secrets.randbelow(1 << 32))
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="apnc-")))
        files = files or {node: _own_file(scratch / f"from-{node}.bin") for node in NODES}
        out = out or scratch
        for node in NODES:  # refuses a bad file or folder before anything starts
            exchange = FileExchange(out / node)
            if node in files:
                exchange.send(files[node])
        if secret:
            read_secret(secret)
        counts: dict[Node, int] = {node: int(node in files) for node in NODES}
        scorecard = Scorecard(settings, counts, forever=forever, patient=bool(dashboard))
        health = Health(health_file)
        warm_up(settings)  # once here, so that the stations find the kernels compiled
        settle_memory()

        telemetry = dashboard and stack.enter_context(
            child_dashboard(settings, dashboard, "tcp://127.0.0.1:0", access)
        )
        supervisor = stack.enter_context(closing(Supervisor(settings)))
        start_network(
            supervisor,
            files,
            out,
            realtime=realtime,
            forever=forever,
            telemetry=telemetry,
            secret=secret,
        )
        try:
            with display(scorecard, files) as show_progress:
                for lines in follow_network(supervisor):
                    now, rounds = time.monotonic(), scorecard.rounds
                    for station, line in lines:
                        if station:
                            started = started or now
                            scorecard.add(station, *from_line(line))
                        elif (news := json.loads(line))["event"] == "adjusted":
                            scorecard.adjust(news["sample"], Controls(**news["controls"]))
                    if scorecard.rounds > rounds:
                        health.samples_flowed()
                    show_progress()
                    if scorecard.over:
                        break
        except (KeyboardInterrupt, SystemExit) as ending:
            if not forever:
                raise
            status = 128 + (signal.SIGTERM if isinstance(ending, SystemExit) else signal.SIGINT)
        ended = time.monotonic()
    started = started or ended
    return scorecard.summary() | _outside(scorecard, started - launched, ended - started), status


def _own_file(path: Path) -> Path:
    path.write_bytes(hashlib.shake_128(path.name.encode()).digest(OWN_FILE_BYTES))
    return path


def _outside(scorecard: Scorecard, startup_s: float, running_s: float) -> dict[str, Any]:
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
