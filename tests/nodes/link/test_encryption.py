"""Two links that share a secret, or do not, with a listener who records and plays back blocks."""

import hashlib
import hmac
import random

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.link.endpoint import Link, StreamError
from apnc.nodes.link.frame import LogicalChannel
from apnc.proto.block import MAX_TAG, Block
from apnc.proto.errors import InputError
from support.xor_relay import Tape, XorRelay

SECRET = bytes(range(32))
TEXT = b"attack at dawn. "


def tape(size, seed):
    return Tape(random.Random(seed).randbytes(size))


def exchanged(a, b):
    return lambda: a.received == b.data and b.received == a.data


def record(link):
    """A list that gets every block that `link` sends from now on."""
    blocks, next_block = [], link.next_block

    def recording():
        blocks.extend([block] if (block := next_block()) else [])
        return block

    link.next_block = recording
    return blocks


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    restarts=st.lists(
        st.tuples(st.integers(0, 150), st.sampled_from(["A", "B", "AB"])), max_size=5
    ),
    loss=st.sampled_from([0, 0.3, 0.7]),
    lone=st.sampled_from([0, 0.3]),
    round_trip=st.sampled_from([2, 10, 36]),
    body_bytes=st.sampled_from([56, 120, 248, 504]),
    seed=st.integers(0, 1000),
)
def test_streams_arrive_through_losses_and_restarts_and_never_mix(restarts, **path):
    tapes = {node: [tape(900, node)] for node in "AB"}
    relay = XorRelay(tapes["A"][0], tapes["B"][0], secret=SECRET, **path)
    for life, (slots, nodes) in enumerate(restarts):
        relay.run(slots)
        for node in nodes:
            tapes[node].append(tape(900, f"{node}{life}"))
            relay.start(node, tapes[node][-1], session=7)
    relay.run_until(exchanged(tapes["A"][-1], tapes["B"][-1]), limit=10_000)
    for node, peer in ("AB", "BA"):
        for stream in (stream for each in tapes[node] for stream in each.streams):
            assert any(sender.data.startswith(stream) for sender in tapes[peer])


@pytest.mark.parametrize("channel", LogicalChannel)
@pytest.mark.parametrize("secret", [None, SECRET])
def test_a_lone_burst_shows_its_text_only_without_a_secret(channel, secret):
    a, b = Tape(20 * TEXT), Tape()
    relay = XorRelay(Tape(), Tape(), secret=secret)
    relay.start("A", Tape(), 1, {channel: a})
    relay.start("B", Tape(), 2, {channel: b})
    sent = record(relay.links["A"])
    relay.run_until(exchanged(a, b))
    assert any(TEXT in block.body for block in sent) == (secret is None)


def test_runs_that_are_alike_in_all_else_share_no_key_stream():
    """Zeros go out in both directions, so a key and nonce used twice would show as equal bytes."""
    pieces = []
    for _ in range(3):
        a, b = Tape(bytes(4300)), Tape(bytes(4300))
        relay = XorRelay(a, b, secret=SECRET, loss=0.2, seed=1)
        sent = [record(link) for link in relay.links.values()]
        relay.run_until(exchanged(a, b))
        pieces += [each.body[8:24] for part in sent for each in part if each.body[:2] != b"\1\x81"]
    assert len(set(pieces)) == len(pieces) > 600


def recorded_run():
    a, b = tape(2000, 1), tape(2000, 2)
    relay = XorRelay(a, b, secret=SECRET)
    from_b = record(relay.links["B"])
    relay.run_until(exchanged(a, b))
    relay.run(100)
    return relay, a, b, list(from_b)


def test_a_replay_delivers_nothing_and_leaves_the_connection_standing():
    earlier_run = recorded_run()[-1]
    relay, a, b, this_run = recorded_run()
    a.data, b.data = a.data + 100 * TEXT, b.data + 100 * TEXT
    for block in earlier_run + this_run:
        relay.links["A"].receive(block)
        relay.step()
    relay.run(200)
    assert exchanged(a, b)()
    for link in relay.links.values():
        assert (link.stats.connections, link.stats.duplicates) == (1, 0)


def test_a_restarted_node_refuses_all_of_its_predecessors_run():
    A = Link("A", 56, 0, a := Tape(), secret=SECRET)  # with the same session number
    for block in recorded_run()[-1]:
        A.receive(block)
        A.next_block()
    assert (A.connected, a.received) == (False, b"")
    assert A.stats.peer_blocks_rejected > 40


def test_a_block_with_any_bit_changed_or_sent_back_is_refused():
    relay, a, b, _ = recorded_run()
    A, B = relay.links.values()
    before, b.data, a.data = bytes(a.received), b.data + TEXT, a.data + TEXT
    block, own = B.next_block(), A.next_block()
    for bit in range(8 * 56):
        A.receive(block ^ Block(0, 0, (1 << bit).to_bytes(56)))
    A.receive(Block(0, block.tag_b % MAX_TAG + 1, block.body))
    A.receive(Block(0, own.tag_a, own.body))
    assert (a.received, A.stats.peer_blocks_rejected) == (before, 8 * 56 + 2)
    A.receive(block ^ own)
    assert a.received == before + TEXT


@pytest.mark.slow
def test_a_replay_is_refused_when_its_tag_comes_round_again():
    relay = XorRelay(Tape(), Tape(bytes(43 * (MAX_TAG + 300))), round_trip=2, secret=SECRET)
    A, B = relay.links.values()
    relay.run(200)
    A.receive(old := B.next_block())
    relay.run(MAX_TAG - 1)
    assert A.stats.peer_blocks_rejected == 0
    A.receive(old)
    assert A.stats.peer_blocks_rejected == 1
    A.receive(new := B.next_block())
    assert (new.tag_b, A.stats.peer_blocks_rejected) == (old.tag_b, 1)


def test_tags_may_wrap_before_the_first_block_gets_through():
    A, B = Link("A", 56, 0, a := Tape(), secret=SECRET), Link("B", 56, 0, Tape(TEXT), secret=SECRET)
    B._tag = MAX_TAG - 3
    A.receive(B.next_block())
    B.receive(A.next_block())
    assert [B.next_block().tag_b for _ in range(2)] == [MAX_TAG - 1, MAX_TAG]
    A.receive(B.next_block())
    assert (A.connected, a.received) == (True, b"")


def test_a_stream_error_restarts_both_streams():
    class Fussy(Tape):
        def push(self, data):
            if len(self.streams) == 1:
                raise StreamError
            super().push(data)

    a, b = Fussy(b"from A"), Tape(b"from B")
    relay = XorRelay(a, b, secret=SECRET)
    relay.run(500)
    assert exchanged(a, b)()
    assert [link.stats.connections for link in relay.links.values()] == [2, 2]


@pytest.mark.parametrize("was_connected", [False, True])
@pytest.mark.parametrize(
    ("ours", "theirs", "said"),
    [
        (SECRET, None, ["node A has a secret, and this node has none", "node B has no secret"]),
        (None, SECRET, ["node A has no secret", "node B has a secret, and this node has none"]),
        (SECRET, bytes(32), ["node A has another secret", "node B has another secret"]),
    ],
)
def test_both_nodes_say_once_what_is_wrong_and_recover(ours, theirs, said, was_connected, caplog):
    a, b = Tape(), Tape(TEXT)
    relay = XorRelay(a, Tape(), secret=ours)
    relay.run(200 * was_connected)
    relay.secrets["B"] = theirs
    relay.start("B", b, 5)
    relay.run(300)
    assert a.received == b.received == b""
    for message, start in zip(sorted(caplog.messages), said, strict=True):
        assert message.startswith(start)
        assert message.endswith("give both the same --secret FILE")
    relay.secrets["B"] = ours
    relay.start("B", b, 6)
    relay.run_until(exchanged(a, b), limit=500)


def test_a_strangers_hello_does_not_end_a_connection():
    relay, *_ = recorded_run()
    for secret in (None, bytes(32)):
        relay.links["A"].receive(Link("B", 56, 9, Tape(), secret=secret).next_block())
        relay.run(100)
    assert [(link.connected, link.stats.connections) for link in relay.links.values()] == [
        (1, 1)
    ] * 2


def test_the_frames_are_as_documented():
    """HKDF (RFC 5869) and CCM (RFC 3610) are spelt out here, from HMAC and bare AES."""

    def key(purpose, salt=b""):
        extracted = hmac.digest(salt, SECRET, "sha256")
        return hmac.digest(extracted, b"apnc link 1 " + purpose + b"\1", "sha256")

    A, B = Link("A", 56, 0, Tape(TEXT), secret=SECRET), Link("B", 56, 0, Tape(), secret=SECRET)
    B.receive(hello := A.next_block())
    A.receive(echo := B.next_block())
    signed = b"B" + echo.tag_b.to_bytes(2)
    content = b"\x01\x81" + echo.body[2:18] + hello.body[2:18]
    content += hmac.digest(key(b"hello"), signed + content, "sha256")[:16] + bytes(2)
    assert echo.body == content + hashlib.blake2s(signed + content, digest_size=4).digest()

    block = A.next_block()
    plain = (b"\x04\0\0" + echo.tag_b.to_bytes(2) + b"\0\0" + TEXT + b"\x80").ljust(50, b"\0")
    aes = algorithms.AES(key(b"from A", hello.body[2:18] + echo.body[2:18]))
    nonce = block.tag_a.to_bytes(13)
    first = bytes([(6 - 2) // 2 << 3 | 1]) + nonce + len(plain).to_bytes(2)
    mac = Cipher(aes, modes.CBC(bytes(16))).encryptor().update(first + plain.ljust(64, b"\0"))[-16:]
    masked = Cipher(aes, modes.CTR(b"\1" + nonce + bytes(2))).encryptor().update(mac + plain)
    assert block.body == masked[16:] + masked[:6]


@pytest.mark.parametrize("body_bytes", [56, 120, 248, 504, 568])
def test_it_costs_under_5_percent_of_the_slots_that_a_stream_takes(body_bytes):
    slots = []
    for secret in (None, SECRET):
        a, b = tape(500 * body_bytes, 1), tape(500 * body_bytes, 2)
        relay = XorRelay(a, b, body_bytes=body_bytes, secret=secret)
        relay.run_until(exchanged(a, b))
        slots.append(relay.slots)
    assert slots[0] / slots[1] > 0.95


def test_a_body_too_small_for_the_hello_is_refused():
    with pytest.raises(InputError, match="53 bytes, and --secret needs 54"):
        Link("A", 53, 0, Tape(), secret=SECRET)
