import numpy as np
import pytest

from apnc.phy.codes import load_code
from apnc.phy.codes.systematic import systematic_code
from support.codes import bpsk_llr, naive_sum_product, random_bits, scheduled_checks

CODE = load_code("nr:1024,512")
MESSAGE = random_bits(np.random.default_rng(0), CODE.k)
CODED = CODE.encode(MESSAGE)
SIGNS = 1 - 2 * CODED.astype(np.float32)


def irregular_code():
    rng = np.random.default_rng(2)
    rows = [sorted(rng.choice(200, rng.integers(3, 9), replace=False)) for _ in range(100)]
    return systematic_code(200, rows, "irregular")


@pytest.mark.parametrize(
    "code",
    [CODE, load_code("nr:251,101"), load_code("nr:600,450"), irregular_code()],
    ids=["default", "fillers", "graph 1", "irregular"],
)
def test_matches_the_tanh_rule(code):
    rng = np.random.default_rng(1)
    coded = code.encode(random_bits(rng, code.k))
    llr = bpsk_llr(rng, coded, 0.5 + 10 * np.log10(code.k / code.n))
    decoded = code.decode(llr, 3)

    word = np.zeros(code.graph.variables)
    word[code.graph.sent] = llr
    expected = naive_sum_product(scheduled_checks(code), word, decoded.iterations)
    assert np.log(decoded.ratios).dtype == np.float32
    # The relative tolerance is for messages near their limit, where float32 resolves tanh coarsely.
    np.testing.assert_allclose(
        np.log(decoded.ratios), expected[code.graph.sent], atol=1e-3, rtol=1e-2
    )
    np.testing.assert_array_equal(decoded.bits, expected[code.graph.message] < 0)


def test_stops_at_the_first_codeword():
    llr = bpsk_llr(np.random.default_rng(1), CODED, -0.5)
    decoded = CODE.decode(llr, 1000)
    assert decoded.success
    assert 1 < decoded.iterations < 20
    np.testing.assert_array_equal(np.log(decoded.ratios) < 0, CODED)
    assert not CODE.decode(llr, decoded.iterations - 1).success


@pytest.mark.parametrize("value", [0, np.nan])
def test_silence_is_not_a_codeword(value):
    decoded = CODE.decode(np.full(CODE.n, value, np.float32), 5)
    assert (decoded.success, decoded.iterations) == (False, 5)
    np.testing.assert_allclose(np.log(decoded.ratios), 0, atol=1e-5)


@pytest.mark.parametrize("size", [100, 3e38, np.inf])
def test_certain_bits_fill_in_erased_ones(size):
    llr = SIGNS * size
    llr[::10], llr[5::10] = 0, np.nan
    given = llr.copy()
    decoded = CODE.decode(llr, 20)
    assert decoded.success
    np.testing.assert_array_equal(decoded.bits, MESSAGE)
    np.testing.assert_array_equal(llr, given)


def test_certain_nonsense_fails_and_stays_finite():
    decoded = CODE.decode(np.random.default_rng(1).permutation(SIGNS) * np.inf, 1000)
    assert not decoded.success
    assert np.isfinite(np.log(decoded.ratios)).all()


def test_a_result_outlives_later_calls():
    decoded = CODE.decode(4 * SIGNS, 20)
    CODE.decode(-4 * SIGNS, 20)
    np.testing.assert_array_equal(np.log(decoded.ratios) < 0, CODED)
