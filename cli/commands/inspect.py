"""`apnc inspect`: what a recording or a live source holds."""

import argparse
import json
import math
from pathlib import Path

from ...lab.extra import require_extra
from ...proto.errors import InputError, RunError, os_errors_as
from ...proto.settings import Settings
from ...radio.files.source import FileSource
from ...radio.interface import Source
from ...radio.open import open_unshifted, settings_for
from ..output.inspection import format_inspection
from . import decode

EXAMPLES = ("apnc inspect capture.sigmf-meta --plot capture.png",)
SETTINGS, UNUSED = decode.SETTINGS, decode.UNUSED
_LIVE_S = 1.0
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    decode.add_source_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the spectrum, a waterfall and a constellation (.png, .svg or .pdf)",
    )
    parser.add_argument(
        "--duration",
        type=float,
        metavar="S",
        help=f"seconds to read (default: all of a file or pipe, and {_LIVE_S:g} of a radio)",
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    _check(args)
    settings = settings.tuned(uplink=args.link == "uplink")
    with open_unshifted(args.source, settings) as source:
        from ...lab.diagnosis.inspection import Inspection  # --help needs no numba

        inspection = Inspection(source, _within_its_rate(source, settings), args.link)
        inspection.run(args.duration or (math.inf if isinstance(source, FileSource) else _LIVE_S))
    report = inspection.report()
    print(json.dumps(report) if args.json else format_inspection(report), flush=True)
    if args.plot:
        from ...lab.diagnosis.figure import draw

        with os_errors_as(RunError, f"cannot write {args.plot}"):
            draw(inspection, report, args.source).savefig(args.plot, dpi=120)
    return 0


def _check(args: argparse.Namespace) -> None:
    if args.duration is not None and not args.duration > 0:
        raise InputError("--duration is a number of seconds above 0")
    if args.plot:
        require_extra("--plot needs", ["matplotlib"])
        if args.plot.suffix.lower() not in _PLOT_SUFFIXES:
            raise InputError(f"{args.plot}: a plot's name ends in {', '.join(_PLOT_SUFFIXES)}")
        if not args.plot.parent.is_dir():
            raise InputError(f"cannot write {args.plot}: its folder does not exist")


def _within_its_rate(source: Source, settings: Settings) -> Settings:
    """A recording too slow for the default signal is still worth a look."""
    rate = source.sample_rate_hz
    try:
        settings_for(source, settings)
    except InputError:
        if not rate or "symbol_rate_hz" in settings.model_fields_set:
            raise
        return settings.replace(symbol_rate_hz=rate / 2)
    return settings
