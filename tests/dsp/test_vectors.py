import numba
import numpy as np

from apnc.dsp.vectors import FLOAT_LANES, exp, load, log, store, transpose


@numba.njit(fastmath=True)
def each_function(x, exps, logs):
    for n in range(0, len(x), FLOAT_LANES):
        store(exps, n, exp(load(x, n)))
        store(logs, n, log(load(exps, n)))


def test_exp_and_log_are_as_exact_as_they_say():
    x = np.linspace(-87, 87, 16_000, dtype=np.float32)
    exps, logs = np.empty_like(x), np.empty_like(x)
    each_function(x, exps, logs)
    np.testing.assert_allclose(exps, np.exp(x.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(logs, np.log(exps.astype(float)), atol=1e-5)


def test_a_block_is_transposed():
    source = np.arange(200, dtype=np.float32).reshape(10, 20)
    target = np.zeros((8, 11), np.float32)
    numba.njit(lambda a, b: transpose(a, 23, 20, b, 2, 11))(source, target)
    np.testing.assert_array_equal(target, np.pad(source[1:9, 3:11].T, [(0, 0), (2, 1)]))
