import numpy as np
import pytest
from scipy import stats

from apnc.channel.noise import WhiteNoise

COUNT = 1 << 21


@pytest.fixture(scope="module")
def noise():
    return WhiteNoise(2.0, np.random.default_rng(1)).take(COUNT).astype(complex)


def test_i_and_q_are_gaussian_and_the_phase_is_uniform(noise):
    part = noise[:300_000]
    assert stats.kstest(part.real, "norm").pvalue > 1e-3
    assert stats.kstest(part.imag, "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(part), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    assert noise.var() == pytest.approx(2, rel=4 / np.sqrt(COUNT))


@pytest.mark.parametrize("deviations", [2, 3, 4])
def test_the_tails_that_error_rates_depend_on(noise, deviations):
    expected = 4 * COUNT * stats.norm.sf(deviations)
    beyond = np.count_nonzero(abs(noise.view(float)) > deviations)
    assert beyond == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_it_is_white_and_circular(noise):
    spectrum = np.fft.fft(noise)
    correlation = np.fft.ifft(abs(spectrum) ** 2)[1:] / (2 * COUNT)
    pseudo_correlation = np.fft.ifft(spectrum**2) / (2 * COUNT)
    # The largest of two million Rayleigh values passes 5 with probability 5e-5.
    assert abs(correlation).max() < 5 / np.sqrt(COUNT)
    assert abs(pseudo_correlation).max() < 5 * np.sqrt(2 / COUNT)


def test_it_does_not_depend_on_how_it_is_taken(noise):
    source = WhiteNoise(2.0, np.random.default_rng(1))
    pieces = np.concatenate([source.take(count) for count in (1, 0, 37, 962)])
    assert pieces == pytest.approx(noise[:1000], abs=1e-5)
