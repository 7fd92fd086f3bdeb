import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.apps.datagrams import MAX_DATAGRAM_BYTES, MAX_UNTAKEN_BYTES, Datagrams
from apnc.nodes.link.frame import LogicalChannel
from support.xor_relay import Tape, XorRelay

ROUND_TRIP = 36


def wired(queue_bytes=1 << 20, file=b"", **path):
    a, b = Datagrams(queue_bytes), Datagrams(queue_bytes)
    relay = XorRelay(Tape(), Tape(), round_trip=ROUND_TRIP, **path)
    relay.start("A", Tape(file), 0, {LogicalChannel.IP: a})
    relay.start("B", Tape(), 1, {LogicalChannel.IP: b})
    relay.run_until(lambda: all(link.connected for link in relay.links.values()))
    return a, b, relay


@settings(derandomize=True, deadline=None, max_examples=20)
@given(
    sizes=st.lists(st.integers(0, 100) | st.integers(0, 1500), max_size=12),
    loss=st.sampled_from([0, 0.4]),
    body_bytes=st.sampled_from([22, 56, 3000]),
)
def test_boundaries_and_order_are_kept(sizes, **path):
    a, b, relay = wired(**path)
    datagrams = [random.Random(n).randbytes(size) for n, size in enumerate(sizes)]
    for datagram in datagrams:
        a.send(datagram)
    relay.run_until(lambda: b.stats.received == len(sizes))
    assert b.take() == datagrams
    assert a.stats.sent == len(sizes)


def test_the_largest_datagram_passes_a_smaller_queue():
    a, b = Datagrams(100), Datagrams(100)
    a.send(bytes(MAX_DATAGRAM_BYTES))
    b.push(a.pull(1 << 17))
    assert b.take() == [bytes(MAX_DATAGRAM_BYTES)]
    with pytest.raises(ValueError, match="at most"):
        a.send(bytes(MAX_DATAGRAM_BYTES + 1))


def test_a_full_queue_drops_the_oldest_of_the_largest_flow():
    a, b = Datagrams(350), Datagrams(350)
    a.send(b"ping", "sparse")
    for number in range(10):
        a.send(bytes([number]) * 100, "bulk")
    a.send(b"pong", "sparse")
    b.push(a.pull(10_000))
    assert [datagram[:2] for datagram in b.take()] == [b"pi", b"po", b"\7\7", b"\x08\x08", b"\t\t"]
    assert (a.stats.sent, a.stats.dropped_sending) == (5, 7)


def test_flows_share_bytes_whatever_the_size_of_their_datagrams():
    a, b = Datagrams(1 << 20), Datagrams(1 << 20)
    for _ in range(500):
        a.send(bytes(998), "large")
        a.send(bytes(48), "small")
    b.push(a.pull(20_000))
    sizes = [len(datagram) for datagram in b.take()]
    assert (sizes.count(998), sizes.count(48)) == (10, 200)


def test_what_nobody_takes_is_bounded_and_counted():
    b = Datagrams(100)
    b.push(2000 * ((1022).to_bytes(2) + bytes(1022)))
    assert len(b.take()) == MAX_UNTAKEN_BYTES // 1024 == 2000 - b.stats.dropped_receiving


def test_a_ping_waits_neither_for_a_file_nor_for_another_flow():
    a, b, relay = wired(file=bytes(100_000))
    for _ in range(50):
        a.send(bytes(1500), "bulk")
    relay.run(100)
    a.send(b"p" * 84, "ping")
    began = relay.slots
    relay.run_until(lambda: b"p" * 84 in b.take())
    # At worst the bulk packet under way and then its own bytes, in every other slot.
    assert relay.slots - began <= ROUND_TRIP / 2 + 2 * (1502 + 86) / 45 + 2


@pytest.mark.parametrize(
    ("file", "share"), [(b"", 1), (bytes(100_000), 0.5)], ids=["alone", "file"]
)
def test_channels_share_the_slots_and_leave_none_empty(file, share):
    a, _, relay = wired(file=file)
    for _ in range(1000):
        a.send(bytes(88))  # two segments, with its length
    relay.run(1000)
    assert a.stats.sent == 500 * share


def test_a_restart_costs_whole_datagrams_and_the_rest_follow():
    a, _, relay = wired()
    datagrams = [bytes([number]) * 1000 for number in range(10)]
    for datagram in datagrams:
        a.send(datagram)
    relay.run(50)
    b = Datagrams(100)
    relay.start("B", Tape(), 1, {LogicalChannel.IP: b})
    relay.run(400)
    arrived = b.take()
    assert 0 < len(arrived) < 10
    assert arrived == datagrams[-len(arrived) :]
    assert a.stats.dropped_sending == 1


def test_a_channel_that_the_peer_lacks_is_counted_there_and_harms_nothing():
    a, _, relay = wired(file=b"file")
    files = Tape()
    relay.start("B", files, 1)
    relay.run(200)
    a.send(bytes(98))
    relay.run(100)
    assert relay.links["B"].stats.unclaimed_bytes == 100
    assert files.received == b"file"
