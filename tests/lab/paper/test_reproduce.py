import math

import pytest

from apnc.cli.main import main
from apnc.lab.montecarlo.plan import plan
from apnc.lab.montecarlo.results import METRICS, Results
from apnc.lab.montecarlo.tally import TIMING_EDGES, Estimate, Ratio, Tally
from apnc.lab.paper import experiments
from apnc.lab.paper.claims import Claim, claims, crossing, difference, table
from apnc.lab.paper.figures import FIGURES


def invented(name, rate):
    """An experiment's points, with each metric at `rate(point)`."""
    results = Results(plan(experiments.EXPERIMENTS[name]))
    for result in results:
        ratio = Ratio.of(
            [(rate(result.point) * spread * 1e9, 1e9) for spread in [0.9] * 50 + [1.1] * 50]
        )
        histogram = (1,) * (len(TIMING_EDGES) + 1)
        result.tally = Tally(dict.fromkeys(METRICS, ratio), timing_histogram=histogram)
    return results


def falling(point):
    """A decade in 3 dB, and each solution 1 dB better than the last."""
    lead = {"I": 0, "II": 1, "III": 2}.get(point["solution"], 3)
    slope = 3 if point["fading"] == "none" else 15
    return min(0.9, 0.5 * 10 ** (-(point["esn0_db"] + lead) / slope))


def test_a_quick_run_has_the_points_of_a_full_one():
    for values in experiments.EXPERIMENTS.values():
        for full, quick in zip(plan(values), plan(experiments.quick(values)), strict=True):
            assert (quick.key, 5 * quick["max_bursts"]) == (full.key, full["max_bursts"])


def test_every_point_is_drawn(tmp_path):
    assert FIGURES.keys() == experiments.EXPERIMENTS.keys()
    for name in FIGURES.keys() - {"sim4"}:
        results = invented(name, falling)
        figure = FIGURES[name](results)
        drawn = {
            (x, y)
            for axes in figure.axes
            for bars in axes.containers
            for x, y in zip(*bars[0].get_data(), strict=True)
        }
        scale = 1e-3 if name == "goodput" else 1
        assert drawn == {(r.point["esn0_db"], r.estimate().value * scale) for r in results}


def test_claims_read_their_gains_off_the_curves():
    found = claims({name: invented(name, falling) for name in experiments.EXPERIMENTS})
    ours = {(claim.figure, claim.text): claim.ours.value for claim in found}
    assert ours["FigSim7", "SER gain of IV over I, Q = 31"] == pytest.approx(3)
    assert ours["FigSim7", "SER loss of III against exact timing, Q = 15"] == pytest.approx(1)
    assert ours["FigSim8", "PER gain of IV over III, Q = 15"] == pytest.approx(1)
    assert ours["FigSim1", "MSE gain of the double baud-rate estimator, β = 1"] == pytest.approx(
        10 / 3
    )
    assert ours["FigSim4", "Squared errors under 0.001, AWGN"] == pytest.approx(100 * 21 / 42)
    assert len(table(found).splitlines()) == len(found) + 2


def test_a_curve_that_never_gets_there_is_not_extrapolated():
    curve = invented("sim6", falling).select(rolloff=1, truncation=2)
    assert crossing(curve, 5e-3).value == pytest.approx(3)
    assert math.isnan(crossing(curve, 1e-9).value)


def test_intervals_of_a_difference_add_in_squares():
    assert difference(Estimate(10, 7, 15), Estimate(2, -10, 6)) == (8, 3, 21)


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        (2, (1.5, 1.2, 1.8), "agrees"),
        (2, (1.5, 1.3, 1.7), "differs"),
        (None, (0.3, 0.1, 0.5), "agrees"),
        (None, (0.3, -0.1, 0.7), "not shown"),
        (2, (math.nan,) * 3, "not measured"),
    ],
)
def test_verdicts(paper, ours, verdict):
    assert Claim("", paper, Estimate(*ours)).verdict == verdict


def test_an_unknown_figure_is_refused(capsys):
    assert main(["reproduce", "sim5"]) == 2
    assert "choose from sim1" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_makes_a_figure_and_its_claims(tmp_path, capsys):
    words = ["reproduce", "FigSim4", "--quick", "--workers", "1", "--out", str(tmp_path / "new")]
    assert main(words) == 0
    row = capsys.readouterr().out.splitlines()[2].split(" | ")
    assert row[1:3] == ["Squared errors under 0.001, AWGN", "94.69%"]
    assert 30 < float(row[3].removesuffix("%")) < 72  # the Cramer-Rao bound allows 69%
    assert {path.name for path in (tmp_path / "new").iterdir()} == {"sim4.csv", "sim4.png"}
