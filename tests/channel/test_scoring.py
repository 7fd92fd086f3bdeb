import pytest

from apnc.channel.delay import Timing
from apnc.channel.scoring import PacketErrors, UplinkScorer
from apnc.proto.slots import Slots

SLOTS = Slots(burst_symbols=1075, samples_per_symbol=2.0)


def slot(frame):
    return round((frame + 0.5) * SLOTS.frame_samples)


def collisions(frames):
    scorer = UplinkScorer(SLOTS)
    scorer.timings.append((0, {"A": Timing(1.0, 1.0), "B": Timing(0.0, 1.0)}))
    for sent in scorer.sent.values():
        sent += map(slot, range(frames))
    return scorer


@pytest.mark.parametrize(
    ("bursts", "errors"),
    [
        ([("AB", True)], 0),
        ([("A", False), ("AB", True), ("B", False)], 0),
        ([("AB", False)], 1),
        ([("A", True)], 1),
        ([], 1),
    ],
)
def test_a_collision_is_lost_unless_both_nodes_data_is_decoded(bursts, errors):
    scorer, tally = collisions(1), PacketErrors()
    scorer.heard += [(slot(0), nodes, ok, None) for nodes, ok in bursts]
    scorer.settle(0, 1, tally)
    assert (tally.packets["uplink"], tally.errors["uplink"]) == (1, errors)


def test_each_frame_is_scored_once_and_those_before_the_first_never():
    scorer, tally = collisions(10), PacketErrors()
    for end, packets in ((5, 3), (5, 3), (99, 8)):
        scorer.settle(2, end, tally)
        assert tally.packets["uplink"] == packets


def test_the_true_misalignment_follows_a_change_of_the_channel():
    scorer = collisions(2)
    scorer.timings.append((slot(1) - 9, {"A": Timing(0.0, 1.0), "B": Timing(0.5, 1.0)}))
    scorer.heard += [(slot(0), "AB", True, 0.4), (slot(1), "AB", False, -0.2)]
    assert scorer.settle(0, 2, PacketErrors()) == [(0.4, 0.5, True), (-0.2, -0.25, False)]
