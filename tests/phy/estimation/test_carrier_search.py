import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from apnc.dsp.fft import plan
from apnc.phy.estimation import carrier_search
from apnc.phy.sync.carriers import MAX_CARRIER, CarrierMemory
from apnc.proto.settings import Settings
from support.uplink import detections, stream

CARRIERS = np.array([0.061, 0.04])


@pytest.fixture(scope="module")
def windows():
    a_hz, b_hz = CARRIERS * 1e6
    settings = Settings(esn0_db=6, carrier_offset_a_hz=a_hz, carrier_offset_b_hz=b_hz)
    return detections(settings, stream(settings, 5)[1]).windows


@pytest.fixture(scope="module")
def rows(windows):
    """Two bursts, as if two antennas had heard them. Each begins at sample 100."""
    return np.array([windows.stream[0, peak - 100 :][:2300] for peak in windows.peaks[:2]])


def test_each_nodes_carrier_comes_first(windows):
    search = carrier_search.CarrierSearch(CarrierMemory(2))
    for n in range(len(windows)):
        np.testing.assert_allclose(search.carriers(0, windows[n : n + 1]), CARRIERS, atol=1e-4)


def test_the_periodograms_are_numpys(windows, rows):
    preambles = np.array([windows.layout.preambles[node] for node in "AB"])
    parts = sliding_window_view(rows[:, 100 - 28 :], 101, axis=1)[:, :57, ::2]
    energies = np.abs(np.fft.fft(parts * preambles[:, None, None].conj(), 256)) ** 2
    bins = np.arange(-int(MAX_CARRIER * 256) - 1, int(MAX_CARRIER * 256) + 2)
    power = 51 * np.mean(np.abs(rows[:, 100:202]) ** 2)
    found = carrier_search._periodograms(rows, 100, 28, preambles, plan(256))
    np.testing.assert_allclose(found, energies.sum(axis=1).max(axis=1)[:, bins] / power, rtol=1e-3)


def test_the_squared_spectrum_is_numpys(rows):
    count, data = 1000, rows[:, 202:][:, :2016].copy()
    data[:, 500:520] *= 1000
    found = carrier_search._squared_spectrum(data, 0, count, plan(1024))
    data /= np.maximum(abs(data), np.sqrt(11) * np.exp(np.mean(np.log(abs(data)))))
    middle, halves = int(2 * MAX_CARRIER * 1024), []
    for half, own in enumerate([data, data[:, 8:]]):
        squares = [own[:, : 2 * count] * own[:, lag:][:, : 2 * count] for lag in (0, 2, 4, 6)]
        spectra = np.fft.fft(np.reshape(squares, (-1, count, 2)), 2048, axis=1)
        powers = np.abs(spectra[:, 2 * np.arange(-middle, middle + 1) + half]) ** 2
        halves.append(np.maximum(powers / powers.mean(axis=1, keepdims=True) - 3, 0).sum((0, 2)))
    np.testing.assert_allclose(found, np.ravel(halves, "F"), rtol=2e-3, atol=0.02)
