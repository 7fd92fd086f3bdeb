import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.slots import Slots
from apnc.relay.timing_advance import TimingAdvanceControl

SLOTS = Slots(1075, 2.0)
ECHO = (1, 0, 0, 0, 0, 0, 0.7j)


def hear(advance, frames, taps=(), **offsets):
    for frame in frames:
        for node, late in offsets.items():
            advance.observe(node, 2.0 * (2304 * frame + 1152 + late), taps)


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


@pytest.mark.parametrize(
    ("taps", "step"),
    [
        (ECHO, 0),
        (ECHO[::-1], 0),
        ((1,), 2),
        ((0.5, 0.7, 1, 0.7, 0.5), 2),  # within a symbol
        ((1, 0, 0, 0, 0.2), 2),  # weak
        ((0, 0, 0, 0), 2),  # the first antenna is dead
    ],
)
def test_only_echoes_loosen_the_alignment(taps, step):
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, range(20), taps, A=0, B=2.2)
    assert steps(advance, 24) == {"A": 0, "B": step}


def test_one_false_echo_counts_for_nothing_and_true_ones_are_forgotten():
    advance = TimingAdvanceControl(SLOTS)
    hear(advance, [0], ECHO, A=0)
    hear(advance, range(1, 7), A=0, B=2.2)
    assert steps(advance, 10)["B"] == 2
    hear(advance, range(10, 500), ECHO, A=0, B=2.2)
    assert steps(advance, 504)["B"] == 0
    hear(advance, range(500, 800), (1,), A=0, B=2.2)
    assert steps(advance, 804)["B"] == 2


def test_fading_from_path_to_path_moves_nobody():
    advance = TimingAdvanceControl(SLOTS)
    for frame in range(1000):
        hear(advance, [frame], ECHO, A=6.6 * (frame % 90 >= 50), B=5.0 * (frame % 70 >= 40))
        assert not advance.control(frame + 8).moves_a_node


@pytest.mark.parametrize("late", [-300, -9, 9, 300])
def test_with_echoes_the_leading_paths_are_aligned_and_the_report_then_ends(late):
    advance = TimingAdvanceControl(SLOTS)
    for frame in range(100):
        hear(advance, [frame], ECHO, A=5 * (frame % 2), B=late + 3 * (frame % 3 > 0))
    assert steps(advance, 104) == {"A": 0, "B": late}
    for frame in range(100, 130):
        hear(advance, [frame], ECHO, A=5 * (frame % 2), B=3 * (frame % 3 > 0))
    assert steps(advance, 134) == {"A": 0, "B": 0}
