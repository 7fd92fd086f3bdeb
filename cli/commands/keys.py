"""`apnc keys`."""

import argparse
from pathlib import Path

from ...nodes.secret import make_secret
from ...proto.access import make_keys
from ...proto.settings import Settings

EXAMPLES = ("apnc keys keys", "apnc keys --secret our.secret")
SETTINGS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", type=Path, metavar="PATH", help="the keys' folder; what is there already is kept"
    )
    parser.add_argument(
        "--secret",
        action="store_true",
        help="make the file PATH instead: the secret that encrypts from node to node",
    )


def run(args: argparse.Namespace, _settings: Settings) -> int:
    if args.secret:
        print(f"{'made a' if make_secret(args.path) else 'kept the'} secret in {args.path}")
        print("Give --secret FILE to nodes A and B. The relay needs none.")
    else:
        print(f"{'made' if make_keys(args.path) else 'kept the'} keys in {args.path}")
        print("Give --keys DIR to every process. One that only connects needs only client.key.")
    return 0
