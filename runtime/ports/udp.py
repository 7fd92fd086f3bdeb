"""A UDP socket as a node's port."""

import logging
import socket
import sys
from collections.abc import Hashable
from typing import Any

from ...nodes.apps.datagrams import MAX_DATAGRAM_BYTES
from ...proto.access import is_loopback
from ...proto.errors import InputError, os_errors_as
from .packets import PacketPort

log = logging.getLogger(__name__)

QUEUE_BYTES = 1 << 17  # two of the largest datagrams
_SO_RXQ_OVFL = 40  # Linux: each datagram comes with the number that the socket has dropped

_Address = tuple[Any, ...]


class UdpPort(PacketPort):
    """Carries what arrives at `listen`. The peer's datagrams go to `to`, or to the last sender.

    Both are `[HOST:]PORT`. Without `listen`, the socket has a free port, for replies.
    """

    def __init__(self, listen: str | None, to: str | None, *, insecure: bool) -> None:
        super().__init__("UDP", QUEUE_BYTES)
        family, local, self._to = socket.AF_UNSPEC, None, None
        if listen is not None:
            family, local = _resolve("--udp", listen, family, insecure)
        if to is not None:
            family, self._to = _resolve("--udp-to", to, family, insecure)
            if not self._to[1] or self._to == local:
                raise InputError(f"--udp-to {to}: give the port of the program that receives")
            local = local or (self._to[0] if is_loopback(self._to[0]) else "", 0)
        assert local
        self._last_sender: _Address | None = None
        self._overflows = 0
        with os_errors_as(InputError, f"cannot listen for UDP on {_text(local)}"):
            self._socket = _bind(family, local)
        log.info("listening for UDP on %s", _text(self._socket.getsockname()))

    def _read(self) -> tuple[bytes, Hashable]:
        datagram, notes, _, sender = self._socket.recvmsg(MAX_DATAGRAM_BYTES, socket.CMSG_SPACE(4))
        for *_, note in notes:
            overflows = int.from_bytes(note, sys.byteorder)
            self.application.stats.dropped_sending += (overflows - self._overflows) % (1 << 32)
            self._overflows = overflows
        self._last_sender = sender
        return datagram, sender

    def _write(self, datagram: bytes) -> None:
        destination = self._to or self._last_sender
        if destination is None:
            raise OSError("nothing has sent to our port yet, and there is no --udp-to")
        self._socket.sendto(datagram, destination)

    def close(self) -> None:
        self._socket.close()


def _bind(family: int, address: _Address) -> socket.socket:
    port = socket.socket(family, socket.SOCK_DGRAM)
    try:
        port.setblocking(False)
        if sys.platform == "linux":
            port.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)
        port.bind(address)
    except OSError:
        port.close()
        raise
    return port


def _resolve(flag: str, text: str, family: int, insecure: bool) -> tuple[int, _Address]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and len(port) <= 5 and int(port) <= 0xFFFF):
        raise InputError(f"{flag} {text}: write it as PORT or HOST:PORT, with a port up to 65535")
    host = host.strip("[]") or ("::1" if family == socket.AF_INET6 else "127.0.0.1")
    try:
        found = socket.getaddrinfo(host, int(port), family, socket.SOCK_DGRAM)
    except (OSError, UnicodeError):
        like = " of the same IP version as --udp" if family else ""
        raise InputError(f"{flag} {text}: cannot find an address{like} for {host}") from None
    family, *_, address = min(found)  # IPv4, if the name has both
    if not insecure and not is_loopback(str(address[0])):
        raise InputError(
            f"{flag} {text} is not on loopback, so other hosts could send through this node: "
            "give --insecure to allow that"
        )
    return family, address


def _text(address: _Address) -> str:
    host, port = address[:2]
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
