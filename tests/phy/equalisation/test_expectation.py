import itertools

import numpy as np
import pytest

from apnc.phy.equalisation.expectation import SIGN, level_moments

# One axis of TS 38.211's QPSK, 16-QAM and 64-QAM, from its bits' signs.
AXES = {
    1: lambda s: s[0],
    2: lambda s: s[0] * (2 - s[1]) / 5**0.5,
    3: lambda s: s[0] * (4 - s[1] * (2 - s[2])) / 21**0.5,
}


def case(bits, stations, strength):
    rng, shape = np.random.default_rng(bits), (6, stations, 2)
    signs = np.zeros(shape, SIGN)
    signs["precision"] = strength * rng.uniform(0, 1, shape)
    signs["field"] = signs["precision"] * rng.normal(size=shape)
    labels = np.array(list(itertools.product([1, -1], repeat=bits)), float)
    return signs, rng.normal(size=(6, 3, 2, bits)), labels, AXES[bits](labels.T).copy()


@pytest.mark.parametrize("stations", [1, 2])
@pytest.mark.parametrize("bits", AXES)
def test_level_moments_match_an_enumeration(bits, stations):
    signs, leans, labels, levels = case(bits, stations, strength=4)
    llr = np.zeros((*signs.shape, bits))
    means, variances = level_moments(signs, leans, levels, llr)
    for index in np.ndindex(signs.shape):
        sign = signs[index]
        likelihood = np.exp(sign["field"] * levels - sign["precision"] * levels**2 / 2)
        priors = 1 / (1 + np.exp(-2 * leans[index] * labels))  # [label, bit]
        weights = likelihood * priors.prod(axis=1)
        mean = np.average(levels, weights=weights)
        assert means[index] == pytest.approx(mean, abs=1e-9)
        variance = np.average((levels - mean) ** 2, weights=weights)
        assert variances[index] == pytest.approx(variance, abs=1e-9)
        for bit in range(bits):
            others, zero = weights / priors[:, bit], labels[:, bit] > 0
            expected = np.log(others[zero].sum() / others[~zero].sum())
            assert llr[index][bit] == pytest.approx(expected, abs=1e-4)
    without_llr = level_moments(signs, leans, levels, llr[:0])
    np.testing.assert_array_equal(without_llr, [means, variances])


def test_certain_samples_give_the_nearest_level_and_finite_llrs():
    signs, leans, labels, levels = case(3, 2, strength=1e7)
    llr = np.zeros((*signs.shape, 3))
    means, variances = level_moments(signs, leans, levels, llr)
    nearest = np.abs((signs["field"] / signs["precision"])[..., None] - levels).argmin(axis=-1)
    np.testing.assert_allclose(means, levels[nearest], atol=1e-9)
    np.testing.assert_allclose(variances, 0, atol=1e-9)
    assert np.isfinite(llr).all()
    np.testing.assert_array_equal(np.sign(llr), labels[nearest])
