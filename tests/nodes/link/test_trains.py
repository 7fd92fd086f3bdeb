"""`Link.next_blocks`: many blocks a slot, lost a burst at a time."""

import random
from collections import deque
from itertools import zip_longest

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.link.endpoint import Link
from support.xor_relay import Tape

BURST_BLOCKS = 4


class Trains:
    """Two links through a relay that XORs their trains, with three slots of delay."""

    def __init__(self, a_bytes, b_bytes):
        sizes = {"A": a_bytes, "B": b_bytes}
        self.tapes = {n: Tape(random.Random(n).randbytes(size)) for n, size in sizes.items()}
        self.links = {n: Link(n, 56, ord(n), tape) for n, tape in self.tapes.items()}
        self._pipeline = deque([[]] * 3)

    def step(self, count, is_lost=lambda: False):
        pairs = zip_longest(*(list(link.next_blocks(count)) for link in self.links.values()))
        self._pipeline.append([a ^ b if a and b else a or b for a, b in pairs])
        blocks = self._pipeline.popleft()
        for start in range(0, len(blocks), BURST_BLOCKS):
            if not is_lost():
                for block in blocks[start : start + BURST_BLOCKS]:
                    for link in self.links.values():
                        link.receive(block)

    def finish(self, step):
        a, b = self.tapes.values()
        for _ in range(5000):
            if all(link.stats.bytes_acknowledged == len(self.tapes[n].data) for n, link in self):
                assert (a.streams, b.streams) == ([b.data], [a.data])
                return
            step()
        raise AssertionError("the streams never arrived")

    def total(self, name):
        return sum(getattr(link.stats, name) for _, link in self)

    def __iter__(self):
        return iter(self.links.items())


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    sizes=st.tuples(st.integers(0, 9000), st.integers(0, 9000)),
    most=st.integers(1, 40),
    loss=st.floats(0, 0.6),
    seed=st.integers(0, 1000),
)
def test_no_byte_is_wrong_whatever_is_granted_and_lost(sizes, most, loss, seed):
    trains, rng = Trains(*sizes), random.Random(seed)
    trains.finish(lambda: trains.step(rng.randint(0, most), lambda: rng.random() < loss))
    assert trains.total("peer_blocks_rejected") == 0


@pytest.mark.parametrize("b_bytes", [0, 40_000], ids=["one way", "both ways"])
@pytest.mark.parametrize("count", [1, 4, 7, 12, 28])
@pytest.mark.parametrize("in_a_row", [0, 1, 2])
def test_lost_bursts_cause_no_needless_repeat(count, b_bytes, in_a_row):
    trains, bursts = Trains(40_000, b_bytes), iter(range(10**6))
    trains.finish(lambda: trains.step(count, lambda: next(bursts) % 11 < in_a_row))
    assert trains.total("duplicates") == 0
    assert bool(trains.total("retransmissions")) == bool(in_a_row)


@pytest.mark.parametrize("count", [12, 28])
def test_a_tenth_of_the_bursts_lost_at_random_causes_hardly_any(count):
    trains, rng = Trains(100_000, 100_000), random.Random(1)
    trains.finish(lambda: trains.step(count, lambda: rng.random() < 0.1))
    assert trains.total("duplicates") < 0.003 * trains.total("segments_sent")


def test_an_idle_link_sends_one_block_a_slot_and_none_without_a_grant():
    trains = Trains(0, 0)
    for _ in range(40):
        trains.step(12)
    for _, link in trains:
        assert link.settled
        assert [len(list(link.next_blocks(count))) for count in (12, 1, 0)] == [1, 1, 0]
