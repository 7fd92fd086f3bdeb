"""Each control has the effect that its name promises, as the relay estimates it from samples."""

import pytest

from apnc.proto.errors import InputError
from support.dashboard import Watched


def running(**settings):
    watched = Watched(**settings)
    watched.run(3)
    return watched


def test_noise_and_imbalance():
    watched = running()
    point = watched.settled(2, esn0_db=14, imbalance_db=6)
    assert (point["esn0_a"], point["esn0_b"]) == pytest.approx((14, 8), abs=0.7)
    point = watched.settled(2, imbalance_db=-3)
    assert (point["esn0_a"], point["esn0_b"]) == pytest.approx((11, 14), abs=0.7)


def test_misalignment_is_what_is_left_after_timing_advance():
    watched = running(delay_a_symbols=0, clock_offset_a_ppm=30, clock_offset_b_ppm=-20)
    for tau in (-0.35, 0.3, 0.0):
        point = watched.settled(2, misalignment_symbols=tau)
        assert point["tau_true"] == pytest.approx(tau, abs=0.03)
        assert point["tau_estimated"] == pytest.approx(tau, abs=0.05)


def test_the_nodes_cannot_correct_the_carrier_offset_and_only_our_receiver_follows_it():
    watched = running(carrier_offset_a_hz=9000)
    point = watched.settled(2, carrier_offset_hz=2000)
    assert (point["carrier_a"], point["carrier_b"]) == pytest.approx((1000, -1000), abs=60)
    assert point["per_uplink"] < 0.1
    assert watched.settled(2, receiver="IV")["per_uplink"] > 0.5


def test_fading_comes_and_goes():
    watched = running(doppler_hz=30)

    def spread():
        levels = [watched.run(1)["esn0_a"] for _ in range(8)]
        return max(levels) - min(levels)

    watched.settled(1, fading="rayleigh")
    assert spread() > 2
    watched.settled(1, fading="none")
    assert spread() < 1


def test_the_baud_rate_receiver_fails_where_ours_holds():
    watched = running()
    assert watched.settled(esn0_db=1.5, misalignment_symbols=0.35, receiver="I")["per_uplink"] > 0.5
    assert watched.settled(receiver="ours")["per_uplink"] < 0.06
    assert watched.board.controls(watched.time)["receiver"] == "ours"


@pytest.mark.parametrize(
    ("settings", "change", "reason"),
    [
        ({"modulation": "qpsk"}, {"receiver": "IV"}, "BPSK only"),
        ({}, {"carrier_offset_hz": 2e6, "esn0_db": 3}, "at most 1000000"),
        ({"gain_a_db": -190, "gain_b_db": -190}, {"imbalance_db": 20}, "gain_b_db"),
    ],
)
def test_a_refused_change_changes_nothing(settings, change, reason):
    watched = Watched(**settings)
    watched.run(1)
    before = watched.board.controls(watched.time)
    watched.control(**change)
    with pytest.raises(InputError, match=reason):
        watched.run(1)
    watched.run(1)
    assert watched.board.controls(watched.time) == before
