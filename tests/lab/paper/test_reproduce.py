import pytest

from apnc.cli.main import main
from apnc.lab.montecarlo.plan import plan
from apnc.lab.montecarlo.results import METRICS, Results
from apnc.lab.montecarlo.tally import TIMING_EDGES, Ratio, Tally
from apnc.lab.paper import experiments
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


def test_an_unknown_figure_is_refused(capsys):
    assert main(["reproduce", "sim5"]) == 2
    assert "choose from sim1" in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_makes_a_figure_and_its_claims(tmp_path, capsys):
    options = ["--quick", "--workers", "1", "--out", str(tmp_path / "new")]
    assert main(["reproduce", "8", *options]) == 0
    printed = capsys.readouterr().out
    row = printed.splitlines()[2].split(" | ")
    assert row[1:3] == ["ε<0.001, AWGN", "94.69%"]
    assert 30 < float(row[3].split("±")[0]) < 69  # which the Cramer-Rao bound allows
    written = {path.name for path in (tmp_path / "new").iterdir()}
    assert written == {"sim4.csv", "sim4.png", "sim4-reading.png", "readings.csv"}

    assert main(["reproduce", "FigSim4", *options]) == 0
    assert capsys.readouterr().out == printed
