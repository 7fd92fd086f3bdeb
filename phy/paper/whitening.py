"""The paper's whitening transformation: Σ = UᵀU by Cholesky, and then U⁻ᵀ on the left.

Appendix B holds Σ to be positive definite, but it is singular at tau = 0, and numerically so at
small roll-offs. So its diagonal is loaded. For symbols of one magnitude that adds a constant to
the untruncated metric, and changes no decision.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpbtrf, dtbtrs  # pyright: ignore[reportAttributeAccessIssue]

from ...dsp.arrays import Complexes, Reals

LOADING = 1e-3


class Whitener:
    """Factors a banded covariance, given as `rows[i, l]` = Σ(i, i + l). `taps[i, l]` = U(i, i + l).

    >>> Whitener(np.array([[1, 0.6], [1, 0]])).taps.round(2).tolist()
    [[1.0, 0.6], [0.8, 0.0]]
    """

    def __init__(self, rows: Reals) -> None:
        self.loading = LOADING
        while True:  # ends, since enough loading makes any matrix diagonally dominant
            loaded = rows.copy()
            loaded[:, 0] += self.loading
            # Transposed, the rows are LAPACK's lower band, and its factor is Uᵀ.
            factor, failed = dpbtrf(loaded.T, lower=1, overwrite_ab=1)
            if not failed:
                break
            self.loading *= 10
        self.taps: Reals = factor.T

    def __call__(self, values: NDArray) -> Complexes:
        """U⁻ᵀ times a vector, or times each column of a matrix."""
        parts = np.ascontiguousarray(values, np.complex128).reshape(len(values), -1).view(float)
        solved, _ = dtbtrs(self.taps.T, parts, uplo="L")
        return np.ascontiguousarray(solved).view(np.complex128).reshape(values.shape)
