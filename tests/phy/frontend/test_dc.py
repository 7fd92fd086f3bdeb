"""The DC estimate beside loud bursts, blanks and changes of gain."""

import numpy as np
import pytest

from apnc.phy.frontend.chain import FrontEnd
from apnc.phy.frontend.dc import DcBlocker
from apnc.phy.layout import Layout
from apnc.proto.settings import Settings


def noise(count, seed=1):
    return (np.random.default_rng(seed).standard_normal(2 * count, "f4") * 0.5**0.5).view("c8")


def errors(signal, dc):
    """Of the estimate, at each sample."""
    heard = (signal + dc).astype(np.complex64)
    return np.abs(DcBlocker(2.0, heard[:2048]).remove(heard[:0], heard) - signal)


@pytest.mark.parametrize("loud", [2200, 22_000])
def test_bursts_60_db_louder_do_not_move_it(loud):
    signal, is_loud = noise(200_000), np.arange(200_000) % (2 * loud + 200) > loud + 200
    signal[is_loud] *= 1000
    assert errors(signal, 0.5 - 0.2j).max() < 0.12  # four standard deviations of a block's mean


@pytest.mark.parametrize("fall", [300, 1500, 3000, 9000])
def test_a_fall_of_30_db_near_the_start_leaves_no_false_offset(fall):
    signal = noise(60_000, seed=fall)
    signal[:fall] *= 31.6
    assert errors(signal, 0)[fall:].max() < 0.12


def test_a_step_in_the_offset_is_followed_though_half_the_samples_are_blank():
    signal, times = noise(150_000), np.arange(150_000)
    signal[times % 4608 > 2390] = complex(np.nan, np.nan)
    assert np.nanmax(errors(signal, 2.0 * (times > 20_000))[100_000:]) < 0.05


@pytest.mark.parametrize(("dc", "tones"), [(3, []), (0, [0.15])])
def test_blanks_in_an_offset_or_a_tone_do_not_pass_for_further_tones(dc, tones):
    times = np.arange(1_200_000)
    heard = 0.3 * noise(len(times)) + dc + sum(np.exp(1j * np.pi * f * times) for f in tones)
    heard[times % 4608 > 2390] = complex(np.nan, np.nan)
    front = FrontEnd(Settings(), Layout(Settings()), 0, 1)
    found = [tone.frequency for tone in front.feed(heard.astype(np.complex64)).tones]
    assert found == pytest.approx(tones * len(found), abs=1e-3)
    assert len(found) >= 5 * len(tones)
