import itertools

import numpy as np
import pytest

from apnc.dsp.pulse import raised_cosine
from apnc.phy.burst_window import Window
from apnc.phy.equalisation.bcjr import sum_product, viterbi
from apnc.phy.equalisation.trellis import Trellis
from apnc.phy.estimation.single_path import Channel, Path
from apnc.phy.layout import Layout
from apnc.phy.receiver import Receiver
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings


def every_sequence(length):
    return np.array(list(itertools.product([1.0, -1.0], repeat=length)))


def posterior(metrics):
    weights = np.exp(metrics - metrics.max())
    return weights / weights.sum()


@pytest.mark.parametrize("memory", [1, 3])
@pytest.mark.parametrize("size", [1, 25])
def test_the_chain_matches_enumeration(memory, size):
    rng, x = np.random.default_rng(memory), every_sequence(11)
    field = size * rng.normal(size=11)
    coupling = np.tril(size * rng.normal(size=(11, memory)), -1)
    products = np.stack([x * np.roll(x, 1 + lag, axis=1) for lag in range(memory)], axis=2)
    metrics = x @ field + np.einsum("sil,il->s", products, coupling)
    moments, inside = sum_product(field, coupling), coupling != 0
    np.testing.assert_allclose(moments.means, posterior(metrics) @ x, atol=1e-9)
    expected = np.einsum("s,sil->il", posterior(metrics), products)
    np.testing.assert_allclose(moments.products[inside], expected[inside], atol=1e-9)
    np.testing.assert_array_equal(viterbi(field, coupling), x[metrics.argmax()])


@pytest.mark.parametrize(
    ("modulation", "tau"),
    [("bpsk", 0), ("bpsk", 0.3), ("bpsk", -0.5), ("bpsk", 1.2), ("qpsk", -0.35)],
)
def test_a_short_collision_matches_enumeration(modulation, tau):
    """The reference is the Gaussian likelihood itself, for every pair of six-bit messages."""
    layout = Layout(Settings(modulation=modulation))
    layout.data_symbols = 6 // len(layout.axes)
    layout.burst_symbols = 51 + layout.data_symbols
    layout.signs, layout.xor_signs = dict.fromkeys("AB", np.ones(6)), np.ones(6)
    gains, noise = np.repeat([1, 0.8 * np.exp(0.6j)], layout.burst_symbols), 0.6
    times = np.concatenate([start + np.arange(layout.burst_symbols) for start in (20 + tau, 20)])
    bits = every_sequence(12).reshape(-1, 2, 6)
    data = bits.reshape(len(bits), 2, -1, len(layout.axes)) @ layout.axes
    known = np.broadcast_to([layout.preambles[node] for node in "AB"], (len(bits), 2, 51))
    sent = np.concatenate([known, data], axis=2).reshape(len(bits), -1) * gains

    # Noise, too, is a sum of pulses, so that it can be read exactly at any instant.
    rng, centres = np.random.default_rng(3), np.concatenate([times, np.arange(0, 100, 0.5)])
    weights = np.concatenate([sent[1234], 0.4 * rng.normal(size=(200, 2)) @ [1, 1j]])

    def heard(at):
        return raised_cosine(at[:, None] - centres, 1) @ weights

    overlap = raised_cosine(times[:, None] - times, 1)
    energies = np.sum((sent.conj() @ overlap) * sent, axis=1).real
    chances = posterior((2 * (sent.conj() @ heard(times)).real - energies) / noise)

    window = Window(heard(np.arange(0, 100, 0.5)).astype(np.complex64))
    paths = {"A": Path(20 + tau, gains[0] / window.scale), "B": Path(20, gains[-1] / window.scale)}
    equaliser = Trellis(layout, window, Channel(paths, noise / window.scale**2), truncation=4)
    equaliser.infer()
    pairs = equaliser.pair_posteriors()
    means = [[1, 1, -1, -1] @ pairs, [1, -1, 1, -1] @ pairs, np.tanh(equaliser.llr() / 2)]
    for mean, signs in zip(means, [bits[:, 0], bits[:, 1], bits.prod(axis=1)], strict=True):
        np.testing.assert_allclose(mean, chances @ signs, atol=0.03)


def test_a_trellis_too_large_is_refused_at_once():
    with pytest.raises(InputError, match="524,288 states"):
        Receiver(Settings(modulation="qpsk", truncation=10))
