import numpy as np
import pytest

from apnc.phy.estimation import tracking
from apnc.phy.estimation.tracking import DRIFTING, KNOT_SYMBOLS, Freedom

COUNT, WIDTH, STARTS = 1000, 1104, np.array([21, 23])


def complex_rows(planes):
    return np.array(
        [[1, 1j] @ row[:, n : n + COUNT] for row, n in zip(planes, STARTS, strict=True)]
    )


def test_the_gains_are_a_turn_times_straight_lines_between_knots():
    rng, k = np.random.default_rng(1), np.arange(COUNT)
    gains, carriers = np.array([1 + 1j, -0.5j]), np.array([0.01, -0.13])
    wander = 0.3 * rng.normal(size=(2, 32, 2)) @ [1, 1j]
    planes, peak = tracking.gain_planes(gains, carriers, wander, STARTS, COUNT, WIDTH)
    middles = KNOT_SYMBOLS * np.arange(32) + (KNOT_SYMBOLS - 1) / 2
    lines = np.array([np.interp(k, middles, np.exp(row)) for row in wander])
    expected = gains[:, None] * np.exp(2j * np.pi * np.outer(carriers, k)) * lines
    np.testing.assert_allclose(complex_rows(planes), expected, atol=1e-5)
    assert np.count_nonzero(planes.any(axis=1)) == 2 * COUNT
    assert peak == pytest.approx(np.max(np.abs(gains[:, None] * np.exp(wander)) ** 2))


@pytest.mark.parametrize(("freedom", "swing"), [(Freedom.CARRIER, 0.0), (Freedom.WANDER, 0.3)])
def test_refits_find_the_gains_that_the_samples_tell(freedom, swing):
    k, samples = np.arange(COUNT), np.zeros((2, 2, WIDTH), np.float32)
    phases = 2 * np.pi * np.outer([1e-4, -5e-5], k) + swing * np.sin(k / 150)
    truth = np.array([[1.1], [0.8j]]) * np.exp(1j * phases)
    for row, start, values in zip(samples, STARTS, truth, strict=True):
        row[:, start : start + COUNT] = values.real, values.imag
    state = np.array([1, 0.9j + 0.1]), np.zeros(2), np.zeros((2, 32), complex)
    for _ in range(6):
        planes, _ = tracking.gain_planes(*state, STARTS, COUNT, WIDTH)
        drift = tracking.refit(
            samples, planes, STARTS, COUNT, WIDTH, 0.01, freedom.value, state[1], *state
        )
    np.testing.assert_allclose(complex_rows(planes), truth, atol=1e-3 + swing / 3)  # at the ends
    assert (drift > DRIFTING) == (swing > 0)
