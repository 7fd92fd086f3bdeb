"""The intervals are checked by what they promise: how often they hold the true value."""

import numpy as np
import pytest

from apnc.lab.montecarlo.tally import Ratio, binomial

REPEATS = 400


def coverage(draw, truth, interval=Ratio.rate):
    rng = np.random.default_rng(1)
    estimates = [interval(Ratio.of(draw(rng))) for _ in range(REPEATS)]
    return np.mean([each.low <= truth <= each.high for each in estimates])


def counts(errors, chances):
    return [(each, chances) for each in errors]


def test_binomial_matches_the_published_table():
    assert binomial(0.5, 10)[1:] == pytest.approx((0.1871, 0.8129), abs=1e-4)
    assert binomial(0, 100)[1:] == pytest.approx((0, 0.0362), abs=1e-4)


def test_independent_packets():
    assert 0.93 < coverage(lambda rng: counts(rng.random(500) < 0.1, 1), 0.1) < 0.995


def test_symbols_that_fail_together():
    def draw(rng):
        return counts(rng.binomial(1000, 0.2 * (rng.random(500) < 0.1)), 1000)

    def as_if_independent(ratio):
        return binomial(ratio.errors / ratio.chances, ratio.chances)

    assert 0.92 < coverage(draw, 0.02) < 0.985
    assert coverage(draw, 0.02, as_if_independent) < 0.3


def test_packets_that_fail_in_a_row():
    def draw(rng):
        outages = np.convolve(rng.random(2003) < 0.03, np.ones(4), "valid") > 0
        return counts(outages, 1)

    assert 0.9 < coverage(draw, 1 - 0.97**4) < 0.985


def test_a_mean_of_squared_errors():
    assert 0.92 < coverage(lambda rng: counts(rng.normal(size=500) ** 2, 1), 1, Ratio.mean) < 0.985


def test_no_errors_bound_the_bursts_and_not_the_symbols():
    assert Ratio.of(counts([0] * 100, 1024)).rate() == binomial(0, 100)
    assert Ratio.of(counts([1] * 100, 1)).rate() == binomial(1, 100)


def test_batches_add_up():
    table = counts(np.random.default_rng(1).integers(5, size=60), 8)
    assert Ratio.of(table[:20]) + Ratio.of(table[20:]) == Ratio.of(table)
