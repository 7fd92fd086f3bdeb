import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.apps.pipe import WINDOW_BYTES, Pipe
from apnc.nodes.link.endpoint import StreamError
from apnc.nodes.link.frame import LogicalChannel
from apnc.proto.errors import RunError
from support.xor_relay import Tape, XorRelay


class End:
    """Writes `data` and ends it, and reads whatever comes."""

    def __init__(self, data, identity):
        self.pipe = Pipe(bytes([identity]) * 8)
        self.data, self.received, self.reading = data, bytearray(), True

    def serve(self):
        pipe = self.pipe
        if piece := self.data[pipe.bytes_sent : pipe.bytes_sent + pipe.room]:
            pipe.write(piece)
        if pipe.bytes_sent == len(self.data):
            pipe.close()
        if self.reading:
            self.received += pipe.read()
            pipe.taken(len(self.received) + pipe.ended)
        pipe.leave()


class Tripwire(Tape):
    """Makes the link reconnect, while both nodes go on running."""

    tripped = False

    def pull(self, limit):
        return b"."

    def push(self, data):
        if self.tripped:
            self.tripped = False
            raise StreamError


class Pair:
    def __init__(self, size_a, size_b, **path):
        self.relay = XorRelay(Tape(), Tape(), **path)
        self.ends, self.wires = {}, {}
        self.a, self.b = self.start("A", size_a, 1), self.start("B", size_b, 2)

    def start(self, node, size, identity):
        end = self.ends[node] = End(random.Random(identity).randbytes(size), identity)
        self.wires[node] = Tripwire()
        self.relay.start(node, self.wires[node], identity, {LogicalChannel.STDIO: end.pipe})
        return end

    def run_until(self, condition):
        def served():
            for end in self.ends.values():
                end.serve()
            return condition()

        self.relay.run_until(served, limit=20_000)

    def run(self, slots):
        until = self.relay.slots + slots
        self.run_until(lambda: self.relay.slots >= until)

    def finish(self):
        self.run_until(lambda: self.a.pipe.parted and self.b.pipe.parted)
        assert (self.a.received, self.b.received) == (self.b.data, self.a.data)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    sizes=st.tuples(*2 * [st.sampled_from([0, 1, 1024, 6000])]),
    breaks=st.lists(st.tuples(st.integers(0, 200), st.sampled_from("AB")), max_size=4),
    loss=st.sampled_from([0, 0.4]),
    seed=st.integers(0, 100),
)
def test_both_streams_are_exact_however_often_the_link_reconnects(sizes, breaks, **path):
    pair = Pair(*sizes, **path)
    for slots, node in breaks:
        pair.run(slots)
        pair.wires[node].tripped = True
    pair.finish()


def test_a_reader_that_stalls_holds_back_the_writer_and_nothing_else():
    pair = Pair(3 * WINDOW_BYTES, 5000, body_bytes=3000)
    pair.b.reading = False
    pair.run(600)
    assert pair.a.pipe.bytes_sent == pair.b.pipe.bytes_received == WINDOW_BYTES
    assert pair.a.received == pair.b.data
    with pytest.raises(ValueError, match="full"):
        pair.a.pipe.write(b"x")
    pair.b.reading = True
    pair.finish()


def test_the_end_counts_only_once_the_far_reader_has_taken_it():
    pair = Pair(10, 0)
    pair.b.reading = False
    pair.run(300)
    assert pair.b.pipe.ended
    assert not pair.a.pipe.complete


def test_a_restart_midway_is_an_error_and_never_a_splice():
    pair = Pair(50_000, 50_000)
    pair.run_until(lambda: pair.a.received)
    pair.start("B", 50_000, 3)
    with pytest.raises(RunError, match=r"restarted|earlier run"):
        pair.run(500)
    assert pair.b.data.startswith(pair.a.received)


def test_after_complete_streams_only_the_newcomer_fails():
    pair = Pair(10, 10)
    pair.finish()
    pair.start("B", 10, 3)
    with pytest.raises(RunError, match="earlier run"):
        pair.run(500)
    assert pair.a.pipe.complete


def test_the_streams_wait_for_a_peer_that_has_a_pipe():
    pair = Pair(100, 100)
    pair.relay.start("B", Tape(), 5)
    pair.run(300)
    assert not pair.a.pipe.is_open
    pair.b = pair.start("B", 100, 3)
    pair.finish()


def record(kind, content):
    return bytes([kind]) + len(content).to_bytes(2) + content


OPENING = record(1, b"stranger" + bytes(16))


@pytest.mark.parametrize(
    "stream",
    [
        record(2, b"data first"),
        record(1, b"stranger" + bytes(15) + b"\1"),
        OPENING + OPENING,
        OPENING + record(3, b"") + record(2, b"after the end"),
        OPENING + record(4, (1).to_bytes(8)),
        OPENING + 5 * record(2, bytes(65535)),
    ],
    ids=["unopened", "resume", "twice", "ended", "taken", "window"],
)
def test_a_malformed_stream_is_refused(stream):
    with pytest.raises(StreamError):
        Pipe(b"ourselfs").push(stream)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.builds(record, st.integers(0, 6), st.binary(max_size=9)) | st.binary()))
def test_no_stream_causes_another_error(pieces):
    pipe = Pipe(b"ourselfs")
    pipe.write(b"ours")
    with contextlib.suppress(StreamError):
        for piece in [OPENING, *pieces]:
            pipe.push(piece)
            pipe.pull(45)
