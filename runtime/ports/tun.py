"""A Linux TUN device as a node's port."""

import errno
import fcntl
import logging
import os
import re
import socket
import struct
import sys
from collections.abc import Hashable
from ipaddress import IPv4Address, IPv4Interface

from ...nodes.apps.datagrams import MAX_DATAGRAM_BYTES
from ...proto.errors import InputError, RunError
from .packets import PacketPort

log = logging.getLogger(__name__)

CLONE_DEVICE = "/dev/net/tun"
# TCP's first flight of ten packets fits. More would only add delay: this is 0.8 s by default.
QUEUE_BYTES = 1 << 14

# From linux/if_tun.h, linux/if.h and linux/sockios.h.
_TUNSETIFF = 0x400454CA
_SIOCGIFFLAGS, _SIOCSIFFLAGS, _SIOCSIFADDR, _SIOCSIFNETMASK = 0x8913, 0x8914, 0x8916, 0x891C
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 0x1, 0x1, 0x1000
_FLAGS_REQUEST = struct.Struct("16sH22x")
_ADDRESS_REQUEST = struct.Struct("16sH2x4s16x")

_CAUSES = {
    errno.EPERM: "that takes CAP_NET_ADMIN, unless the device was made for this user beforehand",
    errno.EBUSY: "another program has it open",
    errno.EINVAL: "an interface of that name exists, and is not a plain TUN device",
}


class TunPort(PacketPort):
    """Opens the device `name`, which is made if need be. With `address`, it is also brought up."""

    def __init__(self, name: str, address: str | None) -> None:
        super().__init__("IP", QUEUE_BYTES)
        if sys.platform != "linux":
            raise InputError("--tun needs Linux; --udp works anywhere")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,14}", name):
            raise InputError(f"--tun {name}: give a name of up to 15 letters and digits, as apnc0")
        interface = None if address is None else _parse_address(address)
        self._device = name
        self._descriptor = _open_clone_device()
        try:
            request = _FLAGS_REQUEST.pack(name.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(self._descriptor, _TUNSETIFF, request)
        except OSError as error:
            self.close()
            cause = _CAUSES.get(error.errno or 0, error.strerror)
            raise InputError(f"cannot open the TUN device {name}: {cause}") from None
        try:
            if interface:
                _configure(name.encode(), interface)
        except OSError as error:
            self.close()
            cause = "that takes CAP_NET_ADMIN" if error.errno == errno.EPERM else error.strerror
            raise InputError(f"cannot give {name} the address {interface}: {cause}") from None
        log.info("carrying IP on %s%s", name, f", as {interface}" if interface else "")

    def _read(self) -> tuple[bytes, Hashable]:
        try:
            packet = os.read(self._descriptor, MAX_DATAGRAM_BYTES)
        except BlockingIOError:
            raise
        except OSError as error:
            raise RunError(f"the TUN device {self._device} is gone: {error.strerror}") from None
        return packet, flow_of(packet)

    def _write(self, datagram: bytes) -> None:
        try:
            os.write(self._descriptor, datagram)
        except OSError as error:
            if error.errno == errno.EIO:
                raise OSError(f"{self._device} is down") from None
            raise

    def close(self) -> None:
        os.close(self._descriptor)


def flow_of(packet: bytes) -> bytes:
    """An IP packet's protocol and addresses, and its ports if it is plain TCP or UDP."""
    if len(packet) < 20:
        return b""
    if packet[0] >> 4 == 4:
        protocol, addresses, start = packet[9], packet[12:20], 4 * (packet[0] & 0xF)
        # Only a first fragment has the ports, and it has to stay with the others.
        is_fragment = int.from_bytes(packet[6:8]) & 0x3FFF
    else:
        protocol, addresses, start, is_fragment = packet[6], packet[8:40], 40, False
    has_ports = protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP) and not is_fragment
    return bytes([protocol]) + addresses + (packet[start : start + 4] if has_ports else b"")


def _parse_address(text: str) -> IPv4Interface:
    try:
        interface = IPv4Interface(text)
        if 0 < interface.network.prefixlen < 32:
            return interface
    except ValueError:
        pass
    raise InputError(
        f"--tun-address {text}: give an IPv4 address and a prefix that includes the other node's, "
        "as 10.73.0.1/24"
    )


def _open_clone_device() -> int:
    try:
        return os.open(CLONE_DEVICE, os.O_RDWR | os.O_NONBLOCK)
    except OSError as error:
        missing = error.errno in (errno.ENOENT, errno.ENODEV)
        advice = f": load the tun module, or give the container --device {CLONE_DEVICE}"
        raise InputError(
            f"cannot open {CLONE_DEVICE}: {error.strerror}{advice if missing else ''}"
        ) from None


def _configure(name: bytes, interface: IPv4Interface) -> None:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:

        def assign(request: int, value: IPv4Address) -> None:
            fcntl.ioctl(control, request, _ADDRESS_REQUEST.pack(name, socket.AF_INET, value.packed))

        assign(_SIOCSIFADDR, interface.ip)
        assign(_SIOCSIFNETMASK, interface.netmask)
        reply = fcntl.ioctl(control, _SIOCGIFFLAGS, _FLAGS_REQUEST.pack(name, 0))
        _, flags = _FLAGS_REQUEST.unpack(reply)
        fcntl.ioctl(control, _SIOCSIFFLAGS, _FLAGS_REQUEST.pack(name, flags | _IFF_UP))
