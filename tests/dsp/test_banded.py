import numpy as np
import pytest

from apnc.dsp import banded
from apnc.dsp.vectors import FLOAT_LANES


def as_band(matrices, reach):
    """From [lane, row, column]."""
    row = np.arange(matrices.shape[1])[:, None]
    padded = np.pad(matrices, [(0, 0), (0, 0), (reach, 0)])
    return padded[:, row, row + reach - np.arange(reach + 1)].transpose(1, 2, 0)


@pytest.mark.parametrize("rows", [1, 7, 100])
@pytest.mark.parametrize("reach", [0, 1, 2, 15, 40])
def test_it_agrees_with_a_dense_inverse(rows, reach):
    rng, shape = np.random.default_rng([rows, reach]), (rows, FLOAT_LANES)
    root = np.triu(np.tril(rng.normal(size=(FLOAT_LANES, rows, rows))), -reach) / np.sqrt(reach + 1)
    matrices, loads, right = root @ root.mT, rng.uniform(0.5, 2, shape), rng.normal(size=shape)
    band, solution = as_band(matrices, reach).astype("f4", "C"), right.astype("f4")

    banded.solve(band, loads.astype("f4"), solution)

    dense = np.linalg.inv(matrices + loads.T[..., None] * np.eye(rows))
    np.testing.assert_allclose(solution, np.einsum("lij,jl->il", dense, right), atol=1e-5)
    np.testing.assert_allclose(band, as_band(dense, reach), atol=1e-5)
