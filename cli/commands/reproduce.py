"""`apnc reproduce`: the paper's figures and claims, and two figures of our own."""

import argparse
import logging
from pathlib import Path
from typing import Any

from ...lab.paper.experiments import EXPERIMENTS, PRINTED_NUMBERS
from ...proto.errors import InputError
from .sweep import add_cluster_arguments, progress_display

log = logging.getLogger(__name__)

EXAMPLES = ("apnc reproduce --quick --out figures",)
SETTINGS = ()
RAW_SETTINGS = True

_BY_NUMBER = {str(number): name for name, number in PRINTED_NUMBERS.items()}
_CHOICES = f"{', '.join(EXPERIMENTS)}, or the paper's numbers {', '.join(_BY_NUMBER)}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("figures", nargs="*", metavar="FIGURE", help=f"{_CHOICES} (default: all)")
    parser.add_argument("--quick", action="store_true", help="about a fifth of the bursts")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path("figures"),
        help="for the pictures and their CSV files, which a later run resumes (default figures)",
    )
    add_cluster_arguments(parser)


def run(args: argparse.Namespace, values: dict[str, Any]) -> int:
    words = [word.lower().removeprefix("fig") for word in args.figures]
    names = [_BY_NUMBER.get(word) or word for word in words] or list(EXPERIMENTS)
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"no figure {name!r}: choose from {_CHOICES}")
    if values:
        log.warning("ignoring %s: each figure has its own settings", ", ".join(values))

    from ...lab.paper.reproduce import reproduce  # late, so that --help does not wait for numba

    with progress_display() as show:
        claims = reproduce(
            names,
            args.out,
            quick=args.quick,
            scheduler=args.scheduler,
            workers=args.workers,
            progress=show,
        )
    if claims:
        print(claims)
    log.info("wrote the figures to %s", args.out)
    return 0
