"""`apnc bench`: speed and memory with the default settings, beside peers timed in the same run."""

import argparse
import json

from ...lab.bench.parts import PARTS, USUAL_PARTS, measure
from ...proto.errors import InputError
from ...proto.settings import Settings

EXAMPLES = ("apnc bench --json",)
SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: {', '.join(USUAL_PARTS)})",
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each figure")


def run(args: argparse.Namespace, settings: Settings) -> int:
    for name in set(args.parts) - set(PARTS):
        raise InputError(f"no benchmark is called {name!r}: choose from {', '.join(PARTS)}")
    if changed := settings.changed():
        raise InputError(f"benchmarks use the defaults: unset {', '.join(changed)}")
    for part, name, value, unit in measure(args.parts or USUAL_PARTS):
        shown = "not available" if value is None else f"{value:8.3g} {unit}"
        line = {"part": part, "name": name, "value": value, "unit": unit}
        print(json.dumps(line) if args.json else f"{part:<10}{name:<46}{shown}", flush=True)
    return 0
