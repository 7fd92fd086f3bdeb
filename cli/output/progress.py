"""The demo's progress: bars on a terminal, and plain log lines anywhere else."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from ...lab.scorecard import Scorecard
from ...proto.stream import Node
from ...runtime.service import StatusLines
from .summary import ARROWS, percent

log = logging.getLogger(__name__)


@contextlib.contextmanager
def progress_display(scorecard: Scorecard, files: dict[Node, Path]) -> Iterator[Callable[[], None]]:
    """Gives a function that brings the display up to date, and is cheap to call."""
    sizes: dict[Node, int] = {node: path.stat().st_size for node, path in files.items()}
    log.info("starting the channel, the relay, node A and node B")

    def done(node: Node) -> int:
        return scorecard.deliveries[node].furthest_bytes

    def describe(_wall_s: float) -> str:
        parts = [f"{ARROWS[node]} {done(node):,} of {size:,} bytes" for node, size in sizes.items()]
        return "; ".join([*([] if scorecard.complete else parts), _link_status(scorecard)])

    if not sys.stderr.isatty():
        yield StatusLines(describe).tick
        return

    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn
    from rich.text import Text

    console = Console(stderr=True)
    bars = Progress(
        TextColumn("{task.description}"), BarColumn(), DownloadColumn(), console=console
    )
    tasks = {node: bars.add_task(ARROWS[node], total=size) for node, size in sizes.items()}
    status = Text()

    def update() -> None:
        for node in sizes:
            bars.update(tasks[node], completed=done(node))
        status.plain = _link_status(scorecard)

    with Live(Group(bars, status), console=console, refresh_per_second=5, transient=True):
        yield update


def _link_status(scorecard: Scorecard) -> str:
    if not scorecard.rounds:
        return "waiting for the stations"
    return (
        f"{scorecard.emulated_s:.1f} s emulated, goodput {scorecard.goodput_bps / 1e3:.0f} kbit/s, "
        f"uplink errors {percent(scorecard.tally.rate('uplink'))}"
    )
