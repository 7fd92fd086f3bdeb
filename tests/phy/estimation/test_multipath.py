"""What is reported of an echoing channel, against the emulator's truth and plain numpy.

A burst that decodes as one path reports only that, and is left out.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from apnc.dsp.pulse import raised_cosine
from apnc.phy.estimation import multipath
from apnc.proto.settings import Settings
from support.uplink import detections, exchange, stream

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


def plain_columns(window, carriers, first, rolloff):
    """[station and tap, sample of the window]: each preamble through each of 53 taps."""
    symbols = np.arange(window.layout.preamble_symbols)
    lags = np.arange(window.length)[:400, None] - first - 2 * symbols
    sent = [
        window.layout.preambles[station] * np.exp(2j * np.pi * carrier * symbols)
        for station, carrier in zip(window.stations, carriers, strict=True)
    ]
    return np.array([raised_cosine((lags - n) / 2, rolloff) @ x for x in sent for n in range(53)])


def plain_ridge(gram, matches, chosen, noise):
    loads = np.where(chosen, 1e-3, 2) * gram.diagonal().real.max()
    covariance = np.linalg.inv(gram + np.diag(loads))
    snr = np.mean(np.abs(covariance @ matches) ** 2 / noise, axis=1) + covariance.diagonal().real
    return np.linalg.solve(gram + np.diag(1 / snr), matches)


@pytest.mark.parametrize(("rolloff", "erased"), [(1.0, 0), (1.0, 9), (0.35, 0)])
def test_the_kernels_agree_with_plain_least_squares(rolloff, erased):
    settings = Settings(esn0_db=15, multipath="0:0/0.8:-4/1.6:-6", rolloff=rolloff)
    found = detections(settings, stream(settings, 1)[1])
    window, start = found.windows, replace(found.rough, carrier=np.array([[2e-4, -1e-3]]))
    window = replace(window, stream=window.stream * np.array([[1], [0.5j]], np.complex64))
    window.stream[:, window.peaks[0] + 40 :][:, :erased] = 0
    start.time[:] = start.time.min() - 1  # so that no path is earlier, which would move the span
    window.peaks[:] = window.starts + round(2 * start.time.min())
    choice, taps = multipath.choose_taps(window, start), multipath.fit_taps(window, start).channel

    whitener, heard = multipath._whitening(rolloff).taps, window.samples(0)[:, :400]
    rows = np.r_[plain_columns(window, start.carrier[0], choice.first, rolloff), heard]
    spoilt = np.convolve(heard[0] == 0, np.ones(len(whitener)))[:400] > 0
    white = np.array([np.convolve(row, whitener)[:400] * ~spoilt for row in rows])
    white = white[:, choice.first + 26 - 6 :][:, : 6 + 100]
    columns, samples = white[:-2], white[-2:]
    chosen = [53 * (column // 64) + 52 - column % 64 for column in choice.columns]
    assert len(chosen) >= 4
    for count, column in enumerate(chosen):  # each explains most of what is left, for its price
        sets = [columns[[*chosen[:count], other]].T for other in range(106)]
        rests = [np.sum(abs(samples[0] - a @ np.linalg.lstsq(a, samples[0])[0]) ** 2) for a in sets]
        costs = 2 * 80 * np.log(rests) + 0.08 * abs(np.arange(106) % 53 - 26)
        assert costs[column] < costs.min() + 0.5

    lags = round(2 * taps.time[0, 0]) - choice.first + np.arange(taps.taps.shape[3])
    span = np.r_[lags, 53 + lags]
    gram, matches = columns[span].conj() @ columns[span].T, columns[span].conj() @ samples.T
    expected = plain_ridge(gram, matches, np.isin(span, chosen), taps.noise[0])
    fitted = taps.taps[0].swapaxes(1, 2).reshape(-1, 2)
    np.testing.assert_allclose(fitted, expected, atol=0.01 * abs(expected).max())
