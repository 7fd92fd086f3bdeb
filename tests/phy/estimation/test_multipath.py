"""What is reported of an echoing channel, against the emulator's truth.

A burst that decodes as one path reports only that, and is left out.
"""

import numpy as np
import pytest
from scipy import stats

from apnc.dsp.pulse import raised_cosine
from support.uplink import exchange

COUNT, ESN0_DB = 25, 8
CHANNELS = {
    "steady": {"multipath": "0:0/1.5:-1/6.2:-2"},
    "two antennas": {"multipath": "COST207-BU", "antennas": 2},
    "4 MS/s": {"multipath": "0:-2/4.3:0", "sample_rate_hz": 4e6},
}


@pytest.fixture(scope="module", params=CHANNELS)
def arrivals(request):
    """Samples a symbol; and for each arrival, the estimate, the truth, its first tap and N0."""
    channel = CHANNELS[request.param]
    found = [
        (
            burst.arrivals[node],
            sent.trial.truth.arrivals[node],
            sent.sample(node),
            sent.trial.truth.n0,
        )
        for sent, burst in exchange(COUNT, esn0_db=ESN0_DB, **channel)
        if burst and burst.nodes == "AB" and len(burst.arrivals["A"].taps) > 1
        for node in "AB"
    ]
    assert len(found) >= COUNT
    return channel.get("sample_rate_hz", 2e6) / 1e6, found


def energy(gains, symbols):
    """Of paths at these times, after the matched filter. `gains` is [path, antenna]."""
    return np.vdot(gains, raised_cosine(symbols[:, None] - symbols, 1.0) @ gains).real


def test_the_taps_are_the_true_impulse_response(arrivals):
    rate, found = arrivals
    errors = []
    for arrival, truth, first, n0 in found:
        places = (arrival.taps_sample - first) / rate + np.arange(len(arrival.taps)) / 2
        difference = np.r_[arrival.taps, -truth.gains[:, 0]]
        errors.append(energy(difference, np.r_[places, truth.delays / rate]) / n0)
    # Least squares on the 51 known symbols alone would leave N0 / 51 for each tap.
    assert np.mean(errors) < np.mean([len(arrival.taps) for arrival, *_ in found]) / 51


def test_esn0_is_that_of_all_paths_and_antennas(arrivals):
    rate, found = arrivals
    errors = [
        arrival.esn0_db - 10 * np.log10(energy(truth.gains, truth.delays / rate) / n0)
        for arrival, truth, _, n0 in found
    ]
    low, high = stats.t.interval(0.99, COUNT - 1, np.mean(errors), np.std(errors) / COUNT**0.5)
    assert -2 < low < high < 0.5  # the taps' own errors count as noise


def test_the_arrival_is_the_strongest_path(arrivals):
    rate, found = arrivals
    grid = np.arange(-2, 12, 0.02)
    for arrival, truth, first, _ in found:
        heard = raised_cosine(grid[:, None] - truth.delays / rate, 1.0) @ truth.gains
        powers = np.sum(np.abs(heard) ** 2, axis=1)
        assert np.interp((arrival.sample - first) / rate, grid, powers) > 0.5 * powers.max()
