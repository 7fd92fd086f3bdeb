import numpy as np
import pytest
import scipy.signal

from apnc.lab.diagnosis.survey import Survey, decibels

COUNT = 200_000
NOISE = np.random.default_rng(1).standard_normal(2 * COUNT).view(complex) * 0.1 / 2**0.5  # -20 dB


def surveyed(samples, piece=70_001):
    survey = Survey(2)
    for start in range(0, len(samples), piece):
        survey.add(samples[start : start + piece].astype(np.complex64))
    return survey.finish()


def tone(frequency):
    return np.exp(2j * np.pi * frequency * np.arange(COUNT))


def test_noise_has_a_level_and_nothing_else():
    survey = surveyed(NOISE)
    assert decibels(survey.power) == pytest.approx(-20, abs=0.05)  # 5 standard deviations
    assert survey.spectrum.sum() == pytest.approx(survey.power, rel=0.02)
    assert (survey.tones(), survey.bands(3), survey.clipped, survey.spikes) == ([], [], 0, 0)


def test_dc_tones_and_a_band_are_measured_despite_bad_samples():
    band = scipy.signal.lfilter(scipy.signal.firwin(255, 0.2), 1, NOISE[::-1] * 3) * tone(0.45)
    samples = NOISE + band + 0.1 * tone(-0.1234) + 0.01 * tone(0.2) + (0.05 - 0.02j)
    samples[[5, 6, 7]] = 3e38, np.nan, np.inf
    survey = surveyed(samples)
    assert (survey.spikes, survey.invalid) == (1, 2)
    assert survey.dc == pytest.approx(0.05 - 0.02j, abs=2e-3)
    frequencies, powers = zip(*survey.tones(), strict=True)
    assert frequencies == pytest.approx([-0.1234, 0.2], abs=2e-4)
    assert list(map(decibels, powers)) == pytest.approx([-20, -40], abs=0.5)
    [(centre, width, contrast)] = survey.bands(3)
    assert (centre, width) == pytest.approx((0.45, 0.2), abs=0.006)
    assert contrast == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("step", [1 / 128, 1e-9])
def test_clipping_is_counted_at_any_rail(step):
    parts = NOISE.view(float)
    clipped = (np.round(parts.clip(-0.125, 0.125) / step) * step).view(complex)
    share = np.mean(np.abs(parts) > 0.125 - step / 2)
    assert surveyed(clipped).clipped_share == pytest.approx(share, rel=1e-3)
    assert surveyed((np.round(parts * 20) / 128).view(complex)).clipped == 0  # only coarse


def test_the_waterfall_of_a_long_stream_stays_small_and_in_time():
    survey = surveyed(np.r_[np.tile(NOISE, 4), NOISE + tone(0.25)], piece=999)
    assert 512 <= len(survey.waterfall) <= 1024
    onset = np.argmax(survey.waterfall[:, 192] > 0.3) * survey.row_samples
    assert onset == pytest.approx(4 * COUNT, abs=survey.row_samples)
