import numpy as np
import pytest

from apnc.proto.settings import Settings
from support.uplink import receive, stream


@pytest.mark.parametrize("channel", [{}, {"sample_rate_hz": 6e6}, {"antennas": 2}], ids=str)
@pytest.mark.parametrize(
    ("first", "symbols"), [(10, 12), (300, 1), (300, 50), (700, 100), (1040, 30)]
)
def test_a_click_is_erased_and_counted_in_its_own_burst(first, symbols, channel):
    settings = Settings(esn0_db=12, **channel)
    sent, samples = stream(settings, 3)
    rate = round(settings.samples_per_symbol)
    click = samples[round(sent[1].sample("A")) + first * rate :][: symbols * rate]
    click += np.random.default_rng(1).normal(0, 100, (*click.shape, 2)) @ [1, 1j]
    bursts = receive(samples, settings)
    assert [burst.block for burst in bursts] == [each.block for each in sent]
    assert [bool(burst.interference) for burst in bursts] == [False, True, False]
    # The matched filter spreads it, and so a little more is erased.
    assert symbols <= bursts[1].interference.erased_samples / rate <= symbols + 6
