import numpy as np
import pytest

from apnc.phy.codes import load_code
from support.codes import bpsk_llr, random_bits

CODE = load_code("nr:1024,512")
MESSAGE = random_bits(np.random.default_rng(0), CODE.k)
CODED = CODE.encode(MESSAGE)
SIGNS = 1 - 2 * CODED.astype(np.float32)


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
