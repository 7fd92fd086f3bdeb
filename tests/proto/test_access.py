import contextlib
import json
import socket as system_socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq

from apnc.proto import wire
from apnc.proto.access import LOOPBACK_ONLY, Access, make_keys, read_keys
from apnc.proto.errors import InputError
from apnc.proto.sockets import Connection, listen
from support.processes import wait_until


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return Access(tmp_path / "keys")


@contextlib.contextmanager
def pair(server_access, client_access):
    with listen(zmq.ROUTER, "tcp://127.0.0.1:0", server_access) as (server, address):
        host, port = wire.endpoint(address, "tcp")
        with Connection(zmq.DEALER, host, port, client_access, "the peer") as client:
            yield server, client


def assert_refused(server_access, client_access, why):
    with pair(server_access, client_access) as (server, client):
        client.socket.send(b"let me in")
        with pytest.raises(InputError, match=why):
            wait_until(lambda: client.check() or server.poll(0))
        assert not server.poll(0)


def test_the_key_lets_the_largest_message_through_both_ways(keys):
    largest = bytes(wire.MAX_FRAME_BYTES)
    with pair(keys, keys) as (server, client):
        client.socket.send(largest)
        wait_until(lambda: client.check() or server.poll(0))
        server.send_multipart(server.recv_multipart())
        wait_until(lambda: client.check() or client.socket.poll(0))
        assert client.socket.recv() == largest
        assert server.mechanism == client.socket.mechanism == zmq.CURVE


def test_a_client_without_the_key_is_refused_and_told_so(keys):
    assert_refused(keys, LOOPBACK_ONLY, "admits only holders of its key: give --keys")


def test_a_client_with_other_keys_is_refused_and_told_so(keys, tmp_path):
    make_keys(tmp_path / "other")
    assert_refused(keys, Access(tmp_path / "other"), "refused the key in .*other")


def test_knowing_the_servers_public_key_is_not_enough(keys, tmp_path, caplog):
    fields = json.loads((keys.keys / "client.key").read_text())
    fields["secret"] = zmq.curve_keypair()[1].decode()
    (tmp_path / "client.key").write_text(json.dumps(fields))
    assert_refused(keys, Access(tmp_path), "refused the key")
    assert "unknown key" in caplog.text


def test_a_client_with_keys_never_falls_back_to_plain_text(keys):
    assert_refused(LOOPBACK_ONLY, keys, "has no keys")


def test_a_client_comes_back_after_a_message_past_the_limit(caplog):
    with pair(LOOPBACK_ONLY, LOOPBACK_ONLY) as (server, client):
        client.socket.send(b"first")
        server.send_multipart([server.recv_multipart()[0], bytes(wire.MAX_FRAME_BYTES + 1)])
        wait_until(lambda: client.socket.poll(0) or client.check() or "size limit" in caplog.text)
        client.socket.send(b"second")
        wait_until(lambda: server.poll(0))
        assert server.recv_multipart()[1] == b"second"


def test_a_port_that_hangs_up_is_waited_for(keys):
    """As an SSH tunnel or a published Docker port does, until the emulator behind it starts."""
    with system_socket.create_server(("127.0.0.1", 0)) as tunnel:

        def hang_up():
            for _ in range(10):
                tunnel.accept()[0].close()

        server = threading.Thread(target=hang_up, daemon=True)
        server.start()
        with Connection(zmq.DEALER, *tunnel.getsockname(), keys, "the peer") as client:
            wait_until(lambda: client.check() or not server.is_alive())


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "0", "192.0.2.1"])
def test_beyond_loopback_needs_keys_or_insecure(host):
    with (
        pytest.raises(InputError, match=r"beyond loopback.*--keys.*--insecure"),
        listen(zmq.ROUTER, f"tcp://{host}:0", LOOPBACK_ONLY),
    ):
        pass


def test_keys_or_insecure_get_as_far_as_the_bind(keys):
    """The address is from a range for documentation, which no machine has: nothing is exposed."""
    for access in (keys, Access(insecure=True)):
        with (
            pytest.raises(InputError, match="cannot listen"),
            listen(zmq.ROUTER, "tcp://192.0.2.1:0", access),
        ):
            pass


def test_keys_are_private_and_made_once_however_many_ask(tmp_path):
    folder = tmp_path / "new" / "keys"
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(make_keys, 4 * [folder])) == [False, False, False, True]
    server, client = read_keys(folder, "server"), read_keys(folder, "client")
    assert (server.peer, client.peer) == (client.public, server.public)
    modes = {path.name: path.stat().st_mode & 0o777 for path in folder.iterdir()}
    assert modes == {"server.key": 0o600, "client.key": 0o600}


def test_a_lone_client_key_is_not_overwritten(keys):
    (keys.keys / "server.key").unlink()
    with pytest.raises(InputError, match=r"holds only client\.key"):
        make_keys(keys.keys)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("", "not a key"),
        ("[1]", "not a key"),
        ("[" * 4000, "not a key"),
        ('{"version": 1, "secret": "short", "peer": 1}', "not a key"),
        (json.dumps({"version": 1, "secret": 40 * "~", "peer": 40 * "~"}), "not a key"),
        ('{"version": 2}', "version 2"),
    ],
    ids=range(6),
)
def test_a_damaged_key_file_is_named(tmp_path, text, why):
    (tmp_path / "client.key").write_text(text)
    with pytest.raises(InputError, match=rf"client\.key .*{why}"):
        read_keys(tmp_path, "client")
