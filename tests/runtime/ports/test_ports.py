import ctypes
import os
import select
import shutil
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from apnc.cli.main import main
from apnc.nodes.apps.datagrams import Datagrams
from apnc.nodes.link.frame import LogicalChannel
from apnc.proto.errors import InputError, RunError
from apnc.runtime.ports import tun
from apnc.runtime.ports.tun import TunPort, flow_of
from apnc.runtime.ports.udp import UdpPort
from support.processes import APNC, wait_until
from support.xor_relay import Tape, XorRelay

NODE = ["node", "A", "--radio", "emu://127.0.0.1:1"]
CLONE_NEWNET = 0x40000000


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--udp 0.0.0.0:0", "give --insecure"),
        ("--udp nine", "PORT or HOST:PORT"),
        ("--udp 65536", "up to 65535"),
        ("--udp-to 0", "the program that receives"),
        ("--udp 9000 --udp-to 9000", "the program that receives"),
        ("--udp 0 --udp-to [::1]:9", "same IP version"),
        ("--tun a/b", "up to 15 letters"),
        ("--tun apnc0 --tun-address 10.73.0.1", "a prefix that includes"),
        ("--tun-address 10.73.0.1/24", "needs --tun"),
        ("--run-as nobody", "two numbers"),
        ("--stdio --json", "both standard streams"),
        ("--stdio --tx -", "both standard streams"),
    ],
)
def test_bad_flags_are_named(flags, cause, capsys, tmp_path):
    assert main([*NODE, "--out", str(tmp_path), *flags.split()]) == 2
    assert cause in capsys.readouterr().err


def test_a_user_who_cannot_read_the_install_is_told(monkeypatch, capsys, tmp_path):
    for name in ("setgroups", "setgid", "setuid"):
        monkeypatch.setattr(f"os.{name}", lambda _: None)
    monkeypatch.setattr("os.access", lambda path, *_, **__: not str(path).endswith("os.py"))
    assert main([*NODE, "--out", str(tmp_path), "--run-as", "1000:1000"]) == 2
    assert "that user cannot read" in capsys.readouterr().err


@pytest.fixture
def client():
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.bind(("127.0.0.1", 0))
        yield client


def test_a_udp_port_in_use_is_named(client):
    with pytest.raises(InputError, match="already in use"):
        UdpPort(str(client.getsockname()[1]), None, insecure=False)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
def test_a_udp_flood_is_counted_to_the_last_datagram(client):
    port = UdpPort("0", None, insecure=False)
    address, stats = port._socket.getsockname(), port.application.stats
    for _ in range(3000):
        client.sendto(bytes(1000), address)
    while select.select([port._socket], [], [], 0)[0]:
        port.collect()
    client.sendto(b"this one brings the kernel's count", address)

    def is_accounted_for():
        port.collect()
        port.application.pull(1 << 20)
        return stats.sent + stats.dropped_sending == 3001

    wait_until(is_accounted_for)
    assert stats.sent < 200
    port.close()


def test_datagrams_with_nowhere_to_go_are_counted_and_logged_once(caplog):
    port = UdpPort("0", None, insecure=False)
    port.application.push(2 * b"\0\1x")
    port.deliver()
    port.close()
    assert port.counts()["udp_dropped_receiving"] == 2
    assert caplog.text.count("there is no --udp-to") == 1


def test_flows_differ_by_port_but_fragments_stay_together():
    def ipv4(port, fragment=0):
        return struct.pack(">B5xHxB10xHH", 0x45, fragment, socket.IPPROTO_UDP, port, 9)

    def ipv6(port):
        return struct.pack(">B5xB33xHH", 0x60, socket.IPPROTO_TCP, port, 9)

    assert len({flow_of(packet) for packet in (ipv4(1), ipv4(2), ipv6(1), ipv6(2), b"")}) == 5
    assert flow_of(ipv4(1, fragment=0x2000)) == flow_of(ipv4(2, fragment=185))


def test_a_missing_clone_device_is_explained(monkeypatch, tmp_path):
    monkeypatch.setattr(tun, "CLONE_DEVICE", str(tmp_path / "tun"))
    with pytest.raises(InputError, match=r"needs Linux|load the tun module"):
        TunPort("apnc0", None)


def in_new_namespace(function):
    """Calls `function` on a thread with its own network. What it opens keeps that alive."""

    def call():
        if not os.access(tun.CLONE_DEVICE, os.W_OK) or ctypes.CDLL(None).unshare(CLONE_NEWNET):
            pytest.skip("needs /dev/net/tun, and the right to make a network namespace")
        return function()

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


def host(address):
    port, stream = TunPort("apnc0", f"{address}/24"), socket.socket()
    stream.bind((address, 5000))
    stream.setblocking(False)
    return port, stream


def test_tcp_crosses_between_two_namespaces_on_a_lossy_link():
    a, client = in_new_namespace(lambda: host("10.73.0.1"))
    b, server = in_new_namespace(lambda: host("10.73.0.2"))
    relay = XorRelay(Tape(), Tape(), loss=0.2)
    relay.start("A", Tape(), 0, {LogicalChannel.IP: a.application})
    relay.start("B", Tape(), 1, {LogicalChannel.IP: b.application})

    def until_ready(readers, writers):
        def is_ready():
            for port in (a, b):
                port.deliver()
                port.collect()
            relay.run(50)
            return any(select.select(readers, writers, [], 0))

        wait_until(is_ready)

    with client, server:
        server.listen()
        client.connect_ex(server.getsockname())
        until_ready([server], [])
        data = os.urandom(12_000)
        client.sendall(data)
        received = b""
        with server.accept()[0] as connection:
            while len(received) < len(data):
                until_ready([connection], [])
                received += connection.recv(1 << 16)
    assert received == data
    a.close()
    b.close()


@pytest.mark.skipif(not shutil.which("ip"), reason="needs iproute2")
def test_a_device_that_is_busy_down_or_deleted_is_named(caplog):
    def check():
        port = TunPort("apnc0", None)
        with pytest.raises(InputError, match="another program has it open"):
            TunPort("apnc0", None)
        with pytest.raises(InputError, match="not a plain TUN device"):
            TunPort("lo", None)
        peer = Datagrams(100)
        peer.send(b"\x45" + bytes(19))
        port.application.push(peer.pull(100))
        port.deliver()
        assert "apnc0 is down" in caplog.text
        subprocess.run(["ip", "link", "delete", "apnc0"], check=True)
        with pytest.raises(RunError, match="apnc0 is gone"):
            port.collect()
        port.close()

    in_new_namespace(check)


@pytest.mark.skipif(not shutil.which("setpriv"), reason="needs util-linux")
def test_a_missing_capability_is_named(tmp_path):
    command = ["setpriv", "--bounding-set=-net_admin", *APNC, *NODE, "--tun", "apnc0"]
    result = in_new_namespace(
        lambda: subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    )
    assert result.returncode == 2
    assert "takes CAP_NET_ADMIN" in result.stderr
