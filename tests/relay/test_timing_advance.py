import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.slots import Slots
from apnc.relay.timing_advance import TimingAdvanceControl

SLOTS = Slots(1075, 2.0)


def hear(advance, frames, **offsets):
    for frame in frames:
        for node, late in offsets.items():
            advance.observe(node, 2.0 * (2304 * frame + 1152 + late))


def steps(advance, frame):
    return {node: report.late_symbols for node, report in advance.control(frame).reports.items()}


@settings(derandomize=True)
@given(a=st.floats(-1140, 1140), tau=st.floats(-8, 8))
def test_one_round_of_timing_advance_aligns_the_nodes(a, tau):
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, range(7), A=a, B=a - tau)
    step = steps(advance, 10)
    assert abs(a - step["A"]) <= 2.001
    assert abs(tau - step["A"] + step["B"]) <= 0.601


def test_nodes_either_side_of_half_a_frame_are_aligned():
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, range(7), A=1150.2, B=1155.4)
    step = steps(advance, 10)
    assert SLOTS.wrap(1155.4 - step["B"]) == pytest.approx(0.4)


def test_half_a_symbol_in_noise_does_not_dither():
    rng = np.random.default_rng(1)
    advance = TimingAdvanceControl(SLOTS)
    for frame in range(2000):
        # The timing noise near the decoding threshold.
        hear(advance, [frame], A=rng.normal(0.5, 0.04), B=rng.normal(0, 0.04))
        assert not advance.control(frame + 8).moves_a_node


def test_a_ghost_or_a_few_arrivals_move_nobody():
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, range(4), B=15.5)
    assert steps(advance, 8) == {}
    hear(advance, range(4, 9), B=0.1)
    hear(advance, [9], B=15.5)
    assert not advance.control(12).moves_a_node


def test_a_report_is_as_old_as_its_oldest_arrival_and_then_expires():
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, range(100, 110), A=9)
    hear(advance, range(110, 115), A=4)
    report = advance.control(122).reports["A"]
    assert (report.late_symbols, report.age_frames) == (4, 12)
    assert steps(advance, 200) == {}
