"""Solutions I to IV as the streaming receiver runs them, from samples alone."""

import json
from pathlib import Path

import numpy as np
import pytest

from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.plan import plan
from apnc.lab.montecarlo.tally import Tally
from apnc.phy.receiver import Receiver
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings

DATA = Path(__file__).parents[2] / "data"


def measure(batches=1, **values):
    [point] = plan({"solution": "IV", "batch_bursts": 20} | values)
    return sum((run_batch(point, index) for index in range(batches)), Tally())


def misaligned(tau):
    return {"delay_a_symbols": max(tau, 0), "delay_b_symbols": max(-tau, 0)}


@pytest.mark.parametrize("solution", ["III", "IV"])
def test_it_decodes_what_gnu_radio_made(solution):
    samples = np.fromfile(DATA / "gnuradio-clean.sigmf-data", "<i2").astype("f4").view("c8")
    lines = (DATA / "gnuradio-clean.expected.jsonl").read_text().splitlines()
    receiver = Receiver(Settings(solution=solution))
    bursts = receiver.feed(samples) + receiver.flush()
    assert [(burst.nodes, bytes(burst.block or b"").hex()) for burst in bursts] == [
        (expected["nodes"], expected["block"]) for expected in map(json.loads, lines)
    ]


@pytest.mark.parametrize(
    "values",
    [
        misaligned(0) | {"phase_a_deg": 0, "phase_b_deg": 0},
        misaligned(0.5),
        misaligned(-0.5),
        misaligned(-7.6),
        misaligned(2.5) | {"solution": "I", "esn0_db": 14},
        {"gain_b_db": -15, "esn0_db": 20},
        {"esn0_db": 40},
        {"esn0_db": 40, "solution": "I"},
        {"scenario": "four-slot"},
        {"scenario": "two-slot", "solution": "II"},
        # With the phases in line, the taps that roll-off 0 leaves out lose a few bursts.
        pytest.param(
            {"rolloff": 0, "esn0_db": 15, "truncation": 8, "phase_a_deg": 0, "phase_b_deg": 60},
            marks=pytest.mark.slow,
        ),
        {"rolloff": 0.35},
        {"detector": "viterbi"},
        {"code": "none:256", "esn0_db": 16},
        {"sequence_length": 15, "cyclic_guard": 5, "estimator_window": 2},
        {"sample_rate_hz": 2.4e6, "iq_swapped": True},
    ],
    ids=str,
)
def test_it_decodes(values):
    tally = measure(**values)
    assert (tally.ratio("per").errors, tally.wrong_blocks) == (0, 0)


def test_each_solution_is_its_own_receiver():
    tallies = {name: measure(3, solution=name, esn0_db=6) for name in ("I", "II", "III", "IV")}
    timing = {name: tally.ratio("timing_mse").errors for name, tally in tallies.items()}
    symbols = {name: tally.ratio("ser").errors for name, tally in tallies.items()}
    assert timing["I"] == timing["III"] > 2 * timing["II"] == 2 * timing["IV"]
    assert symbols["I"] > symbols["II"] > symbols["III"] > symbols["IV"]


def test_noise_gives_no_burst():
    noise = np.random.default_rng(1).standard_normal(2_000_000, np.float32).view(np.complex64)
    receiver = Receiver(Settings(solution="IV"))
    assert receiver.feed(noise) + receiver.flush() == []


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"modulation": "qpsk"}, "BPSK only"),
        ({"decoder": "joint"}, "XOR-CD"),
        ({"code": "none:65536", "truncation": 10}, "trellis"),
    ],
)
def test_it_refuses_what_it_cannot_do(values, cause):
    with pytest.raises(InputError, match=cause):
        Receiver(Settings(solution="IV", **values))


@pytest.mark.slow
def test_solution_iv_loses_at_most_one_and_a_half_percent_at_1_25_db():
    tally = measure(40, esn0_db=1.25, batch_bursts=400)
    _, low, high = tally.ratio("per").rate()
    assert 0.004 < low < high <= 0.015
    assert tally.wrong_blocks == 0
