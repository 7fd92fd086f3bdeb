import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.slots import Slots
from apnc.relay.timing_advance import Steering

SLOTS = Slots(1075, 2.0)


def hear(steering, frames, **lateness):
    for frame in frames:
        for node, late in lateness.items():
            steering.observe(node, 2.0 * (2304 * frame + 1152 + late))


def steps(steering, frame):
    return {node: report.late_symbols for node, report in steering.control(frame).reports.items()}


@settings(derandomize=True)
@given(a=st.floats(-1140, 1140), tau=st.floats(-8, 8))
def test_one_round_of_steering_aligns_the_nodes(a, tau):
    steering = Steering(SLOTS)
    hear(steering, range(7), A=a, B=a - tau)
    step = steps(steering, 10)
    assert abs(a - step["A"]) <= 2.001
    assert abs(tau - step["A"] + step["B"]) <= 0.601


def test_nodes_either_side_of_half_a_frame_are_aligned():
    steering = Steering(SLOTS)
    hear(steering, range(7), A=1150.2, B=1155.4)
    step = steps(steering, 10)
    assert SLOTS.wrap(1155.4 - step["B"]) == pytest.approx(0.4)


def test_half_a_symbol_in_noise_does_not_dither():
    rng = np.random.default_rng(1)
    steering = Steering(SLOTS)
    for frame in range(2000):
        # The timing noise near the decoding threshold.
        hear(steering, [frame], A=rng.normal(0.5, 0.04), B=rng.normal(0, 0.04))
        assert not steering.control(frame + 8).steers


def test_a_ghost_or_a_few_arrivals_steer_nobody():
    steering = Steering(SLOTS)
    hear(steering, range(4), B=15.5)
    assert steps(steering, 8) == {}
    hear(steering, range(4, 9), B=0.1)
    hear(steering, [9], B=15.5)
    assert not steering.control(12).steers


def test_a_report_is_as_old_as_its_oldest_arrival_and_then_expires():
    steering = Steering(SLOTS)
    hear(steering, range(100, 110), A=9)
    hear(steering, range(110, 115), A=4)
    report = steering.control(122).reports["A"]
    assert (report.late_symbols, report.age_frames) == (4, 12)
    assert steps(steering, 200) == {}
