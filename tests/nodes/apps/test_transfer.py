import contextlib
import hashlib
import os
import random
import resource
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.apps.records import Kind, Offer, Record
from apnc.nodes.apps.transfer import MAX_OPEN_FILES, MAX_UNREAD_EVENTS, FileExchange
from apnc.nodes.events import Delivered, Failed, Offered, Progress, Received
from apnc.nodes.link.endpoint import StreamError
from apnc.proto.errors import InputError
from support.xor_relay import XorRelay

DATA = random.Random(0).randbytes(20_000)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


class Pair:
    """A sends files to B, whose folder is `out`."""

    def __init__(self, folder, **path):
        self.folder, self.out = folder, folder / "out"
        self.a, self.b = FileExchange(None), FileExchange(self.out)
        self.relay = XorRelay(self.a, self.b, **path)

    def send(self, name="file", data=DATA):
        path = self.folder / name
        path.write_bytes(data)
        self.a.send(path)
        return path

    def restart_b(self):
        self.b = FileExchange(self.out)
        self.relay.start("B", self.b, session=1)

    def run_halfway(self):
        self.relay.run_until(lambda: any(p.done > len(DATA) // 2 for p in self.b.progress()))

    def finish(self):
        self.relay.run_until(lambda: not self.a.pending)
        self.relay.run(100)
        return self.a.events(), self.b.events()

    def assert_fails(self, reason):
        (sent,), (received,) = (only(Failed, events) for events in self.finish())
        assert (sent.direction, received.direction) == ("send", "receive")
        assert reason in sent.reason == received.reason


@pytest.fixture
def pair(tmp_path):
    return Pair(tmp_path)


@pytest.mark.parametrize("body_bytes", [22, 56, 3000])
def test_awkward_files_arrive(tmp_path, body_bytes):
    files = {"empty": b"", "zeros": bytes(5000), "one": b"\x80", "record": DATA[:1024], "é": DATA}
    pair = Pair(tmp_path, loss=0.3, lone=0.1, body_bytes=body_bytes)
    for name, data in files.items():
        pair.send(name, data)
    sent, received = pair.finish()
    assert contents(pair.out) == files
    expected = {(name, len(data), hashlib.sha256(data).hexdigest()) for name, data in files.items()}
    assert set(only(Delivered, sent)) == {Delivered(*file) for file in expected}
    assert set(only(Received, received)) == {
        Received(*file, pair.out / file[0], already_stored=False) for file in expected
    }


def test_progress_rises_and_the_name_appears_last(pair):
    pair.send()
    seen = []
    while not only(Received, seen):
        assert not (pair.out / "file").exists()
        pair.relay.step()
        seen += [*pair.b.events(), *pair.b.progress()]
    assert seen[0] == Offered("file", len(DATA), 0)
    assert sorted({event.done for event in only(Progress, seen)}) == list(range(0, len(DATA), 1024))


def test_generated_traffic_leaves_no_gaps_on_the_air_and_nothing_on_disk(pair):
    for number in range(20):
        pair.a.send_generated(f"traffic-{number}", 4500)
    pair.relay.run_until(lambda: not pair.a.pending)
    assert pair.relay.slots < 20 * 100 * 1.02 + 4 * 36
    assert len({event.sha256 for event in only(Received, pair.b.events())}) == 20
    assert contents(pair.out) == {}


def test_with_no_folder_a_file_is_verified_and_dropped(pair):
    (pair.folder / "file").write_bytes(DATA)
    pair.b.send(pair.folder / "file")
    pair.relay.run_until(lambda: not pair.b.pending)
    sha256 = hashlib.sha256(DATA).hexdigest()
    assert only(Received, pair.a.events()) == [Received("file", len(DATA), sha256, None, False)]


def test_bytes_that_are_not_kept_are_still_checked():
    exchange = FileExchange(None)
    exchange.push(offer(1, b"file", b"x") + bytes(Record(Kind.DATA, 1, b"y")))
    (failure,) = only(Failed, exchange.events())
    assert "SHA-256" in failure.reason


@pytest.mark.parametrize("node", ["A", "B"])
def test_a_restart_resumes_where_the_receiver_stopped(pair, node):
    pair.send()
    pair.run_halfway()
    if node == "A":
        pair.a = FileExchange(None)
        pair.send()
        pair.relay.start("A", pair.a, session=0)
    else:
        pair.restart_b()
    before = pair.relay.links["B"].stats.bytes_received
    _, received = pair.finish()
    assert only(Offered, received)[-1].offset > len(DATA) // 2
    assert pair.relay.links["B"].stats.bytes_received - before < 0.55 * len(DATA)
    assert contents(pair.out) == {"file": DATA}


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    restarts=st.lists(st.tuples(st.integers(0, 400), st.sampled_from("AB")), max_size=8),
    loss=st.sampled_from([0, 0.2, 0.6]),
    seed=st.integers(0, 1000),
)
def test_files_cross_both_ways_whoever_restarts(restarts, loss, seed):
    files = {"A": {"a": DATA[:9000], "empty": b""}, "B": {"b": DATA[9000:], "zeros": bytes(2000)}}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def start(node):
            exchange = FileExchange(folder / node)
            for name, data in files[node].items():
                (folder / f"{name}.bin").write_bytes(data)
                exchange.send(folder / f"{name}.bin")
            return exchange

        ends = {node: start(node) for node in "AB"}
        relay = XorRelay(*ends.values(), loss=loss, lone=0.1, seed=seed)
        for slots, node in restarts:
            relay.run(slots)
            ends[node] = start(node)
            relay.start(node, ends[node], session=0)
        relay.run_until(lambda: not any(end.pending for end in ends.values()))
        for node, peer in ("AB", "BA"):
            assert contents(folder / node) == {f"{n}.bin": data for n, data in files[peer].items()}
            assert len(only(Delivered, ends[node].events())) == 2


def test_a_damaged_partial_file_is_fetched_again(pair):
    pair.send()
    pair.run_halfway()
    (partial,) = pair.out.iterdir()
    partial.write_bytes(bytes(5000))
    pair.restart_b()
    _, received = pair.finish()
    assert [event.offset for event in only(Offered, received)] == [5000, 0]
    assert contents(pair.out) == {"file": DATA}


def test_a_file_that_is_there_already_is_confirmed_without_its_data(pair):
    pair.a.send(pair.send())
    sent, received = pair.finish()
    assert len(only(Delivered, sent)) == 2
    assert [event.already_stored for event in only(Received, received)] == [False, True]
    assert pair.relay.links["A"].stats.bytes_sent < 1.1 * len(DATA)


def test_a_different_file_is_never_replaced_and_the_queue_goes_on(pair):
    (pair.out / "file").write_bytes(DATA[::-1])
    pair.send()
    pair.send("next", b"fine")
    pair.assert_fails("different file")
    assert contents(pair.out) == {"file": DATA[::-1], "next": b"fine"}


def test_the_size_limit(pair, monkeypatch):
    monkeypatch.setattr("apnc.nodes.apps.transfer.MAX_FILE_BYTES", len(DATA) - 1)
    pair.send()
    pair.send("fits", DATA[1:])
    pair.assert_fails("limit of 19,999")
    assert contents(pair.out) == {"fits": DATA[1:]}


def test_a_write_that_fails_midway_is_reported_at_both_ends(pair):
    pair.send()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        pair.relay.run_until(lambda: not pair.a.pending)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    pair.assert_fails("cannot store it: File too large")
    assert contents(pair.out) == {}


def test_a_folder_that_became_unusable_is_reported_at_both_ends(pair):
    pair.out.rmdir()
    pair.out.touch()
    pair.send()
    pair.assert_fails("cannot store it")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.write_bytes(b"short"), "became shorter"),
        (lambda path: path.write_bytes(DATA[::-1]), "SHA-256"),
    ],
)
def test_a_source_that_changes_fails_and_leaves_nothing(pair, change, reason):
    path = pair.send()
    pair.run_halfway()
    change(path)
    pair.assert_fails(reason)
    assert contents(pair.out) == {}


def test_bad_paths_are_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="missing: No such file"):
        FileExchange(None).send(tmp_path / "missing")
    for path in (tmp_path, tmp_path / "pipe"):
        with pytest.raises(InputError, match="not a regular file"):
            FileExchange(None).send(path)
    with pytest.raises(InputError, match="cannot create the folder"):
        FileExchange(tmp_path / "pipe" / "out")


def offer(transfer, name, data=b"x"):
    content = bytes(Offer(name, len(data), hashlib.sha256(data).digest()))
    return bytes(Record(Kind.OFFER, transfer, content))


def test_the_peers_name_and_reason_are_only_text(tmp_path):
    exchange = FileExchange(tmp_path / "out")
    exchange.push(offer(1, b"../up\x1b\xff") + bytes(Record(Kind.DATA, 1, b"x")))
    exchange.push(offer(2, b"other") + bytes(Record(Kind.CANCEL, 2, b"no\n\x1b[2J")))
    assert os.listdir(tmp_path) == ["out"]
    assert contents(tmp_path / "out") == {".._up__": b"x"}
    assert only(Failed, exchange.events()) == [Failed("receive", "other", "no__[2J")]


@pytest.mark.parametrize(
    "stream",
    [
        b"\x63\0\0\0\0",
        b"\x02\0\0\xff\xff",
        bytes(Record(Kind.OFFER, 1, b"short")),
        offer(1, b"a") + offer(1, b"b"),
        offer(1, b"a") + bytes(Record(Kind.DATA, 1, b"too long")),
        b"".join(offer(number, b"a") for number in range(MAX_OPEN_FILES + 1)),
        b"".join(offer(number, b"a", b"") for number in range(100)),
        bytes(Record(Kind.ACCEPT, 1, (11).to_bytes(8))),
    ],
    ids=["kind", "length", "offer", "number", "data", "open files", "replies", "offset"],
)
def test_a_malformed_stream_is_refused(stream):
    exchange = FileExchange(None)
    exchange.send_generated("ours", 10)
    exchange.pull(100)
    with pytest.raises(StreamError):
        exchange.push(stream)


numbers = st.integers(0, 3)
records = st.one_of(
    st.builds(offer, numbers, st.binary(max_size=3), st.sampled_from([b"", b"x", b"xx"])),
    st.builds(
        Record,
        st.sampled_from(Kind),
        numbers,
        st.sampled_from([b"x", bytes(8)]) | st.binary(max_size=50),
    ).map(bytes),
    st.binary(max_size=8),
)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(records, max_size=20))
def test_any_stream_stores_only_files_that_match_their_offer(pieces):
    with tempfile.TemporaryDirectory() as name:
        exchange = FileExchange(Path(name))
        exchange.send_generated("ours", 100)
        with contextlib.suppress(StreamError):
            for piece in pieces:
                exchange.pull(60)
                exchange.push(piece)
        exchange.reset()
        stored = {
            name: hashlib.sha256(data).hexdigest()
            for name, data in contents(Path(name)).items()
            if not name.startswith(".apnc-")
        }
        assert stored == {event.name: event.sha256 for event in only(Received, exchange.events())}


def test_unread_events_pause_the_transfers(tmp_path):
    a, b = FileExchange(None), FileExchange(None)
    relay = XorRelay(a, b, round_trip=2, body_bytes=1000)
    for number in range(600):
        a.send_generated(str(number), 0)
    relay.run(1000)
    assert a.pending
    assert MAX_UNREAD_EVENTS <= len(b.events()) <= MAX_UNREAD_EVENTS + 2 * MAX_OPEN_FILES
    relay.run_until(lambda: not a.pending)
