"""A station's search for its own bursts, in a stream that is made here."""

import numpy as np
import pytest

from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.settings import Settings
from apnc.proto.slots import Slots
from apnc.proto.stream import Chunk, superposed
from apnc.radio.loopback import Loopback


class Radio:
    """Sends a burst in every frame, and hears it `latency` later, in noise of power 0.1."""

    def __init__(self, latency, gain_db=20, fault=lambda samples, start: samples, **changes):
        self.latency, self.gain_db, self._fault = latency, gain_db, fault
        self._settings, self._rng = Settings(**changes), np.random.default_rng(1)
        self._transmitter = transmitter = Transmitter(self._settings, "A")
        slots = Slots(transmitter.burst_symbols, self._settings.samples_per_symbol)
        self.loopback = Loopback(self._settings, slots, transmitter.lead_samples)
        self._frame, self._now, self._sent = round(slots.frame_samples), 0, []

    def run(self, seconds):
        """The last frame's leakage alone, and what is left of that frame."""
        for _ in range(round(seconds * self._settings.sample_rate_hz / self._frame)):
            start, self._now = self._now, self._now + self._frame
            leak = superposed(self._sent[-64:], start - self.latency, self._now - self.latency)
            noise = 0.05**0.5 * self._rng.standard_normal(2 * len(leak), "f4").view("c8")
            heard = self._fault(leak * 10 ** (self.gain_db / 20) + noise, start)
            heard.flags.writeable = False
            left = self.loopback.blanked(Chunk(start, heard)).samples
            block = Block.from_node("A", 1, self._rng.bytes(self._transmitter.body_bytes))
            at = self._now + self._settings.turnaround_samples - self._frame
            self._sent.append(Chunk(at, self._transmitter.burst(block)))
            self.loopback.sent(self._sent[-1])
        return leak, left


def with_spikes(samples, start):
    samples[::500] = np.resize([np.nan, np.inf, 3e38], len(samples[::500]))
    return samples


FAULTS = {
    "none": lambda x, start: x,
    "clipped": lambda x, start: x.view("f4").clip(-1, 1).view("c8") + 0.3,
    "DC": lambda x, start: x + 100,
    "another oscillator": lambda x, start: x * np.exp(0.3j * (start + np.arange(len(x)))),
    "I and Q swapped": lambda x, start: 1j * x.conj(),
    "faint scale": lambda x, start: x * np.float32(1e-15),
    "not numbers": with_spikes,
    "two antennas": lambda x, start: np.stack([x, x], axis=1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_the_latency_is_found_to_the_sample(fault):
    radio = Radio(12_345, fault=FAULTS[fault], modulation="qpsk")
    radio.run(0.11)
    assert radio.loopback.latency == 12_345


@pytest.mark.parametrize(
    ("latency", "changes"),
    [
        (0, {}),
        (120_000, {}),
        (-9000, {}),
        (777, {"gain_db": -10}),
        (777, {"sample_rate_hz": 2.4e6}),
        (777, {"symbol_rate_hz": 1e5, "sample_rate_hz": 2e6, "turnaround_ms": 30}),
    ],
    ids=str,
)
def test_all_of_a_burst_is_blanked_and_little_else(latency, changes):
    radio = Radio(latency, **changes)
    leak, left = radio.run(0.25)
    assert np.isnan(left[leak != 0]).all()
    assert np.isnan(left).sum() < 1.03 * np.count_nonzero(leak)


def test_nothing_is_found_in_another_station_s_bursts():
    transmitter, rng = Transmitter(Settings(), "B"), np.random.default_rng(2)

    def neighbour(samples, start):
        burst = transmitter.burst(Block.from_node("B", 1, rng.bytes(transmitter.body_bytes)))
        samples[: len(burst)] += 30 * burst
        return samples

    radio = Radio(0, gain_db=-200, fault=neighbour)
    assert not np.isnan(radio.run(0.5)[1]).any()
    assert radio.loopback.latency is None


def test_a_change_is_followed_and_leakage_that_ends_is_forgotten():
    radio = Radio(5000)
    for radio.latency in (5000, 5003, 9096, -1000):
        radio.run(0.16)
        assert radio.loopback.latency == radio.latency
    radio.gain_db = -200
    assert not np.isnan(radio.run(0.4)[1]).any()
