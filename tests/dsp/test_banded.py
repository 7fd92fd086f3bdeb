import numpy as np
import pytest

from apnc.dsp import banded
from apnc.dsp.vectors import FLOAT_LANES


@pytest.mark.parametrize("rows", [1, 7, 150])
@pytest.mark.parametrize("reach", [0, 1, 15, 16, 31, 32, 70])
def test_it_agrees_with_a_dense_inverse(rows, reach):
    rng = np.random.default_rng([rows, reach])
    root = np.triu(np.tril(rng.normal(size=(rows, rows))), -reach) / np.sqrt(reach + 1)
    matrix, loads, right = root @ root.T, rng.uniform(0.5, 2, rows), rng.normal(size=rows)
    width = (reach // FLOAT_LANES + 1) * FLOAT_LANES
    row = np.arange(rows)[:, None]
    band = np.pad(matrix, [(0, 0), (0, width)])[row, row + np.arange(width)]

    solution, inverse = banded.solve(*(each.astype("f4") for each in (band, loads, right)), reach)

    dense, offsets = np.linalg.inv(matrix + np.diag(loads)), np.arange(-width, width)
    within = np.pad(dense, [(0, 0), (width, width)])[row, row + width + offsets]
    assert solution == pytest.approx(dense @ right, abs=1e-5)
    assert inverse == pytest.approx(within * (abs(offsets) <= reach), abs=1e-5)
