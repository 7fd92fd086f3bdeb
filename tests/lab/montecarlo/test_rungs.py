"""Sweeps of air interface 2, one rung at a time."""

import dataclasses
import math

import pytest

from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.plan import plan
from apnc.lab.sweep import prepare
from apnc.phy.receiver import Receiver
from apnc.proto.errors import InputError

VALUES = {"profile": "auto", "rung": 4, "block_bytes": 64, "esn0_db": 10, "batch_bursts": 20}


def measure(**values):
    results = prepare(VALUES | values, None)
    for result in results:
        result.tally += run_batch(result.point, 0)
    return results


@pytest.mark.parametrize("scenario", ["collision", "single-user"])
def test_a_rung_above_its_threshold_loses_nothing(scenario):
    [result] = measure(scenario=scenario)
    assert (result.tally.bursts, result.bad_bursts, result.tally.wrong_blocks) == (20, 0, 0)
    assert result.estimate("a_delivery").value == 1
    assert all(math.isnan(result.estimate(each).value) for each in ("ser", "ber", "goodput_bps"))


def test_a_burst_with_one_wrong_block_is_one_error(monkeypatch):
    runs = Receiver._decode

    def lying(self, output):
        bursts = [burst for run in runs(self, output) for burst in run]
        forged = [dataclasses.replace(each.blocks[1], body=bytes(56)) for each in bursts]
        return [
            [dataclasses.replace(burst, later_blocks=(block,))]
            for burst, block in zip(bursts, forged, strict=True)
        ]

    monkeypatch.setattr(Receiver, "_decode", lying)
    [result] = measure(scenario="single-user")
    assert (result.tally.ratio("per").errors, result.tally.wrong_blocks) == (20, 20)


def test_the_nodes_are_half_a_symbol_apart_unless_the_delays_are_chosen():
    def misalignment(**values):
        [settings] = [point.settings for point in plan(VALUES | values)]
        return (
            settings.delay_a_symbols - settings.delay_b_symbols if settings.fixed_delays else None
        )

    assert misalignment() == 0.5
    assert misalignment(delay_a_symbols=1, delay_b_symbols=1) == 0
    assert misalignment(fixed_delays=False) is None


def test_the_csv_keeps_the_rung_and_the_block_size(tmp_path):
    values = {"rung": "8:9:1", "scenario": "single-user", "esn0_db": 15}
    results = measure(**values)
    results.save(tmp_path / "x.csv")
    resumed = prepare(VALUES | values, tmp_path / "x.csv")
    assert [each.tally for each in resumed] == [each.tally for each in results]
    assert [(row["rung"], row["block_bytes"]) for row in resumed.rows()] == [(8, 64), (9, 64)]
    with pytest.raises(InputError, match="another sweep"):
        prepare(VALUES | values | {"block_bytes": 128}, tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"rung": None}, "give --rung"),
        ({"code": "none:128"}, "the rung sets the code"),
        ({"metric": "ser"}, "has no ser"),
        ({"metric": "ber"}, "has no ber"),
        ({"metric": "goodput_bps"}, "apnc demo"),
        ({"scenario": "two-slot"}, "collision or single-user"),
        ({"relaying": "xor"}, "nothing is relayed"),
        ({"told": "truth"}, "leave out told"),
        ({"solution": "IV"}, "only our own stages"),
    ],
)
def test_what_makes_no_sense_is_refused(values, cause):
    with pytest.raises(InputError, match=cause):
        plan(VALUES | values)
