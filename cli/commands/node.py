"""`apnc node`."""

import argparse
from collections import Counter
from pathlib import Path

from ...nodes.apps.transfer import FileExchange
from ...nodes.link.frame import Lane
from ...proto.errors import InputError, RunError
from ...proto.events import Heard
from ...proto.settings import Settings
from ...proto.stream import NODES
from ...radio.interface import Radio
from ..ports.flags import add_port_arguments, open_ports
from ..ports.stdio import StdioPort
from ..service import stop_requests
from ..station import STATION_SETTINGS, Machine, add_station_arguments, run_station

SETTINGS = STATION_SETTINGS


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
        default=Path("received"),
        metavar="DIR",
        help="where the other node's files go (default received)",
    )
    parser.add_argument(
        "--forever",
        action="store_true",
        help="after the files, keep sending generated traffic, which is checked and not stored",
    )
    add_station_arguments(parser)
    add_port_arguments(parser)


def run(args: argparse.Namespace, settings: Settings) -> int:
    with stop_requests(args.supervised) as stop, open_ports(args) as ports:
        files = FileExchange(args.out)
        for path in args.send:
            files.send(path)

        def build(settings: Settings, radio: Radio) -> Machine:
            from ...nodes.node import EndNode
            from ..ports.node import PortedNode

            if radio.sink is None:
                raise InputError(f"{args.radio} can only receive, and a node must send: give --tx")
            if ports:
                return PortedNode(settings, args.node, files, ports, stop, forever=args.forever)
            return EndNode(settings, args.node, files, forever=args.forever)

        def describe(new: Counter[str], seconds: float, last: Heard | None) -> str:
            return "; ".join([_describe(new, seconds, last), *(p.status() for p in ports.values())])

        run_station(args, args.node, settings, stop, build, describe)
    stdio = ports.get(Lane.STDIO)
    if isinstance(stdio, StdioPort) and not stdio.application.complete:
        raise RunError("stopped before the standard streams had both ended")
    return 0


def _describe(new: Counter[str], seconds: float, last: Heard | None) -> str:
    if last is None:
        return "no bursts from the relay"
    line = f"decoded {new['decoded']:,} of {new['bursts']:,} bursts"
    line += f" at Es/N0 {last.esn0_db['R']:.1f} dB"
    if not new["peer_blocks_accepted"]:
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
