import numpy as np
import pytest

from apnc.proto.settings import Settings
from support.uplink import allowed, exchange, lost, receive, stream

SEARCH_SAMPLES = 2 * 65_536
BIN_HZ = 1e6 / 1024


def tone(count, hertz, level_db, linewidth_hz=0):
    steps = np.random.default_rng(2).normal(0, np.sqrt(2 * np.pi * linewidth_hz / 2e6), count)
    phases = 2 * np.pi * hertz / 2e6 * np.arange(count) + np.cumsum(steps)
    return (10 ** (level_db / 20) * np.exp(1j * phases)).astype(np.complex64)


@pytest.mark.parametrize(
    ("hertz", "channel"),
    [
        ([150e3], {"tone_level_db": 0}),
        ([-320e3, 150e3], {"tone_level_db": 50}),
        ([-700e3, -90e3, 20e3, 31e3, 410e3], {"tone_level_db": 20}),
        ([150e3], {"sample_rate_hz": 7.3e6}),
        ([150e3], {"antennas": 3}),
        ([150e3], {"iq_swapped": True}),
    ],
    ids=str,
)
def test_tones_are_removed_and_reported(hertz, channel):
    results = exchange(6, tones_hz="/".join(map(str, hertz)), **channel)
    assert lost(results) == 0
    for _, burst in results:
        assert burst.interference.tones_hz == pytest.approx(hertz, abs=BIN_HZ / 4)


def test_a_tone_that_only_the_second_antenna_hears_is_removed_and_reported():
    settings = Settings(antennas=2, sample_rate_hz=8e6)
    sent, samples = stream(settings, 3)
    samples[:, 1] += tone(len(samples), 50e3, 30)
    bursts = receive(samples, settings)
    assert [burst.block for burst in bursts] == [each.block for each in sent]
    for burst in bursts:
        assert burst.interference.tones_hz == pytest.approx([200e3], abs=BIN_HZ / 4)


def test_a_tone_that_starts_and_stops_is_followed_within_a_search():
    sent, samples = stream(Settings(), 180)
    start, stop, length = 100_000, 280_000, len(sent[0].trial.samples)
    samples[start:stop] += tone(stop - start, 150e3, 30)
    found = {burst.block: burst.interference.tones_hz for burst in receive(samples)}
    for each in sent:
        first = each.trial.start
        if first + length < start or first > stop + SEARCH_SAMPLES:
            assert found[each.block] == ()
        elif start + SEARCH_SAMPLES < first < stop - length:
            assert found[each.block] == pytest.approx([150e3], abs=BIN_HZ / 4)
        elif first > stop:
            assert each.block in found


@pytest.mark.parametrize(("linewidth_hz", "level_db"), [(10, 30), (100, 20)])
def test_a_tone_with_phase_noise_is_removed_as_one(linewidth_hz, level_db):
    sent, samples = stream(Settings(), 40)
    bursts = receive(samples + tone(len(samples), 150e3, level_db, linewidth_hz))
    assert len({each.block for each in sent} - {b.block for b in bursts}) <= allowed(40, 0.02)
    for burst in bursts:
        assert burst.interference.tones_hz == pytest.approx([150e3], abs=BIN_HZ)
