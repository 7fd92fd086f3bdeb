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


def test_the_doppler_shift_sets_how_fast_it_fades():
    watched = running(fading="rician", doppler_hz=0)

    def spread():
        levels = [watched.run(1)["esn0_a"] for _ in range(6)]
        return max(levels) - min(levels)

    assert spread() < 1
    watched.settled(1, doppler_hz=15, fading="rayleigh")
    assert spread() > 2


def test_the_delay_spread_is_kept_for_the_profiles_that_take_it():
    watched = Watched(multipath="TDL-A", delay_spread_ns=300)
    for name in ("ETU", "none", "TDL-C"):
        watched.control(multipath=name.lower())
        watched.run(1)
        controls = watched.board.controls(watched.time)
        assert (controls["multipath"], controls["delay_spread_ns"]) == (name, 300)


@pytest.mark.parametrize(
    ("on", "off"),
    [
        pytest.param(
            {"interferer_rate_hz": 2000, "interferer_level_db": 20},
            {"interferer_rate_hz": 0},
            marks=pytest.mark.slow,
        ),
        ({"click_rate_hz": 2000, "click_length_samples": 3000}, {"click_rate_hz": 0}),
    ],
)
def test_heavy_interference_stops_the_payload_until_it_ends(on, off):
    watched = running()
    assert watched.settled(1, **on)["goodput_to_a"] == 0
    watched.settled(2, **off)
    assert watched.run(2)["goodput_to_a"] > 0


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
        ({}, {"multipath": "ETU", "tones_hz": "3M"}, "within 1000000 Hz"),
        ({}, {"multipath": "TDL-E", "delay_spread_ns": "1000us"}, "samples late"),
        ({}, {"doppler_hz": -1}, "doppler_hz"),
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
