import numba
import numpy as np
import pytest

from apnc.dsp.fft import plan, transform
from apnc.dsp.vectors import FLOAT_LANES

call = numba.njit(lambda real, imag, twiddles: transform(real, imag, twiddles))


@pytest.mark.parametrize("size", [2, 8, 1024])
def test_each_lane_is_numpys_transform(size):
    real, imag = np.random.default_rng(1).normal(size=(2, size * FLOAT_LANES)).astype(np.float32)
    expected = np.fft.fft((real + 1j * imag).reshape(size, -1), axis=0)
    call(real, imag, plan(size).twiddles)
    found = (real + 1j * imag)[plan(size).places[:, None] + np.arange(FLOAT_LANES)]
    np.testing.assert_allclose(found, expected, atol=1e-4)
