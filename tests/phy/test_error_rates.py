"""Packet errors from samples alone, detection included. `exchange` fails on any wrong block."""

import pytest

from apnc.proto.settings import Settings
from support.uplink import allowed, exchange, lost, receive, stream

OFFSETS = {
    "carrier_offset_a_hz": -31_000,
    "carrier_offset_b_hz": -29_000,
    "clock_offset_a_ppm": 50,
    "clock_offset_b_ppm": -50,
}
CASES = {
    "equal gains, aligned": {"tau": 0, "phase_a_deg": 0, "phase_b_deg": 0, "esn0_db": 6},
    "opposite gains, aligned": {"tau": 0, "phase_a_deg": 0, "phase_b_deg": 180, "esn0_db": 40},
    "half a symbol late": {"tau": 0.5, "esn0_db": 4},
    "half a symbol early": {"tau": -0.5, "esn0_db": 4},
    "B 15 dB under A": {"gain_b_db": -15, "esn0_db": 19},
    "B 15 dB under A and late": {"gain_b_db": -15, "esn0_db": 30, "tau": -7.7},
    "40 dB": {"esn0_db": 40},
    "no noise": {"esn0_db": 200},
    "A alone": {"nodes": "A", "esn0_db": 0.5},
    "B alone": {"nodes": "B", "esn0_db": 0.5},
    "over a symbol apart": {"tau": 1.2, "esn0_db": 5},
    "eight symbols apart": {"tau": 8.4, "esn0_db": 8},
    "10 MS/s": {"sample_rate_hz": 10e6, "esn0_db": 3},
    "lowest rate": {"rolloff": 0.35, "sample_rate_hz": 1.35e6, "esn0_db": 5},
    "cheap tuner": {"dc_offset": 3, "adc_bits": 8, "coloured_noise": 1, "esn0_db": 7},
    "phase noise and Doppler": {
        "linewidth_hz": 20,
        "fading": "rician",
        "doppler_hz": 100,
        "esn0_db": 16,
    },
    "short preamble": {"sequence_length": 15, "cyclic_guard": 5, "esn0_db": 10},
    "long preamble": {"sequence_length": 127, "esn0_db": 3},
    "uncoded": {"code": "none:512", "esn0_db": 16},
    "viterbi": {"detector": "viterbi", "esn0_db": 6},
    "joint": {"decoder": "joint", "esn0_db": 2},
    "qpsk": {"modulation": "qpsk", "truncation": 2, "esn0_db": 9},
}


@pytest.mark.parametrize("case", CASES)
def test_every_burst_decodes(case):
    assert lost(exchange(25, **CASES[case])) == 0


@pytest.mark.parametrize("common_hz", [-30_000, -16_000, 5_000, 30_000])
def test_a_cold_start_loses_at_most_three_bursts(common_hz):
    offsets = {"carrier_offset_a_hz": common_hz + 1000, "carrier_offset_b_hz": common_hz - 1000}
    for seed in range(3):
        assert lost(exchange(10, seed, esn0_db=4, **OFFSETS | offsets)) <= 3


@pytest.mark.parametrize("tau", [0.35, 3.4])
def test_ghosts_never_win_wherever_a_burst_lies(tau):
    """The gaps vary, so that a preamble falls at every place in the detector's blocks."""
    settings = Settings(esn0_db=10)
    for gap in range(100, 420, 8):
        sent, samples = stream(settings, 4, seed=gap, tau=tau, gap_symbols=gap)
        found = [burst.sample for burst in receive(samples)]
        assert found == pytest.approx([each.sample("B") for each in sent], abs=1)


def test_a_strong_node_is_salvaged():
    results = exchange(60, esn0_db=6, gain_b_db=-12)
    delivered = sum(burst is not None and "A" in burst.nodes for _, burst in results)
    assert 60 - delivered <= allowed(60, 0.02)


def test_the_cascade_decodes_all_that_xor_cd_does():
    plain, cascade = (exchange(80, esn0_db=0, decoder=name) for name in ("xor-cd", "cascade"))
    assert lost(plain) > 20
    assert all(ours for (_, theirs), (_, ours) in zip(plain, cascade, strict=True) if theirs)


def test_the_headline_sensitivity():
    """Under 1% at -0.25 dB. A receiver 0.25 dB worse loses about 57 of these."""
    assert lost(exchange(1500, esn0_db=-0.25)) <= allowed(1500, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "rate"),
    [
        ({"esn0_db": 1.25, "decoder": "xor-cd"}, 0.015),
        ({"esn0_db": 0.1, **OFFSETS}, 0.01),
        ({"esn0_db": 0.35, "rolloff": 0.35, "truncation": 6}, 0.01),
    ],
    ids=["xor-cd", "offsets", "roll-off 0.35"],
)
def test_error_rate_at_the_threshold(settings, rate):
    assert lost(exchange(1000, **settings)) <= allowed(1000, rate)


@pytest.mark.slow
def test_the_longest_nr_burst_survives_clock_offset():
    longest = {"code": "nr:25344,8448", "clock_offset_a_ppm": 50, "esn0_db": 3}
    assert lost(exchange(3, nodes="A", **longest)) == 0
