"""The relay alone: samples in, samples and events out."""

import numpy as np
import pytest

from apnc.phy.receiver import Receiver
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.control import Control
from apnc.proto.errors import InputError
from apnc.proto.events import TOTALS_FRAMES, Heard, Sent, Totals
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.relay.fixed import MAX_WAITING_BLOCKS
from apnc.relay.relay import Relay

SETTINGS = Settings(turnaround_ms=5)
FRAME = 4608  # samples. The uplink slot is its second half.
SENDERS = {node: Transmitter(SETTINGS, node) for node in "AB"}


def block(node, tag):
    return Block.from_node(node, tag, np.random.default_rng([ord(node), tag]).bytes(56))


def both(tag):
    return {node: block(node, tag) for node in "AB"}


def uplink(frames, late_b_symbols=0.3, spacing=FRAME):
    """Each of `frames` is what the nodes send in it. Four quiet frames follow."""
    count = (len(frames) + 4) * FRAME
    samples = np.random.default_rng(1).normal(0, 0.1, 2 * count).astype("f4").view("c8")
    for index, blocks in enumerate(frames):
        for node, each in blocks.items():
            delay, gain = (2 * late_b_symbols, 1j) if node == "B" else (0, 1)
            burst = SENDERS[node].burst(each, delay_samples=delay)
            start = index * spacing + FRAME // 2 - SENDERS[node].lead_samples
            samples[start : start + len(burst)] += gain * burst
    return samples


def run(relay, samples, piece=FRAME):
    """The relay's replies, and its events."""
    steps = [
        relay.step(Chunk(at, samples[at : at + piece])) for at in range(0, len(samples), piece)
    ]
    return [reply for reply, _ in steps], [event for _, events in steps for event in events]


def broadcast(replies):
    receiver = Receiver(SETTINGS, "downlink")
    bursts = [burst for reply in replies for burst in receiver.feed(reply)] + receiver.flush()
    return [burst for burst in bursts if burst.ok]


def data(replies):
    return [burst.block for burst in broadcast(replies) if burst.block.nodes]


@pytest.mark.parametrize("piece", [1000, FRAME])
def test_it_broadcasts_each_xor_and_each_lone_block_once_and_in_order(piece):
    relay = Relay(SETTINGS)
    frames = [both(1), {"A": block("A", 2)}, {}, {"B": block("B", 3)}, both(4)]
    replies, events = run(relay, uplink(frames), piece)
    xors = [block("A", tag) ^ block("B", tag) for tag in (1, 4)]
    assert data(replies) == [xors[0], block("A", 2), block("B", 3), xors[1]]
    assert [each.nodes for each in events if isinstance(each, Heard)] == ["AB", "A", "B", "AB"]
    assert relay.counts().items() >= {"decoded": 4, "network_coded": 2, "forwarded": 4}.items()


def test_a_reply_is_as_long_as_what_was_heard_and_one_turnaround_later():
    replies, _ = run(Relay(SETTINGS), uplink([])[:2500], 1000)
    assert [(each.start, each.end) for each in replies] == [
        (10_000, 11_000),
        (11_000, 12_000),
        (12_000, 12_500),
    ]


def test_with_nothing_to_forward_each_downlink_slot_holds_control():
    replies, events = run(Relay(SETTINGS), uplink([{}] * TOTALS_FRAMES))
    sent = [each for each in events if isinstance(each, Sent)]
    assert [(each.sample, each.content) for each in sent] == [
        (frame * FRAME, "control") for frame in range(3, TOTALS_FRAMES + 7)
    ]
    bursts = broadcast(replies)[: len(sent) - 1]  # the last is cut off
    assert [each.sample for each in bursts] == pytest.approx([s.sample for s in sent[:-1]], abs=0.5)
    assert all(Control.parse(each.block) == Control({}) for each in bursts)
    assert [each.period for each in events if isinstance(each, Totals)] == [1]


def test_it_tells_a_late_node_how_late_it_is():
    replies, _ = run(Relay(SETTINGS), uplink([both(tag) for tag in range(1, 13)], 5.2))
    controls = [Control.parse(burst.block) for burst in broadcast(replies)]
    reports = next(each.reports for each in controls if each and each.reports)
    assert (reports["A"].late_symbols, reports["B"].late_symbols) == (0, 5)


def test_neither_a_broken_block_nor_a_control_block_is_forwarded():
    relay = Relay(SETTINGS)
    broken = bytes(block("A", 1))[:-1] + b"?"
    replies, events = run(relay, uplink([{"A": broken}, {"A": Control({}).block(56)}]))
    assert [each.nodes for each in events if isinstance(each, Heard)] == ["A", "A"]
    assert (data(replies), relay.stats.decoded) == ([], 0)


def test_when_blocks_come_faster_than_slots_the_oldest_are_discarded_and_counted():
    relay = Relay(SETTINGS)
    blocks = [block("A", tag) for tag in range(1, 17)]
    replies, _ = run(relay, uplink([{"A": each} for each in blocks], spacing=FRAME // 2))
    forwarded = data(replies)
    assert relay.stats.discarded == len(blocks) - len(forwarded) > 0
    assert forwarded[-MAX_WAITING_BLOCKS:] == blocks[-MAX_WAITING_BLOCKS:]


def test_a_listener_sends_nothing_and_gives_up_its_last_burst_at_the_end():
    relay = Relay(SETTINGS, listen_only=True)
    replies, events = run(relay, uplink([both(1), both(2)])[: 2 * FRAME - 130])
    assert [type(each) for each in events + relay.finish()] == [Heard, Heard]
    assert not any(reply.samples.any() for reply in replies)


def test_a_code_too_short_for_control_is_refused_unless_it_only_listens():
    short = SETTINGS.replace(code="none:96")
    with pytest.raises(InputError, match="control block"):
        Relay(short)
    assert Relay(short, listen_only=True).counts()["bursts"] == 0


def test_a_receiver_that_does_not_suit_changes_nothing():
    relay = Relay(SETTINGS.replace(modulation="qpsk"))
    with pytest.raises(InputError, match="BPSK"):
        relay.change_solution("IV")
    assert relay.solution is None
