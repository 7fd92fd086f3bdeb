import itertools

import numpy as np
import pytest

from apnc.dsp.pulse import raised_cosine
from apnc.phy.equalisation.bcjr import sum_product
from apnc.phy.equalisation.turbo import Turbo
from apnc.phy.layout import Layout
from apnc.phy.receiver import Receiver
from apnc.phy.stages import ChannelEstimate
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from support.uplink import one_window


def every_sequence(length):
    return np.array(list(itertools.product([1.0, -1.0], repeat=length)))


def posterior(metrics):
    weights = np.exp(metrics - metrics.max())
    return weights / weights.sum()


@pytest.mark.parametrize("memory", [1, 3, 5])
@pytest.mark.parametrize("size", [1, 25, 1e4])
def test_the_chains_match_enumeration(memory, size):
    rng, x = np.random.default_rng(memory), every_sequence(11)
    inside = np.tril(np.ones((11, memory + 1), bool))
    field = size * rng.normal(size=(11, 16))
    band = size * rng.normal(size=(11, memory + 1, 16)) * inside[..., None]
    means, covariances = field.astype("f4"), band.astype("f4")
    pairs = sum_product(means, covariances, memory)

    earlier = np.stack([np.roll(x, lag, axis=1) for lag in range(memory + 1)], axis=2)
    labels = (1 - earlier[..., memory]) + (1 - x) / 2
    for lane in range(16):
        chances = posterior(
            x @ field[:, lane] - np.einsum("si,sil,il->s", x, earlier, band[..., lane])
        )
        np.testing.assert_allclose(means[:, lane], chances @ x, atol=0.025)
        expected = np.einsum("s,si,sil->il", chances, x - chances @ x, earlier)
        np.testing.assert_allclose(covariances[inside, lane], expected[inside], atol=0.025)
        expected = np.einsum("s,sil->il", chances, labels[..., None] == np.arange(4))
        np.testing.assert_allclose(pairs[memory:, :, lane], expected[memory:], atol=0.015)


@pytest.mark.parametrize(
    ("modulation", "tau"),
    [("bpsk", 0), ("bpsk", 0.3), ("bpsk", -0.5), ("bpsk", 1.2), ("qpsk", -0.35)],
)
def test_a_short_collision_matches_enumeration(modulation, tau):
    """The reference is the Gaussian likelihood itself, for every value of a few symbols.

    The rest are left out of it by a prior that is certain of them.
    """
    layout, rng = Layout(Settings(modulation=modulation, code="none:96")), np.random.default_rng(3)
    gains, noise = np.repeat([1, 0.8 * np.exp(0.6j)], layout.burst_symbols), 0.6
    times = np.concatenate([start + np.arange(layout.burst_symbols) for start in (20 + tau, 20)])
    bits = np.tile(rng.choice([-1.0, 1.0], (2, 96)), (4096, 1, 1))
    free = np.r_[:2, 6:10]  # next to the preambles, and across two lanes
    bits[..., free] = every_sequence(12).reshape(-1, 2, 6)
    scrambled = bits * [layout.signs[node] for node in "AB"]
    data = scrambled.reshape(len(bits), 2, -1, len(layout.axes)) @ layout.axes
    known = np.broadcast_to([layout.preambles[node] for node in "AB"], (len(bits), 2, 51))
    sent = np.concatenate([known, data], axis=2).reshape(len(bits), -1) * gains

    # Noise, too, is a sum of pulses, so that it can be read exactly at any instant.
    grid = np.arange(0, 190, 0.5)
    weights = np.concatenate([sent[1234], 0.4 * rng.normal(size=(len(grid), 2)) @ [1, 1j]])

    def heard(at):
        return raised_cosine(at[:, None] - np.concatenate([times, grid]), 1) @ weights

    overlap = raised_cosine(times[:, None] - times, 1)
    energies = np.sum((sent.conj() @ overlap) * sent, axis=1).real
    chances = posterior((2 * (sent.conj() @ heard(times)).real - energies) / noise)

    zeros, taps = np.zeros((1, 2)), gains[[0, -1]].reshape(1, 2, 1, 1)
    channel = ChannelEstimate(
        np.array([[20.0 + tau, 20]]), taps, zeros, zeros, np.full((1, 1), noise)
    )
    prior = np.float32(np.arange(4)[:, None] == (1 - bits[0, 0]) + (1 - bits[0, 1]) / 2)
    prior[:, free] = 1 / 4
    soft = Turbo(4).equalise(one_window(layout, "AB", heard(grid)), channel)
    for _ in range(2):
        soft = soft.feedback.iterate(prior[None])
    pairs, bits = soft.pairs[0][:, free], bits[..., free]
    means = [[1, 1, -1, -1] @ pairs, [1, -1, 1, -1] @ pairs, np.tanh(soft.llr[0, free] / 2)]
    for mean, signs in zip(means, [bits[:, 0], bits[:, 1], bits.prod(axis=1)], strict=True):
        np.testing.assert_allclose(mean, chances @ signs, atol=0.04)


def test_a_trellis_too_large_is_refused_at_once():
    with pytest.raises(InputError, match="524,288 states"):
        Receiver(Settings(modulation="qpsk", truncation=10))
