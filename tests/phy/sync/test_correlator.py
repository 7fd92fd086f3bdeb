import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import stats

from apnc.phy.frontend.chain import filtered
from apnc.phy.layout import Layout
from apnc.phy.sync.correlator import NOTHING, correlators, next_peak, score_for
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


def plain_energies(heard, preamble, frequency):
    """[lag], over the antennas: the better of each lag and half a lag earlier."""
    sent = preamble * np.exp(2j * np.pi * frequency * np.arange(len(preamble)))
    sums = sliding_window_view(heard, 2 * len(sent) - 1, axis=1)[..., ::2] @ sent.conj()
    between = sums + np.roll(sums, 1, axis=1)
    return np.maximum(abs(sums) ** 2, abs(between) ** 2 / 3).sum(axis=0)


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize(("period", "guard"), [(31, 10), (16, 8), (63, 0)])
@pytest.mark.parametrize(("stations", "sender"), [("AB", "A"), ("AB", "B"), ("R", "R")])
def test_the_peak_is_that_of_plain_correlators(noise, stations, sender, period, guard, antennas):
    layout = Layout(Settings(sequence_length=period, cyclic_guard=guard))
    bank, length = correlators(layout, stations, leeway=-6), layout.preamble_symbols
    for trial, frequency in enumerate(bank.frequencies):
        heard, at = (
            noise[:antennas, 20 * trial :][:, :20].reshape(antennas, -1) / 8,
            300 + 41 * trial,
        )
        sent = layout.preambles[sender] * np.exp(2j * np.pi * frequency * np.arange(length))
        for lag, gain in enumerate([0.5, 1, 0.5], -1):
            heard[:, at + lag :: 2][:, :length] += gain * sent
        energies = [plain_energies(heard, layout.preambles[sender], f) for f in bank.frequencies]
        hypothesis, lag = np.unravel_index(np.argmax(energies), np.shape(energies))
        assert (lag, hypothesis) == (at, trial)
        assert next_peak(heard, 0, bank) == (lag, hypothesis)


def test_silence_has_no_peak():
    bank = correlators(Layout(Settings()), "AB")
    cursor, hypothesis = next_peak(np.zeros((1, 5000), np.complex64), 0, bank)
    assert hypothesis == NOTHING
    assert 5000 - bank.span < cursor < 5000
