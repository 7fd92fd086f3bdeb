"""The PNC decoders against the paper's equations, typed in densely and summed by brute force."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp

from apnc.dsp.pulse import raised_cosine
from apnc.phy.paper.channel import Channel, Path
from apnc.phy.paper.decoder import PncDecoder
from apnc.phy.paper.graph import Graph
from apnc.phy.paper.whitening import Whitener

COUNT, PREAMBLE = 5, 3
SIGNS = np.array(list(itertools.product([1, -1], repeat=2 * COUNT)))
A, B = SIGNS[:, :COUNT], SIGNS[:, COUNT:]
GAINS = {"A": 1.0 + 0.2j, "B": 0.6 - 0.5j}


class Collision:
    """A burst short enough to enumerate. It stands in for both the layout and the window."""

    def __init__(self, tau, rolloff, noise):
        self.rng = rng = np.random.default_rng(7)
        self.rolloff, self.noise = rolloff, noise
        self.times = {"A": tau, "B": 0.0}
        self.channel = Channel({n: Path(self.times[n], GAINS[n]) for n in "AB"}, noise)
        self.preambles = {n: np.exp(2j * np.pi * rng.random(PREAMBLE)) for n in "AB"}
        self.data = {n: rng.choice([1.0, -1.0], COUNT) for n in "AB"}
        # Any band-limited waveform will do for the noise.
        self.hiss = np.sqrt(noise / 2) * rng.normal(size=(40, 2)) @ [1, 1j]
        self.layout = SimpleNamespace(
            rolloff=rolloff,
            preamble_symbols=PREAMBLE,
            data_symbols=COUNT,
            preambles=self.preambles,
            xor_signs=1,
        )

    def pulses(self, times, node):
        """[time, data symbol], for times counted from the data's start."""
        lags = times[:, None] - self.times[node] - np.arange(COUNT)
        return GAINS[node] * raised_cosine(lags, self.rolloff)

    def data_part(self, times):
        hiss = raised_cosine(times[:, None] - np.arange(-15, 25) - 0.3, self.rolloff) @ self.hiss
        return hiss + sum(self.pulses(times, node) @ self.data[node] for node in "AB")

    def symbols(self, time, count, rolloff):
        times = time + np.arange(count)
        heard = self.data_part(times - PREAMBLE)
        for node in "AB":
            lags = times[:, None] - self.times[node] - np.arange(PREAMBLE)
            heard += GAINS[node] * raised_cosine(lags, rolloff) @ self.preambles[node]
        return heard

    def llr(self, rate, truncation, viterbi=False):
        return PncDecoder(self.layout, rate, truncation, viterbi).llr(self, self.channel)

    def whitened_metrics(self, truncation):
        """(37) to (43), for less than a symbol of misalignment."""
        early, late = sorted("AB", key=self.times.get)
        times = np.add.outer(np.arange(COUNT), [self.times[early], self.times[late]]).ravel()
        covariance = raised_cosine(times[:, None] - times, self.rolloff)
        upper = np.linalg.cholesky(covariance + 1e-3 * np.eye(2 * COUNT)).T
        whitened = np.linalg.solve(upper.T, self.data_part(times))
        sent = {"A": GAINS["A"] * A, "B": GAINS["B"] * B}
        symbols = np.stack([sent[early], sent[late]], axis=2).reshape(len(SIGNS), -1)
        errors = whitened - symbols @ np.tril(upper, truncation - 1).T
        return -np.sum(np.abs(errors) ** 2, axis=1) / self.noise

    def baud_rate_metrics(self, truncation):
        """(75), at every instant of A's that is nearest to some data symbol."""
        tau = self.times["A"]
        instants = sorted({*range(COUNT), *(round(n - tau) for n in range(COUNT))})
        times = tau + np.array(instants)
        near = np.abs(times[:, None] - np.arange(COUNT)) < (truncation - 1) / 2
        expected = A @ self.pulses(times, "A").T + B @ (self.pulses(times, "B") * near).T
        return -np.sum(np.abs(self.data_part(times) - expected) ** 2, axis=1) / self.noise

    def untruncated_metrics(self):
        """The likelihood of the whole waveform, which needs no whitening."""
        times = np.concatenate([self.times[node] + np.arange(COUNT) for node in "AB"])
        sent = np.hstack([GAINS["A"] * A, GAINS["B"] * B])
        overlaps = raised_cosine(times[:, None] - times, self.rolloff)
        energy = np.sum(sent.conj() * (sent @ overlaps), axis=1)
        return (2 * sent.conj() @ self.data_part(times) - energy).real / self.noise


def llr_of(signs, metrics):
    return np.array([logsumexp(metrics[s > 0]) - logsumexp(metrics[s < 0]) for s in signs.T])


def xor_of_marginals(metrics):
    a, b = llr_of(A, metrics), llr_of(B, metrics)
    return np.logaddexp(0, a + b) - np.logaddexp(a, b)


@pytest.mark.parametrize("truncation", [2, 3, 4, 10])
@pytest.mark.parametrize("rolloff", [1, 0.75])
@pytest.mark.parametrize("tau", [0, 0.3, -0.5, 0.9])
@pytest.mark.parametrize("noise", [1, 1e-4])
def test_the_double_baud_rate_decoder_is_exact(truncation, rolloff, tau, noise):
    collision = Collision(tau, rolloff, noise)
    expected = llr_of(A * B, collision.whitened_metrics(truncation))
    assert collision.llr(2, truncation) == pytest.approx(expected, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("truncation", [2, 3, 4, 10])
@pytest.mark.parametrize("rolloff", [1, 0])
@pytest.mark.parametrize("tau", [0.3, -0.45])
@pytest.mark.parametrize("noise", [1, 1e-4])
def test_the_baud_rate_decoder_is_exact(truncation, rolloff, tau, noise):
    collision = Collision(tau, rolloff, noise)
    expected = llr_of(A * B, collision.baud_rate_metrics(truncation))
    assert collision.llr(1, truncation) == pytest.approx(expected, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("tau", [1.3, -1.3, 2.4, -3.7])
def test_whole_symbol_offsets_at_baud_rate(tau):
    collision = Collision(tau, 1, 1)
    paired = llr_of(A * B, collision.baud_rate_metrics(10))
    assert collision.llr(1, 10) == pytest.approx(paired, abs=1e-4)
    split = xor_of_marginals(collision.baud_rate_metrics(3))
    assert collision.llr(1, 3) == pytest.approx(split, abs=1e-4)


@pytest.mark.parametrize("tau", [0.4, 1.3, -2.4, 3.6, -5.4, 7.5])
def test_whitening_loses_nothing_at_any_offset(tau):
    collision = Collision(tau, 1, 1)
    metrics = collision.untruncated_metrics()
    expected = llr_of(A * B, metrics) if abs(tau) < 5 else xor_of_marginals(metrics)
    assert collision.llr(2, 10) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("tau", [0.5, -0.5, 1.5, -1.5, 1.0])
@pytest.mark.parametrize("truncation", [2, 3])
def test_an_offset_on_the_edge_between_two_clusters(tau, truncation):
    exact, above, below = (
        Collision(tau + nudge, 1, 1).llr(1, truncation) for nudge in (0, 1e-9, -1e-9)
    )
    assert np.allclose(exact, above, atol=1e-4) or np.allclose(exact, below, atol=1e-4)


@pytest.mark.parametrize("rate", [1, 2])
def test_viterbi_gives_the_most_likely_sequence(rate):
    differs = False
    for noise, tau in itertools.product([1, 2, 4, 8], [0.1, 0.2, -0.3, 0.45]):
        collision = Collision(tau, 1, noise)
        metrics = collision.baud_rate_metrics(4) if rate == 1 else collision.whitened_metrics(4)
        decisions = np.sign(collision.llr(rate, 4, viterbi=True))
        assert decisions.tolist() == (A * B)[metrics.argmax()].tolist()
        differs |= np.any(decisions != np.sign(collision.llr(rate, 4)))
    assert differs


def test_a_long_graph_neither_overflows_nor_loses_precision():
    rng = np.random.default_rng(1)
    signs = rng.choice([1.0, -1.0], 20_001)
    heard = (signs[:-1] + 0.5 * signs[1:]).astype(complex)
    graph = Graph(heard, np.tile([1, 0.5 + 0j], (len(heard), 1)), shared=2)
    pairs = graph.pairs(1e-20, (0, 1), 1, viterbi=False)
    assert np.array_equal(
        pairs.reshape(-1, 4).argmax(axis=1), 2 * (signs[:-1] < 0) + (signs[1:] < 0)
    )


def test_the_loading_grows_until_the_matrix_factors():
    # A tridiagonal Toeplitz matrix has eigenvalues down to 1 - 2 x 0.52.
    whiten = Whitener(np.tile([1, 0.52], (200, 1)))
    assert whiten.loading == pytest.approx(0.1)
    matrix = 1.1 * np.eye(200) + 0.52 * (np.eye(200, k=1) + np.eye(200, k=-1))
    assert np.allclose(whiten(whiten(matrix).T), np.eye(200))
