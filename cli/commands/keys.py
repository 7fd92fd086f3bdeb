"""`apnc keys`, and the flags of the commands that use keys."""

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


def add_access_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the two fields of an `Access`."""
    parser.add_argument(
        "--keys",
        type=Path,
        metavar="DIR",
        help="encrypt, and admit only the holders of these keys, which `apnc keys DIR` makes",
    )
    add_insecure_argument(parser)


def add_insecure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--insecure",
        action="store_true",
        help="listen beyond loopback without keys, where anyone who can reach the port may join",
    )
