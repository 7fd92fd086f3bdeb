import numpy as np
import pytest
from scipy import stats

from apnc.phy.frontend.chain import filtered
from apnc.phy.layout import Layout
from apnc.phy.sync.correlator import score_for
from apnc.proto.settings import Settings

TRIALS = 6000


@pytest.fixture(scope="module")
def noise():
    """[antenna, trial, sample], after the matched filter."""
    length = 2 * Layout(Settings()).preamble_symbols
    white = np.random.default_rng(1).normal(size=8 * TRIALS * length).astype("f4").view("c8")
    return filtered(Settings(), white)[: len(white)].reshape(4, TRIALS, length)


@pytest.mark.parametrize("antennas", [1, 2, 3, 4])
@pytest.mark.parametrize("rarity", [3.0, 6.0])
def test_noise_reaches_a_score_as_rarely_as_stated(noise, antennas, rarity):
    preamble, heard = Layout(Settings()).preambles["A"], noise[:antennas]
    # Noise is white at one sample a symbol, so the preamble's tones give independent trials.
    energies = np.sum(np.abs(np.fft.fft(heard[..., ::2] * preamble.conj())[..., ::10]) ** 2, axis=0)
    powers = np.sum(np.mean(np.abs(heard) ** 2, axis=2), axis=0)
    scores = energies / (len(preamble) * powers[:, None])
    low, high = stats.binom.interval(0.999, scores.size, np.exp(-rarity))
    assert low <= np.count_nonzero(scores > score_for(rarity, len(preamble), antennas)) <= high
