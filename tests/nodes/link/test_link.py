import gc
import random
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.link.arq import MAX_UNANSWERED_BLOCKS
from apnc.nodes.link.endpoint import Link, StreamError
from apnc.nodes.link.frame import MIN_BODY_BYTES
from apnc.proto.block import MAX_TAG, Block
from apnc.proto.errors import InputError
from support.xor_relay import Tape, XorRelay


def tape(size, seed):
    return Tape(random.Random(seed).randbytes(size))


def exchanged(a, b):
    return lambda: a.received == b.data and b.received == a.data


def assert_only_prefixes(receiver, *senders):
    for stream in receiver.streams:
        assert any(sender.data.startswith(stream) for sender in senders)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    sizes=st.tuples(st.integers(0, 4000), st.integers(0, 4000)),
    loss=st.floats(0, 0.7),
    lone=st.floats(0, 0.3),
    round_trip=st.sampled_from([2, 36, 300]),
    body_bytes=st.sampled_from([MIN_BODY_BYTES, 56, 3000]),
    seed=st.integers(0, 1000),
)
def test_both_streams_arrive_and_then_the_air_is_silent(sizes, **path):
    a, b = tape(sizes[0], 1), tape(sizes[1], 2)
    relay = XorRelay(a, b, **path)
    A, B = relay.links.values()
    relay.run_until(lambda: A.connected and B.connected)
    relay.run_until(lambda: (A.stats.bytes_acknowledged, B.stats.bytes_acknowledged) == sizes)
    assert exchanged(a, b)()
    relay.run(2 * path["round_trip"] + 20)
    for link in (A, B):
        assert link.next_block() is None
        assert link.stats.connections == 1
        assert link.stats.peer_blocks_rejected == 0


@pytest.mark.parametrize("round_trip", [36, 600])
@pytest.mark.parametrize("loss", [0, 0.1, 0.3, 0.5, 0.7])
def test_goodput_is_what_the_losses_leave(loss, round_trip):
    """The table in docs/reference/link-layer.md is this test's output."""
    slots = 6000
    relay = XorRelay(tape(500_000, 1), tape(500_000, 2), loss=loss, round_trip=round_trip)
    A, B = relay.links.values()
    relay.run(4 * round_trip + 100)
    before = A.stats.bytes_acknowledged + B.stats.bytes_acknowledged
    relay.run(slots)
    carried = A.stats.bytes_acknowledged + B.stats.bytes_acknowledged - before
    goodput = carried / (2 * slots * A.payload_bytes)
    needless = (A.stats.duplicates + B.stats.duplicates) / (2 * A.stats.segments_sent)
    print(f"\nloss {loss} round trip {round_trip}: goodput {goodput:.3f}, needless {needless:.2%}")
    deviation = (loss * (1 - loss) / (2 * slots)) ** 0.5
    assert goodput == pytest.approx(1 - loss, abs=4 * deviation + 1e-9)
    assert needless <= (0.005 if loss > 0.3 else 0)
    assert A._connection.sender.round_trip_slots == pytest.approx(round_trip, abs=2)


def test_a_node_with_no_data_still_acknowledges():
    a, b = tape(45 * 2000, 1), Tape()
    relay = XorRelay(a, b, loss=0.3)
    relay.run_until(exchanged(a, b))
    assert relay.slots < 2000 / 0.7 + 500
    assert relay.links["B"].stats.segments_sent == 0
    assert relay.links["B"].stats.duplicates == 0


def test_a_lost_last_block_is_repeated_after_about_one_round_trip():
    a, b = Tape(), Tape()
    relay = XorRelay(a, b, round_trip=100)
    relay.run(500)
    a.data, relay.lone = b"tail", 1
    relay.step()
    relay.lone = 0
    relay.run_until(exchanged(a, b), limit=190)
    relay.run(500)
    assert relay.links["A"].stats.retransmissions == 1


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    restarts=st.lists(
        st.tuples(st.integers(0, 90), st.sampled_from(["A", "B", "AB"])), min_size=1, max_size=6
    ),
    loss=st.sampled_from([0, 0.3, 0.7]),
    round_trip=st.sampled_from([2, 10, 36]),
    seed=st.integers(0, 1000),
)
def test_restarts_with_a_repeated_session_never_mix_streams(restarts, **path):
    tapes = {"A": [tape(900, "A")], "B": [tape(900, "B")]}
    relay = XorRelay(tapes["A"][0], tapes["B"][0], **path)
    for node in "AB":
        relay.start(node, tapes[node][0], session=7)
    for life, (slots, nodes) in enumerate(restarts):
        relay.run(slots)
        for node in nodes:
            tapes[node].append(tape(900, f"{node}{life}"))
            relay.start(node, tapes[node][-1], session=7)
    relay.run_until(exchanged(tapes["A"][-1], tapes["B"][-1]), limit=10_000)
    for node, peer in ("AB", "BA"):
        for application in tapes[node]:
            assert_only_prefixes(application, *tapes[peer])


def test_an_echo_meant_for_a_predecessor_with_the_same_session_does_not_connect():
    old, new, B = Link("A", 56, 7, Tape()), Link("A", 56, 7, Tape()), Link("B", 56, 7, Tape())
    old.receive(B.next_block())
    B.receive(old.next_block())
    echo = B.next_block()
    old.receive(echo)
    new.receive(echo)
    assert (old.connected, new.connected) == (True, False)


def connected_pair():
    a, b = Tape(), Tape()
    relay = XorRelay(a, b)
    relay.run(200)
    a.data, b.data = tape(50_000, 1).data, tape(50_000, 2).data
    return a, *relay.links.values()


def test_cancelling_the_wrong_own_block_delivers_nothing():
    a, A, B = connected_pair()
    earlier = A.next_block()
    right = []
    for _ in range(1000):
        own, theirs = A.next_block(), B.next_block()
        # On the air was another of A's bodies under this tag, as after a restart or a wrap.
        wrong = Block.parse(bytes(Block(own.tag_a, 0, earlier.body) ^ theirs))
        assert Block.parse(bytes(wrong ^ own)) is not None, "the linear CRC does not notice"
        A.receive(wrong)
        right.append(own ^ theirs)
        earlier = own
    assert A.stats.peer_blocks_rejected == 1000
    assert a.received == b""
    for block in right:
        A.receive(block)
    assert len(a.received) == 1000 * 45


def test_a_node_does_not_take_its_own_body_for_the_peers():
    a, A, _ = connected_pair()
    own = A.next_block()
    A.receive(Block(0, own.tag_a, own.body))
    assert (a.received, A.stats.peer_blocks_rejected) == (b"", 1)


def test_unknown_tags_and_lone_own_blocks_are_only_counted():
    a, A, B = connected_pair()
    own, heard = A.next_block(), A.stats.own_blocks_heard
    A.receive(own)
    A.receive(Block(own.tag_a % MAX_TAG + 1, 0, own.body) ^ B.next_block())
    assert (A.stats.own_blocks_heard - heard, A.stats.unknown_tags) == (1, 1)
    assert (a.received, A.stats.peer_blocks_rejected) == (b"", 0)


def test_a_block_broadcast_twice_is_delivered_once():
    a, A, B = connected_pair()
    block = B.next_block()
    A.receive(block)
    A.receive(block)
    assert len(a.received) == 45


def test_an_outage_pauses_the_streams_without_restarting_them():
    a, b = tape(20_000, 1), tape(20_000, 2)
    relay = XorRelay(a, b)
    relay.run(200)
    relay.lone = 1
    relay.run(3000)
    relay.lone = 0
    relay.run_until(exchanged(a, b), limit=600)
    assert len(a.streams) == len(b.streams) == 1


def test_a_deaf_peers_stale_acknowledgement_is_never_taken_for_a_wrapped_tag():
    a, b = tape(45 * 9000, 1), tape(45 * 9000, 2)
    relay = XorRelay(a, b)
    relay.run(200)
    relay.loss["B"] = 1
    relay.run(MAX_UNANSWERED_BLOCKS + 100)
    assert not any(link.connected for link in relay.links.values())
    relay.loss["B"] = 0
    relay.run_until(exchanged(a, b))


def test_a_stream_error_restarts_both_streams():
    class Fussy(Tape):
        def push(self, data):
            if len(self.streams) == 1:
                raise StreamError
            super().push(data)

    a, b = Fussy(b"from A"), Tape(b"from B")
    relay = XorRelay(a, b)
    relay.run(500)
    assert exchanged(a, b)()
    assert [link.stats.connections for link in relay.links.values()] == [2, 2]
    assert relay.links["A"].stats.stream_errors == 1


def test_tags_and_sequence_numbers_wrap():
    a, b = tape(11 * 70_000, 1), tape(11 * 70_000, 2)
    relay = XorRelay(a, b, loss=0.05, body_bytes=MIN_BODY_BYTES)
    relay.run_until(exchanged(a, b))
    assert relay.links["A"].stats.blocks_sent > MAX_TAG
    assert relay.links["A"].stats.connections == 1


@pytest.mark.slow
def test_memory_is_flat():
    class Endless(Tape):
        def pull(self, limit):
            return bytes(limit)

        def push(self, data):
            assert not any(data)

    relay = XorRelay(Endless(), Endless(), loss=0.3)
    relay.run(20_000)
    gc.collect()
    early = sys.getallocatedblocks()
    relay.run(100_000)
    gc.collect()
    assert sys.getallocatedblocks() < early + 2000


def test_the_same_session_gives_the_same_blocks():
    first, again, other = (Link("A", 56, session, Tape()).next_block() for session in (1, 1, 2))
    assert first == again != other


def test_a_body_too_small_is_refused():
    with pytest.raises(InputError, match=r"leaves 21 bytes.*needs 22"):
        Link("A", MIN_BODY_BYTES - 1, 0, Tape())
