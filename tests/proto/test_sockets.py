"""Full queues, broken connections and peers that stop answering."""

import contextlib
import select
import socket
import struct
import subprocess
import sys
import time

import psutil
import pytest
import zmq

from apnc.proto import wire
from apnc.proto.access import LOOPBACK_ONLY
from apnc.proto.sockets import Connection, listen
from support.cable import Cable
from support.processes import free_port, wait_until

# Reads nothing until it is told to. A fault of libzmq's ends the process, so it has its own.
BUSY_READER = """
import contextlib, sys, time, zmq
from apnc.proto import wire
from apnc.proto.access import LOOPBACK_ONLY
from apnc.proto.sockets import Connection, listen
role, port = sys.argv[1:]
with contextlib.ExitStack() as stack:
    if role == "listens":
        opened = listen(zmq.ROUTER, f"tcp://127.0.0.1:{port}", LOOPBACK_ONLY, rcvhwm=8)
        socket, _ = stack.enter_context(opened)
    else:
        opened = Connection(zmq.DEALER, "127.0.0.1", int(port), LOOPBACK_ONLY, "it", rcvhwm=8)
        socket = stack.enter_context(opened).socket
    print("open", flush=True)
    input()
    time.sleep(2 * wire.PING_S)  # for a heartbeat, if there are any
    print(len(list(wire.waiting(socket, 8))), flush=True)
"""


def greet(peer, kind):
    """A ZMTP 3 greeting and READY command (RFC 23), for a peer whose TCP socket the test holds."""
    peer.sendall(b"\xff" + bytes(8) + b"\x7f\x03\x01" + b"NULL".ljust(52, b"\0"))
    assert len(peer.recv(64, socket.MSG_WAITALL)) == 64
    ready = b"\x05READY\x0bSocket-Type" + len(kind).to_bytes(4) + kind
    peer.sendall(bytes([4, len(ready)]) + ready)


def flood(peer, most_bytes):
    """Sends messages of 64 KiB until the reader takes no more, or has had `most_bytes`."""
    message = b"\x02" + (1 << 16).to_bytes(8) + bytes(1 << 16)
    peer.settimeout(0.3)
    with contextlib.suppress(OSError):
        for _ in range(most_bytes >> 16):
            peer.sendall(message)


def reset(peer):
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()


@pytest.mark.parametrize("role", ["listens", "connects"])
def test_a_full_queue_and_then_a_broken_connection_end_no_process(role):
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        port = free_port() if role == "listens" else server.getsockname()[1]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, "-c", BUSY_READER, role, str(port)]
        reader = stack.enter_context(subprocess.Popen(command, text=True, **pipes))
        stack.callback(reader.kill)
        assert reader.stdout.readline() == "open\n"
        before = psutil.Process(reader.pid).memory_info().rss
        if role == "listens":
            peers = [socket.create_connection(("127.0.0.1", port))]
        else:
            peers = [server.accept()[0]]
            while select.select([server], [], [], 0.2)[0]:
                peers.append(server.accept()[0])
        for peer in peers:
            greet(peer, b"DEALER" if role == "listens" else b"ROUTER")
            flood(peer, 128 << 20)
        growth = psutil.Process(reader.pid).memory_info().rss - before
        for peer in peers:
            reset(peer)
        output, errors = reader.communicate("\n", timeout=60)
    assert (reader.returncode, errors, output) == (0, "", "8\n")
    assert growth < 16 << 20


@contextlib.contextmanager
def through_a_cable(**options):
    routing = {"router_mandatory": True, "router_handover": True}
    with (
        listen(zmq.ROUTER, "tcp://127.0.0.1:0", LOOPBACK_ONLY, **routing) as (server, address),
        contextlib.closing(Cable(wire.endpoint(address, "tcp")[1])) as cable,
        Connection(
            zmq.DEALER, "127.0.0.1", cable.port, LOOPBACK_ONLY, "it", b"pinger", **options
        ) as client,
    ):
        yield server, cable, client


def pings(server):
    wire.receive(server)  # a ROUTER forgets a peer only as it reads
    return wire.send(server, [b"pinger", b""])


def sender_of(text, server, client):
    """The server's name for the connection on which `text` arrives."""

    def arrived():
        client.check()
        wire.send(client.socket, [text])
        return [bytes(peer) for peer, got in wire.waiting(server, 100) if got == text]

    return wait_until(arrived)[0]


def test_both_ends_notice_a_black_hole_and_the_client_connects_again(monkeypatch):
    monkeypatch.setattr(wire, "PEER_TIMEOUT_S", 0.5)
    with through_a_cable() as (server, cable, client):
        first = sender_of(b"before", server, client)
        wait_until(lambda: client.check() or client.has_pinged)
        assert pings(server)
        cable.black_hole(lasting=True)
        wait_until(lambda: not pings(server))
        cable.mend()
        assert sender_of(b"after", server, client) != first
        wait_until(lambda: pings(server))


def test_the_pinger_comes_back_where_libzmq_gives_up():
    with through_a_cable() as (server, _, client):
        wait_until(lambda: client.check() or client.has_pinged)
        assert pings(server)
        server.send_multipart([b"pinger", bytes(wire.MAX_FRAME_BYTES + 1)])
        wait_until(lambda: client.check() or not client.has_pinged)
        wait_until(lambda: client.check() or client.has_pinged)


@pytest.mark.slow
def test_a_reader_with_a_full_queue_is_not_taken_for_dead():
    with through_a_cable(rcvhwm=8) as (server, _, client):
        peer = sender_of(b"hello", server, client)
        for number in range(100):
            server.send_multipart([peer, bytes([number])])
        time.sleep(2 * wire.PEER_TIMEOUT_S)
        client.check()
        assert pings(server)
        assert [client.socket.recv()[0] for _ in range(100)] == list(range(100))
