"""Nodes with --stdio, --udp and --tun, as real processes on loopback."""

import os
import random
import re
import socket
import subprocess

import pytest

from apnc.nodes.secret import make_secret
from support.processes import TIMEOUT_S, free_port


@pytest.fixture(params=["plain", pytest.param("secret", marks=pytest.mark.slow)])
def node(apnc, tmp_path, request):
    """Starts a node, on a channel and a relay that are running."""
    make_secret(tmp_path / "secret")
    secret = ["--secret", "secret"] * (request.param == "secret")
    address = f"127.0.0.1:{free_port()}"
    apnc("channel", "--bind", f"tcp://{address}")
    apnc("relay", "--radio", f"emu://{address}")
    return lambda name, *flags, **streams: apnc(
        "node", name, "--radio", f"emu://{address}", *secret, *flags, **streams
    )


def test_standard_streams_cross_beside_a_file_and_then_both_nodes_end(node, tmp_path):
    there, back, file = (random.Random(size).randbytes(size) for size in (6000, 1500, 9000))
    (tmp_path / "back").write_bytes(back)
    (tmp_path / "file").write_bytes(file)
    a = node("A", "--stdio", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with (tmp_path / "back").open("rb") as source, (tmp_path / "there").open("wb") as sink:
        b = node("B", "--stdio", "--send", "file", stdin=source, stdout=sink)
    assert a.popen.communicate(there, TIMEOUT_S)[0] == back
    assert (a.wait(), b.wait()) == (0, 0), a.stderr + b.stderr
    assert (tmp_path / "there").read_bytes() == there
    assert (tmp_path / "received" / "file").read_bytes() == file


@pytest.mark.slow
def test_udp_flows_past_a_stalled_reader_which_does_not_hold_up_the_end(node, tmp_path):
    stalled, full = os.pipe()
    os.set_blocking(full, False)
    os.write(full, bytes(1 << 20))
    os.set_blocking(full, True)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as server,
        socket.socket(type=socket.SOCK_DGRAM) as client,
        open("/dev/zero", "rb") as endless,
        open(stalled, "rb"),
        open(full, "wb") as output,
    ):
        server.bind(("127.0.0.1", 0))
        server.settimeout(TIMEOUT_S)
        client.settimeout(TIMEOUT_S)
        a = node("A", "--stdio", "--udp", 0, stdin=endless)
        b = node("B", "--stdio", "--udp-to", server.getsockname()[1], stdout=output)
        port = a.until(lambda: re.search(r"UDP on 127.0.0.1:(\d+)", a.stderr))[1]
        for datagram in (b"ping", b"", random.Random(0).randbytes(3000)):
            client.sendto(datagram, ("127.0.0.1", int(port)))
            heard, sender = server.recvfrom(1 << 16)
            server.sendto(heard[::-1], sender)
            assert client.recv(1 << 16) == datagram[::-1]
        for process in (a, b):
            process.popen.terminate()
            assert process.wait() == 1
            assert "UDP so far: 3 out, 3 in" in process.stderr
            assert process.stderr.endswith("stopped before the standard streams had both ended\n")
    assert not (tmp_path / "received").exists()
