import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from apnc.lab.paper.claims import Claim, Study, every_reading, scorecard
from apnc.lab.paper.curves import BATCHES, Curves, crossing, jackknife
from apnc.lab.paper.model import Case
from apnc.lab.paper.reading_figures import READING_FIGURES
from apnc.lab.paper.readings import READINGS
from apnc.proto.errors import InputError

DOCS = Path(__file__).parents[3] / "docs"
SMALL = Case((5, 10), 10, estimator=2)


def never(score, batches):
    raise AssertionError(f"not stored: {score}")


def invented(case):
    """A decade in 4 dB. Estimating costs 2 dB at baud rate and 1 at double; so does decoding."""
    loss = (0, 2, 1)[case.estimator] + (0, 2, 1)[case.decoder]
    rates = 10 ** (-(np.array(case.esn0_db) - loss + 3) / 4)
    return np.tile(rates[:, None], (BATCHES + 1, 1, 4))


def test_claims_read_their_gains_off_the_curves():
    ours = {
        claim.text: claim.measured.value
        for figure in (5, 13)
        for claim in Study.of(figure, invented).claims[READINGS[figure][0]]
    }
    assert ours["MSE gain, β=1"] == pytest.approx(10 / 4)
    assert ours["IV over I, Q=31"] == pytest.approx(2)
    assert ours["IV over I, exact"] == pytest.approx(1)
    assert ours["III's loss, Q=15"] == pytest.approx(2)
    assert ours["IV, Q=31 over III, Q=127"] == pytest.approx(1)


def test_a_curve_that_is_not_seen_to_cross_is_not_extrapolated():
    rates = np.array([[1, 0.01, 0], [1, 0.5, 0.2], [0.05, 0.01, 0], [1, 0.5, 0]])
    assert crossing((0, 2, 4), rates, 0.1) == pytest.approx(
        [1, math.inf, math.nan, math.nan], nan_ok=True
    )


def test_the_jackknife_of_a_mean_is_students_interval(tmp_path):
    values = np.random.default_rng(0).normal(size=BATCHES).round(3)
    curves = Curves(tmp_path / "file", lambda score, batches: values[:, None, None])
    wanted = stats.ttest_1samp(values, 0).confidence_interval()
    assert jackknife(curves(SMALL)[:, 0, 0]) == pytest.approx((values.mean(), *wanted))


@pytest.mark.parametrize(
    ("paper", "value", "verdict"),
    [
        (2, 1.9, "agrees"),
        (2, 1.8, "borderline"),
        (2, 1.6, "differs"),
        (8, 7.4, "agrees"),
        (None, 0.4, "agrees"),
        (None, 0.3, "borderline"),
        (None, 0.1, "differs"),
        (None, math.inf, "agrees"),
        (2, math.nan, "not measured"),
    ],
)
def test_it_takes_the_whole_interval_to_agree_or_to_differ(paper, value, verdict):
    claim = Claim("", paper, value + np.r_[0, [-0.01, 0.01] * (BATCHES // 2)])  # ±0.09
    assert claim.verdict == verdict


def test_a_quick_run_uses_a_full_ones_scores_but_not_the_reverse(tmp_path):
    path = tmp_path / "readings.csv"
    quick = Curves(path, thinning=5)(SMALL)
    assert np.array_equal(Curves(path, never, thinning=5)(SMALL), quick)
    full = Curves(path)(SMALL)
    assert not np.array_equal(full, quick)
    assert np.array_equal(Curves(path, never, thinning=5)(SMALL), full)


@pytest.mark.parametrize(
    "text", ["a,b\n", "version,case,scores\n1,x\n", "version,case,scores\n1,x,[1]\n"]
)
def test_a_foreign_file_is_refused(tmp_path, text):
    (tmp_path / "readings.csv").write_text(text)
    with pytest.raises(InputError, match="remove it"):
        Curves(tmp_path / "readings.csv")


def test_the_manuals_tables_are_those_of_its_stored_scores():
    [stored], [page] = DOCS.rglob("readings.csv"), DOCS.rglob("paper.md")
    curves = Curves(stored, never)
    studies = [Study.of(figure, curves) for figure in READINGS]
    assert scorecard(studies).split("\n\n")[0] in page.read_text(encoding="utf-8")
    tables = stored.with_name("claims.md").read_text(encoding="utf-8")
    assert tables == "\n\n".join(map(every_reading, studies)) + "\n"


@pytest.mark.slow
@pytest.mark.parametrize("figure", READINGS)
def test_every_reading_runs_and_is_drawn(figure, tmp_path):
    curves = Curves(tmp_path / "readings.csv", thinning=100)
    study = Study.of(figure, curves)
    assert len(every_reading(study).splitlines()) == 2 + len(READINGS[figure])
    assert any(claim.verdict != "not measured" for claim in study.claims[study.closest])
    if draw := READING_FIGURES.get(figure):
        assert all(axes.lines for axes in draw(study, curves).axes)
