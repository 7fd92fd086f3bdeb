from types import SimpleNamespace

import pytest

from apnc.nodes.sync.grants import Grants
from apnc.proto.control import Grant, Schedule, wanted_rungs
from apnc.proto.ladder import LADDER, BurstFormat, frame_slots

SLOTS = frame_slots(64, 2.0)
LOWEST = Grant.lowest(64)


def grant(frame, node="A"):
    return Grant(5, 3, 3000 + frame + 1000 * (node == "B"))


def after(frames, node="A", lag=2):
    grants = Grants(node, 64, SLOTS)
    for frame in frames:
        grants.heard(frame, Schedule(0, lag, {each: grant(frame, each) for each in "AB"}, {}))
    return grants


@pytest.mark.parametrize("lag", [1, 2, 255])
@pytest.mark.parametrize("node", "AB")
def test_a_node_uses_its_own_grant_one_lag_later(node, lag):
    grants = after(range(400), node, lag)
    assert [grants.of(399 + ahead) for ahead in (0, lag)] == [
        grant(399 - lag, node),
        grant(399, node),
    ]


def test_a_missed_grant_is_not_guessed():
    grants = after([0, 1, 3])
    assert [grants.of(frame) for frame in (3, 4, 5)] == [grant(1), None, grant(3)]


def test_without_control_it_falls_silent_and_then_takes_the_lowest_rung():
    assert after([]).of(0) == LOWEST
    grants = after([0, 20])
    assert [grants.of(frame) for frame in (2, 3, 4, 5, 21)] == [grant(0), None, None, *[LOWEST] * 2]
    assert grants.of(22) == grant(20)


def test_it_asks_for_the_rung_that_the_downlink_can_take_until_that_is_silent():
    grants, frame = Grants("B", 64, SLOTS), int(SLOTS.frame_samples)
    assert wanted_rungs(grants.feedback(0)) == {"B": 0}
    form, arrivals = BurstFormat(0, 1, 64, True), {"R": SimpleNamespace(esn0_db=50)}
    for sample in range(0, 30 * frame, frame):
        grants.measure(SimpleNamespace(form=form, sample=sample, arrivals=arrivals, ok=True))
    assert wanted_rungs(grants.feedback(30 * frame)) == {"B": len(LADDER) - 1}
    assert wanted_rungs(grants.feedback(100 * frame)) == {"B": 0}
