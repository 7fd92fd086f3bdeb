"""Hashing goes a piece a slot, so a node keeps its slots and heeds signals at any file size."""

import hashlib
import random

import pytest

from apnc.nodes.apps.datagrams import Datagrams
from apnc.nodes.apps.records import Offer
from apnc.nodes.apps.storage import PIECE_BYTES, FileSink
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.events import Delivered, Failed, Offered, Received
from apnc.nodes.link.frame import LogicalChannel
from support.xor_relay import XorRelay

PIECES = 20
DATA = random.Random(0).randbytes(PIECE_BYTES) * PIECES + b"tail"


def only(kind, exchange):
    return [event for event in exchange.events() if isinstance(event, kind)]


@pytest.fixture
def nodes(tmp_path):
    """A has a long file for B, which has all but its tail from before."""
    (tmp_path / "file").write_bytes(DATA)
    a, b = FileExchange(None), FileExchange(tmp_path / "out")
    a.send(tmp_path / "file")
    sink = FileSink(Offer(b"file", len(DATA), hashlib.sha256(DATA).digest()), tmp_path / "out")
    list(sink.prepare())
    sink.write(DATA[:-4])
    return a, b, XorRelay(a, b)


def test_other_traffic_flows_while_a_terabyte_is_hashed(tmp_path):
    with (tmp_path / "sparse").open("wb") as file:
        file.truncate(1 << 40)
    files, a, b = FileExchange(None), Datagrams(100), Datagrams(100)
    files.send(tmp_path / "sparse")
    relay = XorRelay(files, FileExchange(None))
    relay.start("A", files, 0, {LogicalChannel.UDP: a})
    relay.start("B", FileExchange(None), 1, {LogicalChannel.UDP: b})
    a.send(b"ping")
    relay.run_until(b.take, limit=100)
    assert files.pending
    assert files.hashing_slots


def test_offering_resuming_and_storing_each_take_a_slot_a_piece(nodes, tmp_path):
    a, b, relay = nodes
    relay.run_until(lambda: not a.pending)
    assert (tmp_path / "out" / "file").read_bytes() == DATA
    assert (a.hashing_slots, b.hashing_slots) == (PIECES, 2 * PIECES)

    a.send(tmp_path / "file")
    relay.run_until(lambda: not a.pending)
    assert [event.already_stored for event in only(Received, b)] == [False, True]
    assert b.hashing_slots == 3 * PIECES


@pytest.mark.parametrize("slots", [PIECES // 2, 3 * PIECES // 2], ids=["resuming", "storing"])
def test_a_connection_that_ends_meanwhile_costs_no_data(nodes, slots):
    a, b, relay = nodes
    relay.run_until(lambda: b.hashing_slots == slots)
    b.reset()
    relay.start("B", b, session=7)
    relay.run_until(lambda: not a.pending)
    assert only(Offered, b)[-1].offset >= len(DATA) - 4
    assert only(Delivered, a)


def test_a_file_that_vanishes_before_its_turn_fails_and_the_next_goes(nodes, tmp_path):
    a, b, relay = nodes
    (tmp_path / "file").unlink()
    a.send_generated("next", 10)
    relay.run_until(lambda: not a.pending)
    assert "No such file" in only(Failed, a)[0].reason
    assert [event.name for event in only(Received, b)] == ["next"]
