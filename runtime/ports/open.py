"""Opens a node's ports, and then gives up the rights that this took."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

import numpy as np

from ...nodes.link.frame import LogicalChannel
from ...proto.errors import InputError
from .packets import PacketPort
from .stdio import StdioPort
from .tun import TunPort
from .udp import UdpPort

Ports = dict[LogicalChannel, StdioPort | PacketPort]
_Pair = tuple[str | None, str | None]


@contextmanager
def open_ports(
    stdio: bool, udp: _Pair, tun: _Pair, run_as: str | None, *, insecure: bool
) -> Iterator[Ports]:
    """`udp` is where to listen and where to send. `tun` is the device's name and its address."""
    ports: Ports = {}
    with ExitStack() as stack:
        if udp != (None, None):
            port = ports[LogicalChannel.UDP] = UdpPort(*udp, insecure=insecure)
            stack.callback(port.close)
        if tun[0] is not None:
            ports[LogicalChannel.IP] = stack.enter_context(closing(TunPort(tun[0], tun[1])))
        if run_as is not None:
            _become(run_as)
        if stdio:
            ports[LogicalChannel.STDIO] = StdioPort()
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
