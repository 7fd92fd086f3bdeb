"""What the receiver says of timing, gain, carrier and noise, against the truth and the bound."""

import numpy as np
import pytest
from scipy import stats

from apnc.dsp.pulse import timing_bound
from support.uplink import exchange

# Any other count of iterations turns the fast path off.
BOTH_PATHS = pytest.mark.parametrize("path", [{}, {"iterations": 21}], ids=["fast", "full"])


def test_misalignment_error_is_within_half_a_decibel_of_the_bound():
    count = 4000  # for an interval of ±0.25 dB
    errors = [burst.tau - sent.trial.truth.tau for sent, burst in exchange(count, esn0_db=10)]
    excess_db = 10 * np.log10(np.mean(np.square(errors)) / (2 * timing_bound(10, 51, 1)))
    lowest_db = 10 * np.log10(stats.chi2.ppf(0.001, count) / count)
    assert lowest_db < excess_db < 0.5


@BOTH_PATHS
def test_each_node_is_measured(path):
    offsets = {"carrier_offset_a_hz": 8300, "carrier_offset_b_hz": 7600}
    results = exchange(60, esn0_db=12, gain_b_db=-5, sample_rate_hz=2.4e6, **offsets, **path)
    for node, esn0_db in {"A": 12, "B": 7}.items():
        for sent, burst in results:
            truth, arrival = sent.trial.truth.arrivals[node], burst.arrivals[node]
            turn = np.exp(2j * np.pi * truth.carrier_hz * sent.lead_samples / 2.4e6)
            assert arrival.sample == pytest.approx(sent.sample(node), abs=0.25)
            assert arrival.carrier_hz == pytest.approx(truth.carrier_hz, abs=40)
            assert abs(arrival.gain - truth.gain * turn) < 0.12
        mean_db = np.mean([burst.arrivals[node].esn0_db for _, burst in results])
        assert mean_db == pytest.approx(esn0_db, abs=0.3)


@BOTH_PATHS
@pytest.mark.parametrize("esn0_db", [3, 200])
@pytest.mark.parametrize("node", "AB")
def test_a_lone_node_has_no_ghost(node, esn0_db, path):
    for _, burst in exchange(30, nodes=node, esn0_db=esn0_db, **path):
        assert (list(burst.arrivals), burst.nodes, burst.tau) == ([node], node, None)
