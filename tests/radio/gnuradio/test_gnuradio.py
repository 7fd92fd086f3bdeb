"""Against real GNU Radio where it is installed, and bare sockets for the faults."""

import json
import struct
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.gnuradio.wire import unpack
from apnc.radio.open import open_radio, open_sink, open_source
from support.streams import chunks_of, free_port, joined, noise, runs

SYSTEM_PYTHON = "/usr/bin/python3"
PEER = Path(__file__).parents[2] / "support" / "gnuradio_peer.py"
SIGNAL = noise(40_000)


@pytest.fixture(scope="module")
def flowgraph(tmp_path_factory):
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"GNU Radio is not installed for {SYSTEM_PYTHON}")
    path = tmp_path_factory.mktemp("gnuradio") / "signal.cf32"
    SIGNAL.tofile(path)

    @contextmanager
    def run(routes):
        """Yields a function that starts the graph, whose sockets are open already."""
        command = [SYSTEM_PYTHON, "-I", PEER, path, json.dumps(routes)]
        with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer:
            try:
                assert b"bound\n" in peer.stdout
                yield lambda: peer.stdin.write(b"\n")
            finally:
                peer.kill()

    return run


def local(scheme, port, options=""):
    return f"gr-{scheme}://127.0.0.1:{port}?{options}"


def await_connection(source):
    """A PUB sink drops what it sends before then."""
    for _ in range(6000):
        assert source.read(0.01) is None
        if source._was_connected:
            return
    pytest.fail("no connection")


def test_receives_from_each_sink_block(flowgraph):
    cases = [
        (ours, [theirs, free_port(), tags, key])
        for ours, theirs, key in [
            ("pull", "push", ""),
            ("req", "rep", ""),
            ("sub", "pub", ""),
            ("sub", "pub", "uplink"),
        ]
        for tags in (False, True)
    ]
    with ExitStack() as stack:
        start = stack.enter_context(flowgraph([[None, sink] for _, sink in cases]))
        sources = []
        for ours, (_, port, tags, key) in cases:
            # A keyed stream can be had with its key or without.
            address = local(ours, port, f"key={key}" if key and tags else "")
            sources.append(stack.enter_context(open_source(address, Settings())))
            await_connection(sources[-1])
        start()
        for case, source in zip(cases, sources, strict=True):
            assert np.array_equal(joined(chunks_of(source, len(SIGNAL))), SIGNAL), case
            assert (source.faults.gaps, source.faults.bad_messages) == (0, 0), case


def test_a_loop_through_each_source_block_keeps_time(flowgraph):
    """A station that answers each chunk one turnaround later hears itself exactly then."""
    cases = [
        (ours, [theirs, free_port(), tags, key], ["push", free_port(), False, ""])
        for ours, theirs, key in [
            ("push", "pull", ""),
            ("rep", "req", ""),
            ("pub", "sub", ""),
            ("pub", "sub", "node"),
        ]
        for tags in (False, True)
    ]
    station = Settings(turnaround_ms=5)
    ahead = station.turnaround_samples
    with ExitStack() as stack:
        radios = []
        for ours, (_, port, tags, key), back in cases:
            tx = local(ours, port, f"tags={tags:d}" + (f"&key={key}" if key else ""))
            radio = open_radio(local("pull", back[1]), "A", station, tx)
            radios.append(stack.enter_context(closing(radio)))
        stack.enter_context(flowgraph([route for _, *route in cases]))()
        for case, radio in zip(cases, radios, strict=True):
            heard = []
            while not heard or heard[-1].end < ahead + len(SIGNAL):
                heard += chunks_of(radio.source, 1)
                chunk = heard[-1]
                radio.sink.write(Chunk(chunk.start + ahead, SIGNAL[chunk.start : chunk.end]))
            expected = np.r_[np.zeros(ahead), SIGNAL]
            assert np.array_equal(joined(heard)[: len(expected)], expected), case


@contextmanager
def bare_socket(kind, port, *, bind):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 0, 60_000, 60_000
        (socket.bind if bind else socket.connect)(f"tcp://127.0.0.1:{port}")
        yield socket


def tagged(offset, samples):
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, 0) + samples.tobytes()


def test_offsets_show_gaps_and_restarts():
    port = free_port()
    with (
        bare_socket(zmq.PUSH, port, bind=True) as peer,
        open_source(local("pull", port), Settings()) as source,
    ):
        for offset in (5000, 5100, 5230, 0):
            peer.send(tagged(offset, SIGNAL[:100]))
        assert runs(chunks_of(source, 400)) == [(0, 200), (230, 430)]
    assert (source.faults.gaps, source.faults.lost_samples) == (2, 30)


def test_a_malformed_message_is_counted_and_the_stream_goes_on(caplog):
    port = free_port()
    with (
        bare_socket(zmq.PUSH, port, bind=True) as peer,
        open_source(local("pull", port), Settings()) as source,
    ):
        for message in (bytes(12), b"", tagged(0, SIGNAL)[:-1], SIGNAL.tobytes()):
            peer.send(message)
        assert np.array_equal(joined(chunks_of(source, len(SIGNAL))), SIGNAL)
    assert source.faults.bad_messages == 2
    assert "IO Type" in caplog.text


def test_a_message_past_the_limit_is_counted_and_the_stream_goes_on(caplog, monkeypatch):
    monkeypatch.setattr("apnc.radio.gnuradio.source.MAX_MESSAGE_BYTES", 1 << 20)
    port = free_port()
    with (
        bare_socket(zmq.PUSH, port, bind=True) as peer,
        open_source(local("pull", port), Settings()) as source,
    ):
        peer.send(bytes((1 << 20) + 8))
        assert any(source.read(0.01) or source.faults.bad_messages for _ in range(6000))
        peer.send(SIGNAL.tobytes())
        assert np.array_equal(joined(chunks_of(source, len(SIGNAL))), SIGNAL)
    assert "past the limit of 1 MiB" in caplog.text


def test_tags_past_the_limit_are_malformed():
    def with_vector(length):
        tag = bytes(8) + b"\6\6" + struct.pack(">BI", 0x08, length) + b"\6" * length
        return struct.pack("<HBQQ", 0x5FF0, 1, 7, 1) + tag + SIGNAL.tobytes()

    assert unpack(with_vector(1000))[0] == 7
    assert unpack(with_vector((1 << 20) + 6)) is None


def test_a_longer_key_is_another_stream():
    port = free_port()
    with (
        bare_socket(zmq.XPUB, port, bind=True) as peer,
        open_source(local("sub", port, "key=a"), Settings()) as source,
    ):
        peer.recv()
        peer.send_multipart([b"ab", SIGNAL[:10].tobytes()])
        peer.send_multipart([b"a", SIGNAL[10:20].tobytes()])
        assert np.array_equal(joined(chunks_of(source, 10)), SIGNAL[10:20])


def test_req_survives_a_peer_that_restarts_in_mid_request():
    port = free_port()
    with open_source(local("req", port), Settings()) as source:
        for answers in (False, True):
            with bare_socket(zmq.REP, port, bind=True) as peer:
                assert any(source.read(0.01) or peer.poll(0) for _ in range(6000))
                peer.recv()
                if answers:
                    peer.send(SIGNAL.tobytes())
                    assert np.array_equal(joined(chunks_of(source, len(SIGNAL))), SIGNAL)
        assert source.faults.gaps == 1


@pytest.mark.parametrize(("scheme", "kind"), [("push", zmq.PULL), ("pub", zmq.SUB)])
def test_a_late_slow_reader_holds_the_writer_back_and_loses_nothing(scheme, kind):
    port, count = free_port(), 20_000_000
    sink = open_sink(local(scheme, port), Settings())

    def write():
        sink.write(Chunk(count - len(SIGNAL), SIGNAL))
        sink.finish()

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    with zmq.Context() as context, context.socket(kind) as peer:
        peer.rcvhwm, peer.rcvtimeo = 1, 60_000
        if kind == zmq.SUB:
            peer.subscribe(b"")
        peer.connect(f"tcp://127.0.0.1:{port}")
        received = len(peer.recv())
        writer.join(0.3)
        assert writer.is_alive()
        while received < 8 * count:
            received += len(message := peer.recv())
    writer.join()
    assert received == 8 * count
    assert SIGNAL.tobytes().endswith(message)
    assert sink.faults.late_writes == 0


def test_closing_with_no_reader_counts_what_was_not_sent():
    with open_sink(local("push", free_port()), Settings()) as sink:
        sink.write(Chunk(0, SIGNAL[:100]))
    assert sink.faults.late_writes == 1


def test_a_port_in_use():
    address = local("push", free_port())
    with open_sink(address, Settings()), pytest.raises(InputError, match="in use"):
        open_sink(address, Settings())


def test_samples_that_start_like_a_header_are_samples():
    message = b"\xf0\x5f\x01" + SIGNAL.tobytes()[3:]
    offset, samples = unpack(message)
    assert (offset, samples.tobytes()) == (None, message)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.integers(0, 3) | st.integers(0, 2**64 - 1), st.lists(st.integers(0, 14), max_size=80))
def test_any_header_gives_the_tail_of_the_message_or_nothing(tags, body):
    message = struct.pack("<HBQQ", 0x5FF0, 1, 0, tags) + bytes(body)
    if unpacked := unpack(message):
        assert message.endswith(unpacked[1].tobytes())
