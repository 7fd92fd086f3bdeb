"""The faults of a bench, measured from the emulator's samples alone."""

import numpy as np
import pytest

from apnc.channel.emulator import Emulator
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk, superposed

QUIET = Settings(esn0_db=200, seed=1, turnaround_ms=8)
START = QUIET.turnaround_samples
PULSE = Chunk(START + 1000, np.hanning(41).astype(np.complex64))


def play(settings, sent, count):
    """The chunks that each station hears."""
    emulator, heard = Emulator(settings), {station: [] for station in "ABR"}
    while emulator.now < count:
        for station, chunk in emulator.advance().items():
            heard[station].append(chunk)
            samples = superposed(sent.get(station, []), chunk.start + START, chunk.end + START)
            emulator.transmit(station, Chunk(chunk.start + START, samples))
    return heard


@pytest.mark.parametrize(
    ("sender", "expected"),
    [
        ("A", {"A": (30, 2000 + 600), "B": (10, 2000 + 40_000 + 1.6), "R": (0, 2000 + 100 + 6.6)}),
        ("R", {"A": (0, 9000 + 600 + 4.9), "B": (0, 9000 + 40_000 + 2.6), "R": (30, 9000 + 100)}),
    ],
)
def test_everyone_hears_a_sender_at_the_set_gain_and_after_both_latencies(sender, expected):
    tx = {"tx_latency_a_ms": 1, "tx_latency_relay_ms": 4.5}
    rx = {"rx_latency_a_ms": 0.3, "rx_latency_b_ms": 20, "rx_latency_relay_ms": 0.05}
    settings = QUIET.replace(leakage_db=30, crosstalk_db=10, **tx, **rx)
    for station, chunks in play(settings, {sender: [PULSE]}, 70_000).items():
        power = np.abs(superposed(chunks, 0, 70_000)) ** 2
        gain_db = 10 * np.log10(power.sum() / np.sum(np.abs(PULSE.samples) ** 2))
        delay = np.average(np.arange(len(power)), weights=power) - PULSE.start - 20
        assert (gain_db, delay) == pytest.approx(expected[station], abs=0.05)


def test_leakage_clips_the_converter():
    heard = play(QUIET.replace(leakage_db=30, adc_bits=12), {"A": [PULSE]}, 20_000)["A"]
    assert np.abs(superposed(heard, 0, 20_000).view("f4")).max() == pytest.approx(3, abs=0.01)


def test_carrier_leak_is_a_tone_at_the_senders_carrier():
    settings = QUIET.replace(carrier_leak_db=-20, carrier_offset_a_hz=-10e3)
    heard = superposed(play(settings, {}, 20_000)["A"], 0, 20_000)
    assert abs(np.fft.fft(heard, norm="forward")[100]) == pytest.approx(0.1, rel=0.01)


def test_late_writes_and_overruns_lose_whole_buffers_at_their_rates():
    settings = QUIET.replace(buffer_samples=1000, late_write_rate_hz=200, overrun_rate_hz=100)
    steady = Chunk(START, np.ones(1_000_000, np.complex64))
    heard = play(settings.replace(leakage_db=0), {"A": [steady]}, steady.end - 1000)
    assert {chunk.end % 1000 for chunk in heard["B"]} == {0}
    overruns = sum(len(chunk.samples) == 1 for chunk in heard["B"])
    assert overruns == pytest.approx(50, abs=21)  # three standard deviations, here and below
    whole = [chunk.samples for chunk in heard["A"][16:] if len(chunk.samples) == 1000]
    assert np.mean([abs(each[500]) < 0.5 for each in whole]) == pytest.approx(0.1, abs=0.03)
