"""The paper's receivers against a plain model of the paper that was written apart from this one.

A reference has its own sampling error, so each interval is widened to allow for both.
"""

import math

import pytest

from apnc.lab.montecarlo.batch import run_batch
from apnc.lab.montecarlo.plan import plan
from apnc.lab.montecarlo.results import Result
from apnc.lab.montecarlo.tally import Tally
from apnc.lab.paper.figures import misalignment_bound

UNIT_GAINS = {"phase_a_deg": 0, "phase_b_deg": 0, "told": "gains"}
slow = pytest.mark.slow


def measure(bursts, **values):
    [point] = plan(UNIT_GAINS | {"batch_bursts": bursts} | values)
    return Result(point, Tally() + run_batch(point, 0))


def agrees(result, metric, reference, reference_bursts):
    """At about 99.7%, since many figures are compared."""
    value, low, high = result.estimate(metric)
    margin = math.log(high / low) / 2 * math.sqrt(1 + result.tally.bursts / reference_bursts)
    return abs(math.log(value / reference)) < 1.5 * margin


@pytest.mark.parametrize(
    ("rolloff", "length", "baud", "double", "bound"),
    [
        (1, 31, 3.6e-3, 5.9e-4, 6.2e-4),
        pytest.param(0.75, 31, 2.0e-3, 7.6e-4, 7.4e-4, marks=slow),
        pytest.param(1, 15, 1.0e-2, 1.3e-3, 1.3e-3, marks=slow),
        pytest.param(1, 127, 9.7e-4, 1.7e-4, 1.5e-4, marks=slow),
    ],
)
def test_misalignment_mse(rolloff, length, baud, double, bound):
    values = {"rolloff": rolloff, "sequence_length": length, "cyclic_guard": length // 3}
    one, two = (
        measure(1500, solution=solution, code="none:128", truncation=2, **values)
        for solution in ("I", "II")
    )
    assert agrees(one, "timing_mse", baud, 1500)
    assert agrees(two, "timing_mse", double, 1500)
    assert misalignment_bound(two) == pytest.approx(bound, rel=0.04)
    mse = [result.estimate("timing_mse").value for result in (one, two)]
    assert abs(10 * math.log10(mse[1] / bound)) < 0.5
    if (rolloff, length) == (1, 31):
        assert 7 < 10 * math.log10(mse[0] / mse[1]) < 9


@pytest.mark.parametrize(
    ("esn0_db", "references"),
    [
        pytest.param(4, [6.9e-2, 5.6e-2, 3.3e-2, 2.4e-2, 2.3e-2], marks=slow),
        (6, [3.9e-2, 2.7e-2, 9.6e-3, 5.2e-3, 4.8e-3]),
        pytest.param(8, [1.5e-2, 1.0e-2, 1.4e-3, 5.0e-4, 4.2e-4], marks=slow),
    ],
)
def test_uncoded_symbol_error_rates(esn0_db, references):
    cases = [{"solution": name} for name in ("I", "II", "III", "IV")]
    for case, reference in zip([*cases, cases[3] | {"told": "truth"}], references, strict=True):
        result = measure(200, esn0_db=esn0_db, code="none:1024", **case)
        assert agrees(result, "ser", reference, 400), (case, result.estimate("ser"))


@slow
@pytest.mark.parametrize(
    ("told", "esn0_db", "reference"),
    [("truth", 0, 0.44), ("truth", 0.25, 0.21), ("nothing", 0.25, 0.47), ("nothing", 0.75, 0.10)],
)
def test_packet_error_rates_of_xor_cd(told, esn0_db, reference):
    random_phases = {"phase_a_deg": None, "phase_b_deg": None}
    result = measure(600, solution="IV", told=told, esn0_db=esn0_db, **random_phases)
    assert agrees(result, "per", reference, 3000), result.estimate("per")
