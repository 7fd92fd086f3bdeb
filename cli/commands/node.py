"""`apnc node`."""

import argparse
from collections import Counter
from pathlib import Path

from ...nodes.apps.transfer import FileExchange
from ...nodes.link.frame import LogicalChannel
from ...nodes.secret import read_secret
from ...proto.errors import InputError, RunError
from ...proto.events import Heard
from ...proto.settings import AirSettings, RadioSettings, ReceiverSettings, Settings
from ...proto.stream import NODES
from ...radio.interface import Radio
from ...runtime.ports.open import open_ports
from ...runtime.ports.stdio import StdioPort
from ...runtime.service import stop_requests
from ..arguments import add_secret_argument, add_station_arguments, service_options

EXAMPLES = (
    "apnc node A --radio emu://127.0.0.1:5555 --send photo.jpg --out at-a",
    "apnc node B --radio emu://127.0.0.1:5555 --udp 9000 --secret our.secret",
)
SETTINGS = (AirSettings, ReceiverSettings, RadioSettings)
UNUSED = ("fixed_scale",)
_DEFAULT_OUT = Path("received")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("node", type=str.upper, choices=NODES, help="which node this is")
    parser.add_argument(
        "--send",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a file for the other node; may be repeated",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=_DEFAULT_OUT,
        metavar="DIR",
        help="where the other node's files go (default received)",
    )
    parser.add_argument(
        "--forever",
        action="store_true",
        help="after the files, keep sending generated traffic, which is checked and not stored",
    )
    add_secret_argument(parser)
    add_station_arguments(parser)
    group = parser.add_argument_group("traffic beside the files")
    group.add_argument(
        "--stdio",
        action="store_true",
        help="carry standard input to the other node's standard output, and the reverse",
    )
    group.add_argument(
        "--udp",
        metavar="[HOST:]PORT",
        help="carry the UDP datagrams that arrive here; beyond loopback it needs --insecure",
    )
    group.add_argument(
        "--udp-to",
        metavar="[HOST:]PORT",
        help="where the other node's datagrams go (default: to whoever last sent to --udp)",
    )
    group.add_argument(
        "--tun", metavar="NAME", help="carry the IP packets of this TUN device, made if need be"
    )
    group.add_argument(
        "--tun-address",
        metavar="ADDRESS/PREFIX",
        help="give the device this IPv4 address, such as 10.73.0.1/24, and bring it up",
    )
    group.add_argument(
        "--run-as", metavar="UID:GID", help="give up root for this user once the ports are open"
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    if args.tun_address is not None and args.tun is None:
        raise InputError("--tun-address needs --tun NAME")
    uses_dash = any(str(end).partition("?")[0] == "-" for end in (args.radio, args.tx, args.record))
    if args.stdio and (args.json or args.supervised or uses_dash):
        raise InputError("--stdio needs both standard streams: it cannot go with --json or with -")
    secret = read_secret(args.secret) if args.secret else None  # while it may still be root
    udp, tun = (args.udp, args.udp_to), (args.tun, args.tun_address)
    opening = open_ports(args.stdio, udp, tun, args.run_as, insecure=args.insecure)
    with stop_requests(args.supervised) as stop, opening as ports:
        only_ports = ports and not args.send and args.out is _DEFAULT_OUT
        files = FileExchange(args.out, expects_files=not only_ports)
        for path in args.send:
            files.send(path)
        from ...runtime.ports.node import PortedNode
        from ...runtime.station import run_station

        def build(settings: Settings, radio: Radio) -> PortedNode:
            if radio.sink is None:
                raise InputError(f"{args.radio} can only receive, and a node must send: give --tx")
            return PortedNode(
                settings, args.node, files, ports, stop, forever=args.forever, secret=secret
            )

        def describe(new: Counter[str], seconds: float, last: Heard | None) -> str:
            return "; ".join([_describe(new, seconds, last), *(p.status() for p in ports.values())])

        ends = {"address": args.radio, "tx": args.tx, "record": args.record}
        run_station(args.node, settings, service_options(args), stop, build, describe, **ends)
    stdio = ports.get(LogicalChannel.STDIO)
    if isinstance(stdio, StdioPort) and not stdio.application.complete:
        raise RunError("stopped before the standard streams had both ended")
    return 0


def _describe(new: Counter[str], seconds: float, last: Heard | None) -> str:
    if last is None:
        return "no bursts from the relay"
    line = f"decoded {new['decoded']:,} of {new['bursts']:,} bursts"
    line += f" at Es/N0 {last.esn0_db['R']:.1f} dB"
    if not new["peer_blocks_accepted"]:
        if new["secret_mismatches"]:
            return line + "; the two nodes do not have the same --secret"
        return line + ("; calling the other node" if new["blocks_sent"] else "; idle")
    if new["unclaimed_bytes"]:
        line += f"; dropped {new['unclaimed_bytes']:,} bytes for want of --stdio, --udp or --tun"
    sent, received = (
        8e-3 * new[name] / seconds for name in ("bytes_acknowledged", "bytes_received")
    )
    return (
        f"{line}; out {sent:.1f} kbit/s, in {received:.1f} kbit/s, "
        f"{new['retransmissions']:,} retransmissions"
    )
