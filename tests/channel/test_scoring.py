import pytest

from apnc.channel.delay import Timing
from apnc.channel.scoring import DownlinkScorer, PacketErrors, Transmission, UplinkScorer
from apnc.proto.slots import Slots

SLOTS = Slots(burst_symbols=1075, samples_per_symbol=2.0)


def slot(frame):
    return round((frame + 0.5) * SLOTS.frame_samples)


def collisions(frames):
    scorer = UplinkScorer(SLOTS)
    scorer.timings.append((0, {"A": Timing(1.0, 1.0), "B": Timing(0.0, 1.0)}))
    for sent in scorer.sent.values():
        sent += (Transmission(slot(frame)) for frame in range(frames))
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


def trains(**starts):
    """Bursts of 500 symbols, at these symbols."""
    scorer = collisions(0)
    for node, symbols in starts.items():
        scorer.sent[node] += (Transmission(2 * start, 500, 4) for start in symbols)
    return scorer


@pytest.mark.parametrize(
    ("b", "heard", "packets", "errors"),
    [
        ([0, 516], [(1, "AB"), (1033, "AB")], 2, 0),
        ([0, 516], [(1033, "AB")], 2, 1),
        ([0], [(1, "AB"), (1033, "A")], 2, 0),
        ([1032, 1548], [(1, "A"), (1033, "A"), (2064, "B"), (3096, "B")], 4, 0),
        ([1032, 1548], [(1, "A"), (3096, "B")], 4, 2),
    ],
)
def test_short_bursts_are_matched_by_their_arrival(b, heard, packets, errors):
    scorer, tally = trains(A=[0, 516], B=b), PacketErrors()
    scorer.heard += [(sample, nodes, True, None) for sample, nodes in heard]
    assert scorer.payload_slots == 4 * packets
    scorer.settle(-1, 9, tally)
    assert (tally.packets["uplink"], tally.errors["uplink"]) == (packets, errors)
    assert scorer.payload_slots == 4 * packets


def test_a_burst_is_not_lost_before_the_longest_would_have_ended():
    scorer, tally = trains(A=[500]), PacketErrors()
    scorer.settle(0, 5, tally)
    assert not tally.packets
    scorer.settle(0, 6, tally)
    assert tally.errors["uplink"] == 1


def test_the_downlink_is_scored_across_a_change_of_air_interface():
    scorer, tally = DownlinkScorer(SLOTS, "A"), PacketErrors()
    scorer.sent += [Transmission(0), Transmission(4608)]
    scorer.sent += [Transmission(44800 + 1032 * index, 500) for index in range(3)]
    scorer.decoded += [-0.4, 44799.6, 46864.2]
    scorer.settle(0, 99, tally)
    assert (tally.packets["downlink_a"], tally.errors["downlink_a"]) == (5, 2)
