"""A trial's truth describes its samples."""

import numpy as np
import pytest
from scipy import stats

from apnc.channel.trial import TrialChannel
from apnc.proto.settings import Settings
from support.channel import error_db, probe

QUIET = Settings(esn0_db=200)
BURST = probe(np.arange(1000))
BOTH = {"A": BURST, "B": BURST}
BLIPS = {"A": np.ones(1, np.complex64), "B": np.ones(1, np.complex64)}


def channel(settings, seed=1, **options):
    return TrialChannel(settings, np.random.default_rng(seed), **options)


def rebuilt(trial, steps):
    """The noiseless samples, from the truth and the probe's formula."""
    total = 0
    for sender, arrival in trial.truth.arrivals.items():
        time = trial.start + np.arange(len(trial.samples)) - arrival.sample
        turn = np.exp(2j * np.pi * arrival.carrier_hz / 2e6 * time)
        total = total + arrival.gain * turn * probe(time * steps.get(sender, 1))
    return total


def test_the_truth_rebuilds_every_burst_of_a_stream():
    settings = QUIET.replace(
        gain_b_db=-5,
        fading="rayleigh",
        carrier_offset_a_hz=30e3,
        carrier_offset_b_hz=-1e3,
        clock_offset_a_ppm=200,
    )
    uplink, end = channel(settings), 0
    for waveforms, tau in [(BOTH, None), (BOTH, -7.3), ({"B": BURST}, None), (BOTH, 0)]:
        end += len(uplink.idle(77).samples)
        trial = uplink.send(waveforms, tau)
        assert trial.start == end
        assert error_db(trial.samples, rebuilt(trial, {"A": 1.0002})) < -45
        end = trial.chunk.end


def test_the_downlink_has_the_offsets_reversed():
    settings = QUIET.replace(
        carrier_offset_b_hz=9e3, clock_offset_b_ppm=300, downlink_gain_b_db=-20
    )
    trial = channel(settings, receiver="B").send({"R": BURST})
    assert error_db(trial.samples, rebuilt(trial, {"R": 1 / 1.0003})) < -45
    assert trial.truth.tau is None
    assert trial.truth.arrivals["R"].carrier_hz == pytest.approx(-9e3, rel=1e-3)
    assert abs(trial.truth.arrivals["R"].gain) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("changes", "tau", "expected"),
    [({}, 0.25, 0.25), ({}, -3, -3), ({"delay_a_symbols": 1, "delay_b_symbols": 1.4}, None, -0.4)],
)
def test_tau_is_positive_when_a_is_later(changes, tau, expected):
    truth = channel(QUIET.replace(**changes)).send(BOTH, tau).truth
    assert truth.tau == pytest.approx(expected)
    assert truth.arrivals["A"].sample - truth.arrivals["B"].sample == pytest.approx(2 * expected)


def test_timing_phase_and_fading_are_fresh_for_each_burst():
    uplink = channel(QUIET.replace(fading="rayleigh"), gap_symbols=2)
    truths = [uplink.send(BLIPS).truth for _ in range(2000)]
    a, b = (np.array([truth.arrivals[node].gain for truth in truths]) for node in "AB")
    for values, law in [
        ([truth.tau for truth in truths], stats.uniform(-0.5, 1)),
        ([truth.arrivals["B"].sample % 1 for truth in truths], stats.uniform(0, 1)),
        (np.angle(a), stats.uniform(-np.pi, 2 * np.pi)),
        (abs(b) ** 2, stats.expon()),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert abs(np.mean(a * b.conj())) < 4 / np.sqrt(2000)
    assert abs(np.mean(a[1:] * a[:-1].conj())) < 4 / np.sqrt(2000)


def test_a_given_phase_stays_and_the_other_does_not():
    uplink = channel(QUIET.replace(phase_a_deg=90))
    first, second = (uplink.send(BLIPS).truth.arrivals for _ in range(2))
    assert first["A"].gain == second["A"].gain == pytest.approx(1j)
    assert first["B"].gain != pytest.approx(second["B"].gain)


def test_n0_is_the_noise_in_the_samples():
    trial = channel(Settings(esn0_db=3, sample_rate_hz=2.4e6)).idle(160_000)
    assert trial.truth.n0 == pytest.approx(10**-0.3)
    assert trial.samples.var() == pytest.approx(2.4 * 10**-0.3, rel=0.01)


def test_arrivals_are_counted_in_the_samples_that_remain_after_drops():
    uplink = channel(QUIET.replace(drop_rate_hz=1e6), gap_symbols=4000)
    trials = [uplink.send({"A": BURST}) for _ in range(12)]
    stream = np.concatenate([trial.samples for trial in trials])
    assert all(trial.truth.dropped_samples for trial in trials)
    intact = 0
    for trial in trials:
        arrival = trial.truth.arrivals["A"]
        time = int(arrival.sample) + np.arange(1000)
        intact += error_db(stream[time], arrival.gain * probe(time - arrival.sample)) < -45
    assert 6 <= intact < 12  # about a quarter of the drops hit the burst itself


def test_one_seed_gives_the_same_trials():
    settings = Settings(preset="realistic")
    first, again, other = (channel(settings, seed).send(BOTH) for seed in (1, 1, 2))
    assert np.array_equal(first.samples, again.samples)
    assert first.truth == again.truth != other.truth
