"""Air interface 2's formats, trains, frames, messages and control bytes."""

import itertools
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.block import MAX_TAG, Block, pack_message, unpack_message
from apnc.proto.control import Grant, Report, Schedule, wanted_rung_bytes, wanted_rungs
from apnc.proto.ladder import (
    BLOCK_SIZES,
    DOWNLINK_CONTROL_BYTES,
    LADDER,
    formats,
    frame_slots,
    train,
)
from support import ladder_reference as reference

seeded = settings(derandomize=True, deadline=None, max_examples=40)
rungs = st.integers(0, len(LADDER) - 1)
grants = st.builds(Grant, rungs, st.integers(0, 255), st.integers(0, 0xFFFF))
steps = st.integers(-(2**23), 2**23 - 1).map(lambda count: count / 64)
schedules = st.builds(
    Schedule,
    st.integers(0, 0xFFFF),
    st.integers(0, 255),
    st.fixed_dictionaries({"A": grants, "B": grants}),
    st.dictionaries(st.sampled_from("AB"), st.builds(Report, steps, st.integers(1, 255))),
)


def blocks_from(node):
    bodies = st.binary(min_size=56, max_size=56)
    block = st.builds(Block.from_node, st.just(node), st.integers(1, MAX_TAG), bodies)
    return st.lists(block, min_size=1, max_size=4)


def xor(one, other):
    return bytes(a ^ b for a, b in zip(one, other, strict=True))


def test_each_rung_is_faster_than_the_last_and_each_format_has_its_own_number():
    assert all(a.message_bits < b.message_bits for a, b in itertools.pairwise(LADDER))
    numbers = [form.number for form in formats(False)]
    assert numbers == [reference.format_number(*form[:3]) for form in formats(False)]
    assert len(set(numbers)) == len(numbers)


@seeded
@given(rungs, st.integers(0, 255), st.sampled_from(BLOCK_SIZES), st.booleans())
def test_a_train_holds_its_blocks_in_the_fewest_bursts(rung, blocks, size, downlink):
    bursts, symbols = train(rung, blocks, size, downlink)
    counts, most = [form.blocks for _, form in bursts], LADDER[rung].most_blocks
    assert (sum(counts), len(counts)) == (blocks, -(-blocks // most))
    assert counts == sorted(counts, reverse=True)
    assert all(counts[0] - 1 <= count <= most for count in counts)
    ends = [start + form.burst_symbols + 16 for start, form in bursts]
    assert [*(start for start, _ in bursts), symbols] == [0, *ends]


def test_frames_are_the_documented_ones():
    rows = re.findall(r"^\|(\d+)\|(\d+)\|(\d+)\|$", reference.PAGE, re.MULTILINE)
    assert [tuple(map(int, row)) for row in rows] == [
        (size, frame_slots(size, 2.0).frame_symbols, Grant.lowest(size).start)
        for size in BLOCK_SIZES
    ]


@seeded
@given(st.binary(min_size=2, max_size=19), blocks_from("A"))
def test_a_message_round_trips_and_drops_its_padding(control, blocks):
    message = pack_message(control, blocks, len(control) + 4 * 64)
    assert message == reference.message(control, [bytes(block)[:-4] for block in blocks], 4)
    assert unpack_message(message, len(control), 64) == (control, tuple(blocks))


@seeded
@given(blocks_from("A"), blocks_from("B"), rungs, rungs)
def test_the_xor_of_two_messages_is_the_message_of_their_xors(a, b, a_rung, b_rung):
    size, nothing = 2 + 4 * 64, Block(0, 0, bytes(56))
    both = xor(
        pack_message(wanted_rung_bytes("A", a_rung), a, size),
        pack_message(wanted_rung_bytes("B", b_rung), b, size),
    )
    control, blocks = unpack_message(both, 2, 64)
    assert wanted_rungs(control) == {"A": a_rung, "B": b_rung}
    assert list(blocks) == [x ^ y for x, y in itertools.zip_longest(a, b, fillvalue=nothing)]
    assert pack_message(control, blocks, size) == both


@seeded
@given(schedules)
def test_a_schedule_round_trips(schedule):
    assert len(bytes(schedule)) == DOWNLINK_CONTROL_BYTES
    assert Schedule.parse(bytes(schedule)) == schedule


@seeded
@given(st.binary(min_size=DOWNLINK_CONTROL_BYTES, max_size=DOWNLINK_CONTROL_BYTES))
def test_any_bytes_are_a_schedule_on_the_ladder(data):
    schedule = Schedule.parse(data)
    assert all(grant.rung < len(LADDER) for grant in schedule.grants.values())
    assert Schedule.parse(bytes(schedule)) == schedule


def test_the_layout_of_a_schedule_is_the_documented_one():
    granted = {"A": Grant(9, 12, 0x2328), "B": Grant(3, 1, 0x0102)}
    schedule = Schedule(0x0960, 2, granted, {"A": Report(-0.25, 1000)})
    assert bytes(schedule) == bytes.fromhex("0960 02  09 0c 2328 fffff0 ff  03 01 0102 000000 00")


@pytest.mark.parametrize(
    ("control", "wanted"), [("0000", {}), ("0100", {"A": 0}), ("00ff", {"B": len(LADDER) - 1})]
)
def test_requests_are_read_as_documented(control, wanted):
    assert wanted_rungs(bytes.fromhex(control)) == wanted
