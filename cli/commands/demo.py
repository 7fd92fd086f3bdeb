"""`apnc demo`: the four processes on loopback, exchanging files."""

import argparse
import json
from pathlib import Path

from ...proto.access import Access
from ...proto.errors import RunError
from ...proto.settings import Settings
from ...proto.stream import Node
from ..arguments import (
    HARDWARE_SETTINGS,
    add_health_argument,
    add_realtime_argument,
    add_secret_argument,
)
from ..output.summary import format_summary

EXAMPLES = (
    "apnc demo --send-a photo.jpg --send-b notes.txt --out received --esn0 3",
    "apnc demo --profile auto --realtime --dashboard 127.0.0.1:8080",
)
UNUSED = HARDWARE_SETTINGS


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
    add_secret_argument(parser)
    add_realtime_argument(parser)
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
    from ...lab.demo import run_demo
    from ..output.progress import progress_display

    given: dict[Node, Path | None] = {"A": args.send_a, "B": args.send_b}
    files: dict[Node, Path] = {node: path for node, path in given.items() if path}
    summary, status = run_demo(
        settings,
        files,
        args.out,
        progress_display,
        realtime=args.realtime,
        forever=args.forever or bool(args.dashboard and not files),
        dashboard=args.dashboard,
        access=Access(insecure=args.insecure),
        health_file=args.health_file,
        secret=args.secret,
    )
    print(json.dumps(summary) if args.json else format_summary(summary, args.out), flush=True)
    if summary["failure"]:
        raise RunError(summary["failure"])
    return 0 if summary["ok"] else status
