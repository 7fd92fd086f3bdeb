"""`apnc sweep`: Monte Carlo over any settings, to a table, a CSV file and a plot."""

import argparse
import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...lab.montecarlo.plan import Method
from ...proto.errors import InputError
from ...proto.settings import AirSettings, ChannelSettings, ReceiverSettings, read_toml
from ...proto.settings.fields import choices
from ..arguments import STREAM_SETTINGS

if TYPE_CHECKING:
    from ...lab.montecarlo.results import Results

log = logging.getLogger(__name__)

EXAMPLES = ("apnc sweep --esn0 0:2:0.5 --solution IV,ours",)
SETTINGS = (AirSettings, ReceiverSettings, ChannelSettings)
UNUSED = STREAM_SETTINGS
RAW_SETTINGS = True
_LOG_EVERY_S = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Any setting takes a list (1,2,5) or a range (FIRST:LAST:STEP), and every combination is "
        "measured."
    )
    parser.add_argument(
        "experiment",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="TOML file of settings, method and [[curves]]; flags override its top level",
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="CSV",
        default=Path("sweep.csv"),
        help="the results, resumed if they exist; the plot goes beside them (default sweep.csv)",
    )
    add_cluster_arguments(parser)
    section = parser.add_argument_group("method")
    for name, field in Method.model_fields.items():
        section.add_argument(
            f"--{name.replace('_', '-')}",
            metavar="|".join(choices(field.annotation)) or "N",
            help=f"{field.description} (default {field.default})",
        )


def add_cluster_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on, as tcp://HOST:PORT"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local worker processes (default: one a core)"
    )


def run(args: argparse.Namespace, values: dict[str, Any]) -> int:
    if args.out.suffix.lower() != ".csv":
        raise InputError(f"--out {args.out}: give a file name that ends in .csv")
    method = {name: vars(args)[name] for name in Method.model_fields}
    values = (read_toml(args.experiment) if args.experiment else {}) | values
    values |= {name: value for name, value in method.items() if value is not None}
    for name in values.keys() & {"out", "scheduler", "workers", "progress"}:
        raise InputError(f"{args.experiment}: {name} is not part of an experiment")

    from ...lab.sweep import sweep  # late, so that --help does not wait for numba

    with progress_display() as show:
        results = sweep(
            out=args.out,
            scheduler=args.scheduler,
            workers=args.workers,
            progress=lambda so_far: show("sweep", so_far),
            **values,
        )
    from ...lab.plot import plot, save

    print(_table(results))
    picture = args.out.with_suffix(".png")
    save(plot(results), picture)
    log.info("wrote %s and %s", args.out, picture)
    return 0


@contextlib.contextmanager
def progress_display() -> Iterator[Callable[[str, "Results"], None]]:
    """Gives a function that shows a named sweep's state: as a bar, or off a terminal in the log."""

    def describe(results: "Results") -> str:
        done = sum(result.progress == 1 for result in results)
        bursts = sum(result.tally.bursts for result in results)
        return f"{done} of {len(results)} points, {bursts:,} bursts"

    if not sys.stderr.isatty():
        due = 0.0

        def write(name: str, results: "Results") -> None:
            nonlocal due
            if time.monotonic() >= due:
                due = time.monotonic() + _LOG_EVERY_S
                log.info("%s%s", "" if name == "sweep" else f"{name}: ", describe(results))

        yield write
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task("starting", total=None)
        yield lambda name, results: bars.update(
            task,
            description=f"{name}: {describe(results)}",
            total=len(results),
            completed=sum(result.progress for result in results),
        )


def _table(results: "Results") -> str:
    names, metric = results.swept() or ["esn0_db"], results.metric
    if "told" not in names and not results.select(told="nothing"):
        names.append("told")
    lines = [[*names, "bursts", "with errors", metric, "95% interval", "wrong blocks"]]
    for result in results:
        value, low, high = (
            f"{each:,.0f}" if metric == "goodput_bps" else f"{each:.3g}"
            for each in result.estimate()
        )
        counts = f"{result.tally.bursts:,}", f"{result.bad_bursts:,}"
        chosen = [str(result.point[name]) for name in names]
        lines.append([*chosen, *counts, value, f"{low} to {high}", str(result.tally.wrong_blocks)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)
