"""The band and its covariances, against the whole matrices."""

import numpy as np
import pytest

from apnc.phy.equalisation import ungerboeck

STEPS, REACH, RUN_UP = 14, 2, 4


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def in_lanes(values):
    return np.repeat(values[..., None], 16, axis=-1).astype(np.float32, order="C")


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("axes", [[1], [1, 1j]])
@pytest.mark.parametrize("span", [0, 1, 2])
def test_the_kernels_match_the_whole_matrices(rows, axes, span):
    rng, count = np.random.default_rng([rows, span]), STEPS * rows
    overlaps = normal(rng, rows, rows, 2 * REACH + 1)
    overlaps = (overlaps + overlaps.swapaxes(0, 1)[..., ::-1].conj()).astype(np.complex64)
    gains, (step, row) = normal(rng, count), np.divmod(np.arange(count), rows)
    near = np.abs(np.arange(count)[:, None] - np.arange(count)) <= span
    later = np.clip(REACH + step - step[:, None], 0, 2 * REACH)
    by_symbol = overlaps[row[:, None], row, later] * near
    amplitudes, block = np.kron(gains, axes), np.ones((len(axes), len(axes)))
    products = np.outer(amplitudes.conj(), amplitudes) * np.kron(near, block)
    whole = products * np.kron(by_symbol, block)

    def band_of(matrix):
        lags, sign = (span + 1) * len(axes), np.arange(len(matrix))[:, None]
        return np.pad(matrix, [(0, 0), (lags, 0)])[sign, lags + sign - np.arange(lags)]

    lanes = in_lanes(np.c_[gains.real, gains.imag].ravel())
    band = ungerboeck.gram(lanes, overlaps, 3.0, span, len(axes))
    np.testing.assert_allclose(band, in_lanes(3 * band_of(whole.real)), atol=1e-3)

    covariance, sums = rng.normal(size=whole.shape), np.zeros(overlaps.shape, complex)
    covariance += covariance.T
    band = in_lanes(band_of(covariance))
    pulls = ungerboeck.uncertainty(band, lanes, overlaps, len(axes), RUN_UP, sums)
    own = slice(RUN_UP * rows, count - RUN_UP * rows)
    expected = (whole * covariance).sum(axis=1).reshape(count, -1).sum(axis=1)
    np.testing.assert_allclose(
        (pulls[:, 5].reshape(-1, 2) @ [1, 1j])[own], expected[own], atol=1e-3
    )

    # Each pair counts where its later symbol is a lane's own.
    errors = (products * covariance).reshape(count, len(axes), count, -1).sum(axis=(1, 3))
    counted = np.isin(np.maximum.outer(*[np.arange(count)] * 2), np.arange(count)[own])
    expected = np.zeros_like(sums)
    np.add.at(expected, (row[:, None], row, later), 16 * errors * counted)
    np.testing.assert_allclose(sums, expected, atol=0.02)
