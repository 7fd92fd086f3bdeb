import itertools

import numpy as np
import pytest

from apnc.phy.equalisation.expectation import FIELD, PARTS, PRECISION, _moments

# One axis of TS 38.211's QPSK, 16-QAM and 64-QAM, from its bits' signs.
AXES = {
    1: lambda s: s[0],
    2: lambda s: s[0] * (2 - s[1]) / 5**0.5,
    3: lambda s: s[0] * (4 - s[1] * (2 - s[2])) / 21**0.5,
}


def case(bits, stations, strength):
    """The cavities' field and precision, the prior, the constellation, and the kernel's results."""
    rng, shape = np.random.default_rng(bits), (stations, 2, 16)
    cavities = np.zeros((PARTS, *shape), np.float32)
    cavities[PRECISION] = strength * rng.uniform(0.1, 1, shape)
    cavities[FIELD] = cavities[PRECISION] * rng.normal(size=shape)
    labels = np.array(list(itertools.product([1, -1], repeat=bits)), np.float32)
    leans, levels = rng.normal(size=(3, 2 * bits, 16)).astype("f4"), AXES[bits](labels.T).copy()
    moments, found = np.zeros((2, *shape), np.float32), np.zeros_like(leans)
    _moments(cavities, leans, levels, -1, 0, 16, moments, found)
    leans, found = (each.reshape(3, 2, bits, 16).swapaxes(2, 3) for each in (leans, found))
    return cavities[FIELD], cavities[PRECISION], leans, labels, levels, *moments, found[:stations]


@pytest.mark.parametrize("stations", [1, 2])
@pytest.mark.parametrize("bits", AXES)
def test_level_moments_match_an_enumeration(bits, stations):
    field, precision, leans, labels, levels, means, variances, found = case(bits, stations, 4)
    for index in np.ndindex(field.shape):
        likelihood = np.exp(field[index] * levels - precision[index] * levels**2 / 2)
        priors = 1 / (1 + np.exp(-2 * leans[index] * labels))  # [label, bit]
        weights = likelihood * priors.prod(axis=1)
        mean = np.average(levels, weights=weights)
        assert means[index] == pytest.approx(mean, abs=1e-4)
        variance = np.average((levels - mean) ** 2, weights=weights)
        assert variances[index] == pytest.approx(variance, abs=1e-4)
        for bit in range(bits):
            others, zero = weights / priors[:, bit], labels[:, bit] > 0
            expected = np.log(others[zero].sum() / others[~zero].sum()) / 2
            assert found[index][bit] == pytest.approx(expected, abs=1e-2)


def test_certain_samples_give_the_nearest_level_and_finite_llrs():
    field, precision, _, labels, levels, means, variances, found = case(3, 2, strength=1e6)
    nearest = np.abs((field / precision)[..., None] - levels).argmin(axis=-1)
    np.testing.assert_allclose(means, levels[nearest], atol=1e-5)
    np.testing.assert_allclose(variances, 0, atol=1e-5)
    assert np.isfinite(found).all()
    np.testing.assert_array_equal(np.sign(found), labels[nearest])
