"""`apnc keys`."""

import argparse
from pathlib import Path

from ...proto.access import make_keys
from ...proto.settings import Settings

SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="where they go; keys that are there are kept"
    )


def run(args: argparse.Namespace, _settings: Settings) -> int:
    print(f"{'made' if make_keys(args.folder) else 'kept the'} keys in {args.folder}")
    print("Give --keys DIR to every process. One that only connects needs only client.key.")
    return 0
