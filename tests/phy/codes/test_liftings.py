"""Each decoder against its plain twin, at every lifting size of both base graphs."""

from functools import cache

import numpy as np
import pytest

from apnc.phy.codes import load_code, min_sum, nr
from apnc.phy.codes.joint import JointDecoder
from support.codes import (
    PlainJointDecoder,
    bpsk_llr,
    collide,
    irregular_code,
    plain_min_sum,
    plain_sum_product,
    random_bits,
    sent_places,
)

SIZES = sorted(nr._LIFTING_SETS)
LIFTED = [(graph, size) for graph in (1, 2) for size in SIZES]


@cache
def lifted(base_graph, size):
    """With fillers, and part of a last row. Section 5.2.2 itself never chooses some of these."""
    k = {1: 21, 2: 9}[base_graph] * size - size // 3
    return nr.lifted_code(k + (3 + size % 5) * size + size // 2, k, base_graph, size)


def any_code(name):
    if isinstance(name, tuple):
        return lifted(*name)
    return irregular_code() if name == "irregular" else load_code(name)


def threshold_db(code):
    """An Es/N0 at which decoding takes several iterations."""
    return 10 * np.log10(2 ** (2 * code.k / code.n) - 1) - 1


NR = [*LIFTED, "nr:1024,512", "nr:2640,528", "nr:1078,1024"]


def test_there_are_51_sizes():
    assert len(SIZES) == 51


@pytest.mark.parametrize("name", [*NR, "irregular"], ids=str)
def test_codewords_pass_the_matrix(name):
    code = any_code(name)
    rows, columns, shape, sent, places = code.parity_checks()
    message = random_bits(np.random.default_rng(1), code.k)
    word = np.full(shape[1], np.nan)
    word[sent] = code.encode(message)
    assert np.all(np.isnan(word[places]) | (word[places] == message))
    word[places] = message
    assert not np.any(np.bincount(rows, word[columns]) % 2 == 1)


@pytest.mark.parametrize("name", [*NR, "irregular"], ids=str)
def test_sum_product(name):
    code, rng = any_code(name), np.random.default_rng(1)
    llr = bpsk_llr(rng, code.encode(random_bits(rng, code.k)), threshold_db(code))
    decoded = code.decode(llr, 3)
    expected = plain_sum_product(code, llr, decoded.iterations)
    # The relative tolerance is for messages near their limit, where float32 resolves tanh coarsely.
    np.testing.assert_allclose(
        np.log(decoded.ratios), expected[sent_places(code)], atol=1e-3, rtol=2e-2
    )
    assert_signs(decoded.bits, expected[code.graph.message])


@pytest.mark.parametrize("name", NR, ids=str)
def test_min_sum(name):
    code, rng = any_code(name), np.random.default_rng(1)
    coded = code.encode(random_bits(rng, code.k))
    llrs = np.array([bpsk_llr(rng, coded, threshold_db(code) + more) for more in (0, 3)])
    for llr, packed, used in zip(llrs, *min_sum.decode(code.byte_schedule, llrs, 4), strict=True):
        bits, success = plain_min_sum(code, llr, abs(used))
        assert success == (used > 0)
        np.testing.assert_array_equal(np.unpackbits(packed), bits[: 8 * len(packed)])


@pytest.mark.parametrize("name", [*NR, "irregular"], ids=str)
def test_joint_over_turbo_rounds(name):
    code, rng = any_code(name), np.random.default_rng(1)
    likelihoods = collide(rng, code, threshold_db(code), np.exp(1j))[2]
    fast, plain = JointDecoder(code.float_schedule), PlainJointDecoder(code)
    for iterations in (2, 1):
        likelihoods *= rng.uniform(0.5, 2, likelihoods.shape).astype(np.float32)
        result = fast.run(likelihoods, iterations)
        extrinsic, posterior = plain.run(likelihoods, result.iterations)
        np.testing.assert_allclose(result.extrinsic, extrinsic, atol=2e-3)
    posterior = posterior[:, code.graph.message]
    for packed, zero in zip(result.messages, (3, 1, 2), strict=True):
        lead = 2 * (posterior[0] + posterior[zero]) / posterior.sum(axis=0) - 1
        assert_signs(np.unpackbits(packed), lead[: 8 * len(packed)])


def assert_signs(bits, values):
    clear = abs(values) > 1e-2
    assert clear.mean() > 0.5
    np.testing.assert_array_equal(bits[clear], values[clear] < 0)
