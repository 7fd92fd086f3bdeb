import numpy as np
import pytest

from apnc.proto.settings import Settings
from support.uplink import receive, stream


@pytest.mark.parametrize("channel", [{}, {"multipath": "0:0/2.5:-3", "antennas": 2}], ids=str)
@pytest.mark.parametrize(
    "steps", [{300: -20}, {500: 20}, {80: -25}, {200: -20, 700: 20}, {250: -12, 600: -12}], ids=str
)
def test_steps_are_followed_and_reported_in_their_own_burst(steps, channel):
    """`steps` has the dB by symbol."""
    settings = Settings(esn0_db=10, **channel)
    sent, samples = stream(settings, 10)  # by the ninth, the DC blocker has settled
    for symbol, step_db in steps.items():
        samples[round(sent[8].sample("A")) + 2 * symbol :] *= 10 ** (step_db / 20)
    bursts = receive(samples, settings)
    assert [burst.block for burst in bursts] == [each.block for each in sent]
    assert [bool(burst.interference) for burst in bursts] == [False] * 8 + [True, False]
    # The power of n Gaussian symbols is known to 4.34 / √n dB. This allows 3 times that.
    weights = 1 / np.diff([0, *steps, 1075])
    tolerances = 3 * 4.34 * np.sqrt(weights[:-1] + weights[1:])
    errors = np.subtract(bursts[8].interference.gain_steps_db, list(steps.values()))
    assert np.all(np.abs(errors) < tolerances)
