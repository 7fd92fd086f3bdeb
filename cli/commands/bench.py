"""`apnc bench`: speed and memory, beside peers timed in the same run."""

import argparse
import json
import shutil

from ...lab.bench.parts import PARTS, USUAL_PARTS, measure
from ...proto.errors import InputError
from ...proto.settings import Settings

EXAMPLES = ("apnc bench --json", "apnc bench signals sweep --against old/.venv/bin/apnc")
SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(PARTS)} (default: {', '.join(USUAL_PARTS)})",
    )
    parser.add_argument(
        "--against",
        metavar="PROGRAM",
        help="another install's apnc, to take turns in signals, network, sweep, start and compile",
    )
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each figure")


def run(args: argparse.Namespace, settings: Settings) -> int:
    for name in set(args.parts) - set(PARTS):
        raise InputError(f"no benchmark is called {name!r}: choose from {', '.join(PARTS)}")
    if changed := settings.changed():
        raise InputError(f"benchmarks use the defaults: unset {', '.join(changed)}")
    other = None if args.against is None else shutil.which(args.against)
    if args.against is not None and not other:
        raise InputError(f"--against {args.against}: no such program; give the path of an apnc")
    for part, name, value, unit in measure(args.parts or USUAL_PARTS, [other] if other else None):
        number = "8d" if isinstance(value, int) else "8.3g"
        shown = "not available" if value is None else f"{value:{number}} {unit}"
        line = {"part": part, "name": name, "value": value, "unit": unit}
        print(json.dumps(line) if args.json else f"{part:<10}{name:<46}{shown}", flush=True)
    return 0
