"""Tones, other people's bursts, clicks, gain steps and antennas, measured from samples alone."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from apnc.channel.trial import TrialChannel
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from support.channel import error_db, play

QUIET = Settings(esn0_db=200, seed=1, turnaround_ms=2)
Z = stats.norm.isf(0.5e-4)  # a 99.99% interval
EVERYTHING = {
    "tones_hz": "100k",
    "interferer_rate_hz": 500,
    "click_rate_hz": 500,
    "gain_step_rate_hz": 500,
}


def spans(mask):
    """The starts and the lengths of the runs of true."""
    edges = np.flatnonzero(np.diff(np.r_[False, mask, False]))
    return edges[::2], edges[1::2] - edges[::2]


def test_tones_are_unbroken_and_at_their_level_at_every_station():
    time = np.arange(20_000)
    tones = np.exp(2j * np.pi * np.outer(time, [150e3, -321e3]) / 2e6)
    for heard in play(
        QUIET.replace(tones_hz="150k/-321k", tone_level_db=30), {}, len(time)
    ).values():
        gains = np.linalg.lstsq(tones, heard)[0]
        assert abs(gains) ** 2 == pytest.approx(1000, rel=1e-4)
        assert error_db(heard, tones @ gains) < -90


def test_the_converter_has_room_for_a_tone():
    settings = QUIET.replace(tones_hz=1e5, tone_level_db=30)
    exact, rounded = (play(settings.replace(adc_bits=bits), {}, 1000)["R"] for bits in (0, 8))
    assert error_db(rounded, exact) < -35


@pytest.mark.parametrize(
    ("values", "length", "power"),
    [
        ({"click_rate_hz": 400, "click_length_samples": 100, "click_level_db": 30}, 100, 1000),
        (
            {"interferer_rate_hz": 400, "interferer_length_symbols": 150, "interferer_level_db": 6},
            300,
            10**0.6,
        ),
    ],
)
def test_clicks_and_bursts_are_poisson_with_their_length_and_level(values, length, power):
    heard = play(QUIET.replace(**values), {}, 2_000_000)["R"]
    starts, lengths = spans(abs(heard) > 1e-6)
    assert min(lengths[:-1]) == np.median(lengths) == length  # a frame's edge cuts none
    # One that begins within another lengthens it, and the pauses stay exponential.
    pauses = starts[1:] - (starts + lengths)[:-1]
    assert stats.kstest(pauses, stats.expon(scale=2e6 / 400).cdf).pvalue > 1e-3
    assert pauses.mean() == pytest.approx(5000, rel=Z / math.sqrt(len(pauses)))
    lone = heard[starts[lengths == length, None] + np.arange(length)]
    assert np.mean(abs(lone) ** 2) == pytest.approx(power, rel=Z / math.sqrt(lone.size))


def test_other_peoples_bursts_stay_near_our_band_and_clicks_are_white():
    def share_outside(**values):
        heard = play(QUIET.replace(sample_rate_hz=8e6, **values), {}, 200_000)["R"]
        hertz, density = signal.welch(heard, 8e6, detrend=False, return_onesided=False)
        return density[abs(hertz) > 1e6].sum() / density.sum()

    assert share_outside(interferer_rate_hz=1000) < 0.005
    assert share_outside(click_rate_hz=10_000) == pytest.approx(0.75, abs=0.02)


def test_gain_steps_scale_signal_and_noise_alike():
    settings, sent = QUIET.replace(esn0_db=10), {"A": np.ones(1_000_000)}
    steady = play(settings, sent, 1_000_000)["R"]
    gain = play(settings.replace(gain_step_rate_hz=800), sent, 1_000_000)["R"] / steady
    down = gain.real < 0.5
    assert error_db(gain, np.where(down, 0.1, 1)) < -100
    waits = np.diff(np.flatnonzero(np.diff(down)))
    assert stats.kstest(waits, stats.expon(scale=2e6 / 800).cdf).pvalue > 1e-3


def test_in_trials_the_gain_falls_anywhere_inside_every_second_burst():
    settings, burst = Settings(), {"A": np.ones(1000, np.complex64)}
    steady, stepped = (
        TrialChannel(settings.replace(gain_step_every=every), np.random.default_rng(1))
        for every in (0, 2)
    )
    places = []
    for index in range(400):
        trial = stepped.send(burst)
        gain = abs(trial.samples / steady.send(burst).samples)
        if index % 2:
            fall = np.argmax(gain < 0.5)
            assert np.allclose(gain[fall:], 0.1)
            places.append(trial.start + fall - trial.truth.arrivals["A"].sample)
        else:
            assert np.allclose(gain, 1)
    assert -1 < min(places) < max(places) < 1000
    assert stats.kstest(places, stats.uniform(0, 1000).cdf).pvalue > 1e-3


@pytest.mark.parametrize("multipath", ["none", "EVA"])
def test_the_first_antenna_hears_what_a_lone_one_does(multipath):
    settings = Settings(seed=1, preset="realistic", multipath=multipath, **EVERYTHING)
    sent = dict.fromkeys("ABR", np.ones(50_000))
    one, three = (play(settings.replace(antennas=count), sent, 50_000) for count in (1, 3))
    for station, samples in one.items():
        assert three[station].shape == (50_000, 3)
        assert np.array_equal(three[station][:, 0], samples, equal_nan=True)


def test_antennas_have_their_own_noise_and_phase_but_one_oscillator():
    noise = play(Settings(seed=1, antennas=4, esn0_db=3), {}, 100_000)["A"]
    covariance = np.cov(noise.T) / (2 * 10**-0.3)
    assert abs(covariance - np.eye(4)).max() < Z / math.sqrt(100_000)

    settings = QUIET.replace(antennas=2, linewidth_hz=1000, carrier_offset_a_hz=5e3, phase_a_deg=0)
    first, second = play(settings, {"A": np.ones(30_000)}, 20_000)["R"][5000:].T
    assert np.allclose(second / first, second[0] / first[0], atol=1e-5)
    assert abs(second[0]) == pytest.approx(1, abs=0.01)
    assert abs(second[0] - first[0]) > 0.1


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"tones_hz": "1.2M"}, "within 1000000 Hz"),
        ({"tones_hz": "100k,200k"}, "slashes between them"),
        ({"tones_hz": list(range(17))}, "at most 16 tones"),
        ({"click_rate_hz": "30k"}, "click_rate_hz is at most 20000"),
        ({"interferer_rate_hz": "10k"}, "at most 8000 at this length"),
        ({"interferer_length_symbols": 10**7}, "interferer_length_symbols is at most"),
    ],
)
def test_faults_are_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**values)
