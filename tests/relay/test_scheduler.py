"""The sharing of a frame, for every pair of rungs, relaying mode and block size."""

from itertools import pairwise, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.control import Grant, Schedule
from apnc.proto.ladder import BLOCK_SIZES, LADDER, frame_slots, train
from apnc.proto.slots import MIN_GUARD_SYMBOLS
from apnc.relay.scheduler import Scheduler, blocks_within

MODES = ("pnc", "xor", "forward")
RUNGS = range(len(LADDER))
rungs = st.sampled_from(RUNGS)


def span(start, rung, blocks, size, downlink):
    """A train's first symbol, and the one after its last."""
    offset, form = train(rung, blocks, size, downlink).bursts[-1]
    return start, start + offset + form.burst_symbols


def check_guards(plan, downlink, size):
    """Returns the blocks that the downlink has room for."""
    room = blocks_within(plan.downlink_symbols, downlink, size)
    assert room >= 1
    # Two nodes with one grant collide on purpose.
    used = {grant for grant in plan.grants.values() if grant.blocks}
    spans = [span(0, downlink, room, size, True)]
    spans += sorted(span(each.start, each.rung, each.blocks, size, False) for each in used)
    spans.append((frame_slots(size, 1).frame_symbols, None))
    assert all(start - end >= MIN_GUARD_SYMBOLS for (_, end), (start, _) in pairwise(spans))
    schedule = Schedule(0, 1, plan.grants, {})
    assert Schedule.parse(bytes(schedule)) == schedule
    return room


def offered(plan, mode):
    """The downlink blocks that the plan's uplink makes."""
    return sum(grant.blocks for grant in plan.grants.values()) / (1 if mode == "forward" else 2)


def check_steady(mode, size, a, b, downlink, frames=24):
    scheduler, queue, granted = Scheduler(size, mode), 0, {"A": 0, "B": 0}
    for _ in range(frames):
        plan = scheduler.plan({"A": a, "B": b}, downlink)
        room = check_guards(plan, downlink, size)
        queue = max(queue + offered(plan, mode) - room, 0)
        assert queue <= 2 + room / 2
        for node, grant in plan.grants.items():
            granted[node] += grant.blocks
            assert grant.rung == (min(a, b) if mode == "pnc" else {"A": a, "B": b}[node])
        assert (plan.grants["A"] == plan.grants["B"]) == (mode == "pnc") or not offered(plan, mode)
    assert abs(granted["A"] - granted["B"]) <= 1
    assert min(granted.values()) >= frames // 3


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.sampled_from(MODES), st.sampled_from(BLOCK_SIZES), rungs, rungs, rungs)
def test_guards_hold_the_queue_is_short_and_the_nodes_share_alike(mode, size, a, b, downlink):
    check_steady(mode, size, a, b, downlink)


@pytest.mark.slow
@pytest.mark.parametrize("size", BLOCK_SIZES)
@pytest.mark.parametrize("mode", MODES)
def test_so_it_is_for_every_pair_of_rungs(mode, size):
    for uplink, downlink in product(RUNGS, RUNGS):
        check_steady(mode, size, uplink, uplink, downlink)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    st.sampled_from(MODES),
    st.sampled_from(BLOCK_SIZES),
    st.lists(st.tuples(rungs, rungs, rungs), max_size=12),
)
def test_guards_hold_however_the_rungs_change(mode, size, history):
    scheduler = Scheduler(size, mode)
    for a, b, downlink in history:
        check_guards(scheduler.plan({"A": a, "B": b}, downlink), downlink, size)


@pytest.mark.parametrize("size", BLOCK_SIZES)
def test_the_lowest_plan_is_what_a_node_does_unasked(size):
    plan = Scheduler(size, "pnc").lowest()
    assert set(plan.grants.values()) == {Grant.lowest(size)}
    assert check_guards(plan, 0, size) == 1


@pytest.mark.parametrize("rung", [3, 5, 11, 17])
def test_two_slots_beat_three_and_four_by_about_their_ratio(rung):
    def carried(mode):
        scheduler = Scheduler(256, mode)
        plans = [scheduler.plan({"A": rung, "B": rung}, rung) for _ in range(60)]
        return sum(grant.blocks for plan in plans for grant in plan.grants.values())

    assert carried("pnc") / carried("xor") == pytest.approx(1.5, rel=0.12)
    assert carried("pnc") / carried("forward") == pytest.approx(2, rel=0.12)
