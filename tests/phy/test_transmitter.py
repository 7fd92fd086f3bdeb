import json
from pathlib import Path

import numpy as np
import pytest

from apnc.dsp.pulse import curvature, raised_cosine, root_raised_cosine
from apnc.phy.layout import Layout
from apnc.phy.sequences import preamble, zadoff_chu
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings

VECTORS = json.loads((Path(__file__).parents[1] / "data" / "bursts.json").read_text())


@pytest.mark.parametrize("station", "ABR")
def test_bits_match_the_known_answers(station):
    vector, layout = VECTORS[station], Layout(Settings())
    block = bytes.fromhex(vector["block"])
    assert np.packbits(layout.coded_bits(block)).tobytes().hex() == vector["coded"]
    data = layout.symbols(station, block)[51:]
    assert set(data) == {1, -1}
    assert np.packbits(data.real < 0).tobytes().hex() == vector["scrambled"]


def test_preambles_follow_the_air_interface():
    n = np.arange(31)
    z = np.exp(-1j * np.pi * n * (n + 1) / 31)
    for station, sequence in {"A": z[(n - 15) % 31], "B": z, "R": z.conj()}.items():
        expected = np.concatenate([sequence[-10:], sequence, sequence[:10]])
        np.testing.assert_allclose(preamble(station, 31, 10), expected, atol=1e-6)


@pytest.mark.parametrize("length", [15, 31, 64, 127])
def test_a_sequence_is_orthogonal_to_its_cyclic_shifts(length):
    spectrum = np.abs(np.fft.fft(zadoff_chu("B", length))) ** 2
    np.testing.assert_allclose(spectrum, length, rtol=1e-4)


@pytest.mark.parametrize("rolloff", [0.1, 0.25, 0.35, 0.5, 1])
def test_pulses_match_their_spectra(rolloff):
    f = np.linspace(0, 1, 20001)
    edge = np.clip((f - (1 - rolloff) / 2) / rolloff, 0, 1)
    root, times = np.cos(np.pi / 2 * edge), np.array([0, 0.25, 0.5, 1, 1.3, 0.25 / rolloff])
    waves = np.cos(2 * np.pi * np.outer(times, f))
    np.testing.assert_allclose(
        root_raised_cosine(times, rolloff), 2 * np.trapezoid(root * waves, f), atol=1e-6
    )
    np.testing.assert_allclose(
        raised_cosine(times, rolloff), 2 * np.trapezoid(root**2 * waves, f), atol=1e-6
    )
    bend = 2 * np.trapezoid((2 * np.pi * f * root) ** 2, f)
    assert curvature(rolloff) == pytest.approx(bend, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "delay", "carrier_hz", "ppm"),
    [(2e6, 0.3, 0, 0), (2e6, 0, 0, 0), (2.4e6, 1.7, 9e3, 50)],
)
def test_a_burst_is_the_sum_of_its_pulses(rate, delay, carrier_hz, ppm):
    settings, block = Settings(sample_rate_hz=rate), Block.from_node("A", 5, bytes(range(56)))
    transmitter = Transmitter(settings, "A")
    samples = transmitter.burst(block, delay_samples=delay, carrier_hz=carrier_hz, clock_ppm=ppm)
    n = np.arange(len(samples))
    time = (n - transmitter.lead_samples - delay) / settings.samples_per_symbol * (1 + ppm * 1e-6)
    pulses = root_raised_cosine(time[:, None] - np.arange(1075), 1)
    exact = (
        pulses @ Layout(settings).symbols("A", block) * np.exp(2j * np.pi * carrier_hz * n / rate)
    )
    assert np.mean(np.abs(samples - exact) ** 2) < 1e-4
    assert np.mean(np.abs(samples[40:-40]) ** 2) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"code": "none:64"}, "tags and CRC"), ({"code": "none:513", "modulation": "qpsk"}, "even")],
)
def test_a_code_that_cannot_carry_a_burst_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Transmitter(Settings(**settings), "A")


def test_a_block_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match="64 bytes, not 63"):
        Transmitter(Settings(), "A").burst(bytes(63))
