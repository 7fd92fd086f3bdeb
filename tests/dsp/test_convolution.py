import numpy as np

from apnc.dsp.convolution import correlations, filtered, polyphase_planes
from apnc.dsp.lanes import spread


def planes(values):
    return np.stack([values.real, values.imag], axis=1).astype(np.float32)


def normal(seed, *shape):
    return (np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


def test_the_filter_matches_its_sum():
    base, source, taps = normal(1, 2, 80), normal(2, 3, 80), normal(3, 2, 3, 5)
    expected = base.copy()
    for n in range(5):
        expected[:, 16:64] += taps[..., n] @ source[:, 13 + n : 61 + n]
    found = filtered(planes(base), planes(source), taps, -3, 16, 64)
    np.testing.assert_allclose(found, planes(expected), atol=1e-4)


def test_the_correlations_match_their_sums():
    own, other = normal(1, 2, 80), normal(2, 3, 80)
    expected = [own[:, 16:48].conj() @ other[:, 14 + n : 46 + n].T for n in range(4)]
    found = correlations(planes(own), planes(other), -2, 4, 16, 48)
    np.testing.assert_allclose(found, np.stack(expected, axis=2), atol=1e-4)


def test_samples_outside_the_window_are_zero():
    rows, scales = normal(1, 2, 90), np.array([2.0, 4.0])
    padded = np.pad(rows[:, 10:61] / scales[:, None], [(0, 0), (7, 6)])
    expected = padded.reshape(2, 32, 2).swapaxes(1, 2).reshape(4, 32)
    np.testing.assert_allclose(polyphase_planes(rows, 10, 61, 3, scales, 32), planes(expected))


def test_each_lane_gets_its_share_and_both_run_ups():
    values = np.arange(2 * 2 * 300, dtype=np.float32).reshape(2, 2, 300)
    steps = 21 - 4 + np.arange(24)[:, None] + 16 * np.arange(16)
    expected = values[:, 0, steps].swapaxes(0, 1).reshape(-1, 16)
    np.testing.assert_array_equal(spread(values, 1, 21, 16, 4), expected)
