"""What a batch scores, in cases whose answer is known."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.stats import norm

from apnc.dsp.pulse import raised_cosine
from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.genie import GenieReceiver
from apnc.lab.montecarlo.plan import plan
from apnc.lab.montecarlo.results import Result
from apnc.phy.receiver import Receiver
from apnc.proto.block import Block


def measure(index=0, **values):
    [point] = plan({"batch_bursts": 20} | values)
    return Result(point, run_batch(point, index))


@pytest.mark.parametrize("solution", ["ours", "IV"])
def test_a_single_uncoded_user_follows_the_q_function(solution):
    result = measure(
        scenario="single-user", told="truth", code="none:1024", esn0_db=3, solution=solution,
        batch_bursts=200,
    )  # fmt: skip
    expected = norm.sf(math.sqrt(2 * 10**0.3))
    assert result.estimate("ser").value == pytest.approx(expected, rel=0.05)  # 3.4 deviations
    assert result.estimate("ber") == result.estimate("ser")


def test_a_qpsk_symbol_is_wrong_if_either_bit_is():
    result = measure(
        scenario="single-user", told="truth", code="none:1024", esn0_db=0, modulation="qpsk"
    )
    assert result.estimate("ser").value == pytest.approx(1 - norm.cdf(1) ** 2, rel=0.05)


@pytest.mark.parametrize(
    ("scenario", "slots"), [("collision", 2), ("two-slot", 2), ("three-slot", 3), ("four-slot", 4)]
)
def test_a_clean_exchange_carries_two_bodies_in_its_slots(scenario, slots):
    result = measure(scenario=scenario)
    assert result.estimate("goodput_bps").value == pytest.approx(2 * 448 / (slots * 1152e-6))


@pytest.mark.parametrize("scenario", ["two-slot", "three-slot", "four-slot"])
@pytest.mark.parametrize(
    ("broken", "from_a"),
    [("gain_a_db", 0), ("gain_b_db", 1), ("downlink_gain_a_db", 1), ("downlink_gain_b_db", 0)],
)
def test_a_dead_link_loses_one_direction(scenario, broken, from_a):
    result = measure(scenario=scenario, **{broken: -100})
    assert result.estimate("per").value == 0.5
    assert result.estimate("a_delivery").value == from_a


def test_one_nodes_block_is_a_packet_error_that_still_delivers():
    result = measure(gain_b_db=-100)
    assert (result.estimate("per").value, result.estimate("a_delivery").value) == (1, 1)
    assert result.tally.wrong_blocks == 0
    assert math.isnan(result.estimate("timing_mse").value)


def test_missed_bursts_are_errors():
    result = measure(esn0_db=-40)
    assert (result.tally.missed_bursts, result.estimate("per").value) == (20, 1)
    assert result.estimate("ser").value == pytest.approx(0.5, abs=0.02)


def test_a_wrong_block_is_counted(monkeypatch):
    feed, forged = Receiver.feed, Block(1, 1, bytes(56))

    def lying(self, chunk):
        return [dataclasses.replace(burst, block=forged) for burst in feed(self, chunk)]

    monkeypatch.setattr(Receiver, "feed", lying)
    result = measure()
    assert (result.tally.wrong_blocks, result.estimate("a_delivery").value) == (20, 0)


def test_the_truth_includes_carriers_and_swapped_samples():
    offsets = {"carrier_offset_a_hz": 15_500, "carrier_offset_b_hz": 14_500}
    result = measure(told="truth", esn0_db=2, iq_swapped=True, sample_rate_hz=2.4e6, **offsets)
    assert result.estimate("per").value == 0
    assert result.estimate("timing_mse").value < 1e-12


class Unchanged:
    def estimate(self, windows, rough):
        return rough


def test_the_gains_come_without_the_timing():
    result = measure(told="gains", estimator=Unchanged, esn0_db=20, batch_bursts=100)
    assert result.estimate("timing_mse").value == pytest.approx(2 * 0.5**2 / 12, rel=0.3)


@pytest.mark.parametrize("solution", ["I", "IV"])
def test_the_papers_receivers_lose_nothing_by_that(solution, monkeypatch):
    values = {"told": "gains", "solution": solution, "esn0_db": 0, "scenario": "two-slot"}
    coarse, told = measure(**values).tally, GenieReceiver._told

    def exactly(self, *arguments):
        self._timing = True
        return told(self, *arguments)

    monkeypatch.setattr(GenieReceiver, "_told", exactly)
    assert measure(**values).tally == coarse


@pytest.mark.parametrize(
    "air",
    [
        {"multipath": "ETU", "antennas": 2},
        {"multipath": "0:0/4.3:0", "sample_rate_hz": 3e6, "carrier_offset_a_hz": 10e3},
        {"multipath": "EVA", "rolloff": 0.35},
        {"antennas": 3, "fading": "rayleigh"},
    ],
)
def test_the_truth_explains_the_preambles_at_every_antenna(air):
    unexplained = []

    class Check:
        def equalise(self, windows, channel):
            layout, heard = windows.layout, windows.samples(0)
            symbols = np.arange(layout.preamble_symbols)
            taps = np.arange(channel.taps.shape[3])[:, None, None] / 2
            samples = np.arange(2 * int(channel.time.min()) + len(symbols))
            rest = heard[:, samples].astype(complex)
            for n, station in enumerate(windows.stations):
                lags = samples / 2 - channel.time[0, n] - taps - symbols[:, None]
                turns = np.exp(2j * np.pi * channel.carrier[0, n] * symbols)
                pulses = layout.preambles[station] * turns @ raised_cosine(lags, layout.rolloff)
                rest -= channel.taps[0, n] @ pulses
            unexplained.append(np.linalg.norm(rest) / np.linalg.norm(heard[:, samples]))

    measure(told="truth", equaliser=Check, esn0_db=60, **air)
    assert len(unexplained) == 20
    assert np.mean(unexplained) < 0.04


@pytest.mark.parametrize("told", ["nothing", "truth"])
@pytest.mark.parametrize(
    "air",
    [
        {"multipath": "COST207-BU", "scenario": "two-slot"},
        {"multipath": "EPA", "antennas": 2},
        {"click_rate_hz": 1000},
        {"carrier_offset_a_hz": 45e3, "carrier_offset_b_hz": -40e3},
    ],
)
def test_real_air_is_scored(air, told):
    result = measure(told=told, esn0_db=16, **air)
    assert result.estimate("per").value <= 0.1
    assert result.tally.wrong_blocks == 0
    assert math.isnan(result.estimate("timing_mse").value) == ("multipath" in air)


def test_a_failed_burst_is_found_at_a_late_strongest_path():
    result = measure(multipath="0:-20/14:0", code="none:1024", esn0_db=3)
    assert (result.estimate("per").value, result.tally.missed_bursts) == (1, 0)


def test_the_seed_and_the_index_decide_a_batch():
    first, again, *others = (
        measure(index, seed=seed, solution="I", told="gains").tally
        for seed, index in ((0, 0), (0, 0), (1, 0), (0, 1))
    )
    assert first == again
    assert first not in others
