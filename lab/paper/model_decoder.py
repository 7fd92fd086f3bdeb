"""The model's other half: the two PNC decoders (section IV and Appendix C), and XOR-CD.

The data is taken to run on past both ends of a burst, so that one set of taps serves all of it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.jit import kernel
from ...dsp.pulse import raised_cosine
from ...phy.codes import load_code
from ...phy.codes.code import Code
from ...phy.codes.systematic import systematic_code
from ...proto.settings import Settings
from .model import Case, draw, timing_errors

_DEFAULTS = Settings()
_REACH = 16  # symbols each way that a sample hears, and that the whitener looks back
_MARGIN = 8  # symbols that the graph runs on at each end
_SYMBOLS = np.arange(-_REACH, _REACH + 1)
_UNLIKELIEST = 80  # nats: no likelihood is less, so that none rounds to zero


class _Clusters(NamedTuple):
    """What the decoder makes of one symbol period, which has one sample or two."""

    response: Reals  # [sample, node, symbol]: the true one, after whitening
    taps: Complexes  # [sample, sign of the cluster]: what the decoder supposes
    shared: int  # as in `phy.paper.graph`
    pair: tuple[int, int]  # where the first sample's cluster has the two signs to XOR


def score_decoder(case: Case, batch: int) -> Reals:
    """As [Es/N0, score]: the XOR's symbol and packet error rates, after the code if it has one.

    A burst meets the same noise at each Es/N0, and once it has no error it is not tried higher.
    """
    draws, code = draw(case, batch), _code(case.coded, case.regular)
    estimates = draws.times + timing_errors(case, batch, draws)
    decoder = _baud_rate if case.decoder == 1 else _double_baud_rate
    steps = code.n + 2 * _MARGIN
    wrong = np.zeros((len(case.esn0_db), case.bursts))
    for burst, (times, gains) in enumerate(zip(draws.times, draws.gains, strict=True)):
        rng = np.random.default_rng([batch, 4, burst])
        bits = rng.integers(2, size=(2, steps + 2 * _REACH), dtype=np.uint8)
        noise = rng.normal(scale=0.5**0.5, size=(2, 2 * steps)).view(np.complex128)
        message = rng.integers(2, size=code.k, dtype=np.uint8)
        # The XOR is a codeword under some scrambler.
        scrambler = np.bitwise_xor(*bits)[_REACH + _MARGIN :][: code.n] ^ code.encode(message)
        signs = 1 - 2.0 * bits
        for point, esn0_db in enumerate(case.esn0_db):
            clusters = decoder(case, times, estimates[point, burst], gains)
            n0 = 10 ** (-esn0_db / 10)
            heard = noise[: case.decoder] * n0**0.5
            for sample, node in np.ndindex(case.decoder, 2):
                heard[sample] += gains[node] * np.correlate(
                    signs[node], clusters.response[sample, node]
                )
            llr = _soft_xor(heard, clusters, n0 * case.metric_noise)[_MARGIN:-_MARGIN]
            decoded = code.decode(np.where(scrambler, -llr, llr), _DEFAULTS.iterations)
            wrong[point, burst] = np.mean(decoded.bits != message)
            if not wrong[point, burst]:
                break
    return np.average([wrong, wrong > 0], axis=2, weights=draws.weights).T


@cache
def _code(coded: bool, regular: bool) -> Code:
    """The regular one has 4 by 8 circulants with random shifts, less one in each column."""
    if not regular:
        return load_code(_DEFAULTS.code if coded else "none:1024")
    size = 128
    checks: list[list[int]] = []
    for row, shifts in enumerate(np.random.default_rng(0).integers(size, size=(4, 8))):
        [columns] = np.nonzero(np.arange(8) % 4 != row)
        checks += (columns * size + (np.arange(size)[:, None] + shifts[columns]) % size).tolist()
    return systematic_code(8 * size, checks, "the regular code")


def _baud_rate(case: Case, times: Reals, estimates: Reals, gains: Complexes) -> _Clusters:
    """(74) and (75), with the clusters of Fig. 16."""
    shared = case.truncation - 1
    response = raised_cosine(_SYMBOLS + times[:, None] - estimates[0], case.rolloff)
    shifts = np.arange(shared) - shared // 2
    of_b = gains[1] * raised_cosine(shifts + estimates[1] - estimates[0], case.rolloff)
    return _Clusters(response[None], np.r_[of_b, gains[0]][None], shared, (shared // 2, shared))


def _double_baud_rate(case: Case, times: Reals, estimates: Reals, gains: Complexes) -> _Clusters:
    """(38) and (39), by the two rows of U⁻ᵀ that follow `_REACH` symbols."""
    order = np.arange(2) if case.a_first else np.argsort(estimates)
    distances = np.arange(-2 * _REACH, 2 * _REACH + 1)
    # [true or supposed, node, sample's node, symbol less sample's symbol]
    starts = np.array([times, estimates])[..., None, None] - estimates[order, None]
    pulses = raised_cosine(starts + distances, case.rolloff)
    past = np.arange(-_REACH, 1)[:, None]
    true, supposed = pulses[..., 2 * _REACH + _SYMBOLS - past].transpose(0, 3, 2, 4, 1)
    count = 2 * len(past)
    sigma = supposed[..., order].reshape(count, -1)  # (37), and more columns
    lower = np.linalg.cholesky(sigma[:, :count] + case.loading * np.eye(count))
    rows = solve_triangular(lower, np.eye(count)[:, -2:], trans=1, lower=True).T
    response = (rows @ true.reshape(count, -1)).reshape(2, -1, 2).mT
    upper = rows @ sigma * np.tile(gains[order], len(_SYMBOLS))
    taps = np.array([upper[row, count - 2 + row :][: case.truncation] for row in range(2)])
    return _Clusters(response, taps, case.truncation, (0, 1))


def _soft_xor(heard: Complexes, clusters: _Clusters, noise: float) -> Floats:
    """(43) to (50), from samples as [sample, symbol]."""
    signs = _cluster_signs(clusters.taps.shape[1])
    means = clusters.taps @ signs
    # -|y - mean|² / N0 as one product of matrices.
    terms = np.stack([heard.real, heard.imag, np.abs(heard) ** 2, np.ones(heard.shape)], axis=2)
    weights = [2 * means.real, 2 * means.imag, -np.ones(means.shape), -(np.abs(means) ** 2)]
    metrics = terms.astype(np.float32) @ (np.stack(weights, axis=1) / noise).astype(np.float32)
    likelihoods = np.exp(np.maximum(metrics, -_UNLIKELIEST, out=metrics), out=metrics)
    differ = (signs[clusters.pair[0]] != signs[clusters.pair[1]]).astype(np.float64)
    return _forward_backward(likelihoods, 1 << (clusters.shared - 1), differ)


@cache
def _cluster_signs(length: int) -> Reals:
    return np.where(np.arange(1 << length) >> np.arange(length)[:, None] & 1, -1.0, 1.0)


@kernel
def _forward_backward(likelihoods: Floats, states: int, differ: Reals) -> Floats:
    """`Graph`'s recursion on probabilities, which is several times faster than on logarithms."""
    samples, symbols, clusters = likelihoods.shape
    last = states - 1
    forward = np.zeros((samples * symbols + 1, states))
    forward[0] = 1
    for i in range(samples * symbols):
        sample, symbol, total = i % samples, i // samples, 0.0
        for cluster in range(clusters):
            weight = forward[i, cluster & last] * likelihoods[sample, symbol, cluster]
            forward[i + 1, cluster >> 1 & last] += weight
            total += weight
        for state in range(states):
            forward[i + 1, state] = forward[i + 1, state] / total + 1e-100

    llr = np.empty(symbols, np.float32)
    backward, earlier = np.ones(states), np.zeros(states)
    for i in range(samples * symbols - 1, -1, -1):
        sample, symbol, total, same, other = i % samples, i // samples, 0.0, 1e-300, 1e-300
        for cluster in range(clusters):
            weight = likelihoods[sample, symbol, cluster] * backward[cluster >> 1 & last]
            earlier[cluster & last] += weight
            total += weight
            same += weight * forward[i, cluster & last] * (1 - differ[cluster])
            other += weight * forward[i, cluster & last] * differ[cluster]
        if sample == 0:
            llr[symbol] = np.log(same / other)
        for state in range(states):
            backward[state], earlier[state] = earlier[state] / total + 1e-100, 0
    return llr
