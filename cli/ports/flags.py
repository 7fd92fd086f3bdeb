"""The flags that turn a node's ports on."""

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from ...nodes.link.frame import Lane
from ...proto.errors import InputError
from .packets import PacketPort
from .stdio import StdioPort
from .tun import TunPort
from .udp import UdpPort

Ports = dict[Lane, StdioPort | PacketPort]


def add_port_arguments(parser: argparse.ArgumentParser) -> None:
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


@contextmanager
def open_ports(args: argparse.Namespace) -> Iterator[Ports]:
    if args.tun_address is not None and args.tun is None:
        raise InputError("--tun-address needs --tun NAME")
    uses_dash = any(str(end).partition("?")[0] == "-" for end in (args.radio, args.tx, args.record))
    if args.stdio and (args.json or args.supervised or uses_dash):
        raise InputError("--stdio needs both standard streams: it cannot go with --json or with -")
    ports: Ports = {}
    with ExitStack() as stack:
        if args.udp is not None or args.udp_to is not None:
            udp = UdpPort(args.udp, args.udp_to, insecure=args.insecure)
            ports[Lane.UDP] = stack.enter_context(closing(udp))
        if args.tun is not None:
            ports[Lane.IP] = stack.enter_context(closing(TunPort(args.tun, args.tun_address)))
        if args.run_as is not None:
            _become(args.run_as)
        if args.stdio:
            ports[Lane.STDIO] = StdioPort()
        yield ports


def _become(user: str) -> None:
    """Leaving user 0 also clears every capability, in every thread."""
    if not (match := re.fullmatch(r"([0-9]{1,9}):([0-9]{1,9})", user)):
        raise InputError(f"--run-as {user}: give two numbers, as 1000:1000")
    try:
        os.setgroups([])
        os.setgid(int(match[2]))
        os.setuid(int(match[1]))
    except OSError as error:
        raise InputError(
            f"cannot become {user}: {error.strerror}; --run-as is for a node started as root"
        ) from None
    # Much is imported later, and would fail with a traceback.
    for path in (os.__file__, np.__file__, __file__):
        if not os.access(path, os.R_OK):
            raise InputError(f"--run-as {user}: that user cannot read {path}, which apnc needs")
