"""The arguments that several commands share. Those of the settings are in `flags.py`."""

import argparse
from pathlib import Path

from ..proto.access import Access
from ..proto.settings import RadioSettings
from ..runtime.service import ServiceOptions

TELEMETRY = "tcp://127.0.0.1:5556"
# What the emulator, standing in for the radios, makes no use of.
HARDWARE_SETTINGS = RadioSettings.model_fields.keys() - {"turnaround_ms", "antennas"}
# What only a running emulator uses, and the channel of a single burst does not.
STREAM_SETTINGS = ("buffer_samples", "carrier_leak_db", "late_write_rate_hz")


def add_insecure_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--insecure",
        action="store_true",
        help="listen beyond loopback without keys, where anyone who can reach the port may join",
    )


def add_page_argument(parser: argparse.ArgumentParser, where: str) -> None:
    text = f"{where} (default %(default)s)"
    parser.add_argument("page", nargs="?", default="127.0.0.1:8080", metavar="HOST:PORT", help=text)


def add_realtime_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--realtime", action="store_true", help="keep to the sample rate, not as fast as possible"
    )


def add_secret_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--secret",
        type=Path,
        metavar="FILE",
        help="encrypt and authenticate from node to node; `apnc keys --secret FILE` makes one",
    )


def add_health_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--health-file",
        type=Path,
        metavar="FILE",
        help="touch this file every second while samples flow",
    )


def add_process_arguments(parser: argparse.ArgumentParser, json_help: str) -> None:
    """For each of the network's processes, the dashboard included."""
    parser.add_argument(
        "--keys",
        type=Path,
        metavar="DIR",
        help="encrypt, and admit only the holders of these keys, which `apnc keys DIR` makes",
    )
    add_insecure_argument(parser)
    parser.add_argument("--json", action="store_true", help=json_help)
    # For `apnc demo`: log warnings only, and end when standard input does, as when it is killed.
    parser.add_argument("--supervised", action="store_true", help=argparse.SUPPRESS)


def add_service_arguments(parser: argparse.ArgumentParser, json_help: str) -> None:
    """For the channel and the stations."""
    parser.add_argument(
        "--telemetry",
        metavar="ADDRESS",
        help=f"report to the dashboard at this address, such as {TELEMETRY}, and obey its controls",
    )
    add_process_arguments(parser, json_help)
    add_health_argument(parser)


def service_options(args: argparse.Namespace) -> ServiceOptions:
    access = Access(args.keys, args.insecure)
    return ServiceOptions(access, args.telemetry, args.health_file, args.json)


def add_station_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--radio",
        required=True,
        metavar="ADDRESS",
        help="emu://HOST:PORT, soapy:ARGS, rtl-tcp://, gr-pull://, gr-sub://, gr-req:// or a file",
    )
    parser.add_argument(
        "--tx",
        metavar="ADDRESS",
        help="where to send, if not through --radio: gr-push://, gr-pub://, gr-rep://, "
        "soapy:ARGS or a file",
    )
    parser.add_argument(
        "--record", type=Path, metavar="FILE", help="save what is heard as a SigMF recording"
    )
    add_service_arguments(parser, json_help="print each event as a line of JSON")
