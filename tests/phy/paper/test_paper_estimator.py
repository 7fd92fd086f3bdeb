"""The timing estimators on noiseless preambles, and against their equations."""

import numpy as np
import pytest

from apnc.dsp.pulse import raised_cosine
from apnc.phy.burst_window import Window
from apnc.phy.layout import Layout
from apnc.phy.paper.estimator import TimingEstimator
from apnc.proto.settings import Settings

GAINS = {"A": 0.3 - 0.9j, "B": -0.7 + 0.1j}


def preambles(layout, times):
    """The matched filter's output, (6)."""
    instants = np.arange(2 * (layout.preamble_symbols + 80))[:, None] / 2
    return sum(
        GAINS[node]
        * raised_cosine(instants - time - np.arange(layout.preamble_symbols), layout.rolloff)
        @ layout.preambles[node]
        for node, time in times.items()
    ).astype(np.complex64)


@pytest.mark.parametrize("rate", [1, 2])
@pytest.mark.parametrize(("length", "guard", "lags"), [(31, 10, 4), (32, 10, 2), (127, 42, 16)])
@pytest.mark.parametrize("tau", [0, 0.37, -0.5, 3.2])
def test_it_finds_both_times_and_gains(rate, length, guard, lags, tau):
    layout = Layout(Settings(sequence_length=length, cyclic_guard=guard))
    times = {"A": 40.21 + tau, "B": 40.21}
    window = Window(preambles(layout, times))
    estimator = TimingEstimator(layout, rate, lags)
    for node, time in times.items():
        gain = GAINS[node] / window.scale
        for given, near in ((None, time + 0.4), (gain, time - 0.4)):
            path = estimator.estimate(window, node, near, given)
            assert path.time == pytest.approx(time, abs=2e-3)
            assert path.gain == pytest.approx(gain, abs=3e-3)


@pytest.mark.parametrize("rate", [1, 2])
def test_it_minimises_the_papers_metric(rate):
    layout, rng = Layout(Settings()), np.random.default_rng(3)
    clean = preambles(layout, {"A": 40.1, "B": 40.4})
    noise = np.convolve(rng.normal(size=(len(clean), 2)) @ [1, 1j], [0.6, 0.6], "same")
    window = Window((clean + noise).astype(np.complex64))
    gain, sequence = GAINS["A"] / window.scale, layout.preambles["A"][10:41]
    lags = 40 + np.arange(-3, 5) / rate
    heard = [np.vdot(sequence, window.samples[round(2 * (m + 10)) :: 2][:31]) for m in lags]
    inverse = np.linalg.inv(raised_cosine(lags[:, None] - lags, 1))  # (20)

    times = np.arange(39.5, 40.5, 1e-4)
    errors = heard - 31 * gain * raised_cosine(lags - times[:, None], 1)  # (11) and (24)
    best = times[np.sum(errors.conj() * (errors @ inverse), axis=1).real.argmin()]
    assert abs(best - 40.1) > 3e-3
    found = TimingEstimator(layout, rate, 4).estimate(window, "A", 40.1, gain)
    assert found.time == pytest.approx(best, abs=1e-3)
