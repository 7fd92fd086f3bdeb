"""Draws the model's curves under the reading that comes closest to each of the paper's figures."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import erf

from ...dsp.pulse import timing_bound
from ..plot import METRIC_LABELS, canvas
from .claims import Study
from .curves import Curves, jackknife
from .figures import ESTIMATORS, finish
from .model import Case
from .readings import CUT_PULSE, READINGS

_BARS = {"marker": "o", "markersize": 3, "linewidth": 1.3, "elinewidth": 0.8, "capsize": 2}


def _draw(axes: Axes, curves: Curves, case: Case, label: str, **style: Any) -> None:
    value, _, high = np.array([jackknife(point) for point in curves(case)[..., 0].T]).T
    shown = np.where(value > 0, value, np.nan)
    axes.errorbar(case.esn0_db, shown, high - value, label=label, **_BARS | style)
    metric = METRIC_LABELS["ser" if case.decoder else "timing_mse"]
    axes.set(xlabel="Es/N0 (dB)", yscale="log")
    axes.set_ylabel("Symbol error rate, after decoding" if case.coded else metric)
    axes.label_outer()


def _tails(study: Study, curves: Curves) -> Figure:
    figure, [axes] = canvas(1)
    for colour, reading, pulse in (("C0", READINGS[5][0], "whole"), ("C1", CUT_PULSE, "cut")):
        for rate, (name, style) in enumerate(ESTIMATORS.values(), 1):
            case = reading.estimator(rate, rolloff=0)
            _draw(axes, curves, case, f"{pulse} pulse, {name}", color=colour, **style)
    return finish(figure, "Fig. 5 at β = 0: the sinc whole, and cut at 10 symbols")


def _fading(study: Study, curves: Curves) -> Figure:
    figure, panels = canvas(2)
    for axes, reading in zip(panels, (READINGS[7][0], study.closest), strict=True):
        for fading, channel in enumerate(("AWGN", "fading")):
            for rate, (name, style) in enumerate(ESTIMATORS.values(), 1):
                case = reading.estimator(rate, fading=bool(fading))
                _draw(axes, curves, case, f"{channel}, {name}", color=f"C{fading}", **style)
        axes.axvline(reading.at, color="k", linewidth=0.8)
        axes.set_title(reading.name, fontsize="medium")
    return finish(figure, "Fig. 7 at β = 1, read at the vertical line")


def _good_estimates(study: Study, curves: Curves) -> Figure:
    figure, [axes] = canvas(1)
    ours = READINGS[8][0]
    for reading, label in (
        (ours, "ours"),
        (CUT_PULSE, "pulse cut"),
        (READINGS[8][-1], "pulse cut, B's time known, fading of power 2"),
    ):
        cases = [reading.estimator(2, fading=fading, rolloff=0) for fading in (False, True)]
        axes.plot(*(100 * (1 - curves(case)[0, :, 1]) for case in cases), "o-", label=label)
    bound = 100 * erf(np.sqrt(1e-3 / (4 * timing_bound(10 ** (ours.at / 10), 31, 0))))
    axes.axvline(bound, color="k", linestyle=":", label="Cramér-Rao bound at 10 dB")
    axes.plot(94.69, 90.39, "k*", markersize=12, label="the paper, at 10 dB")
    axes.set(xlabel="Good estimates in AWGN (%)", ylabel="Good estimates in fading (%)")
    return finish(figure, "Fig. 8 at Es/N0 of 0, 4, 7, 10, 13, 16 and 20 dB")


def _truncation(study: Study, curves: Curves) -> Figure:
    figure, panels = canvas(2)
    for axes, rolloff in zip(panels, (1, 0.75), strict=True):
        for length, marker in zip((2, 4, 10), "s^o", strict=True):
            case = study.closest.truncated(rolloff, length)
            _draw(axes, curves, case, f"L = {length}", marker=marker)
        axes.set(title=f"β = {rolloff}", ylim=(1e-5, 0.2))
    return finish(figure, f"Fig. 12: {study.closest.name}")


def _solutions(study: Study, curves: Curves) -> Figure:
    figure, [axes] = canvas(1)
    reading = study.closest
    for solution, lengths in (("I", (31, 0)), ("III", (15, 31, 127)), ("IV", (15, 31, 127, 0))):
        for length in lengths:
            label = f"{solution}, Q = {length}" if length else f"{solution}, exact timing"
            colour = {0: "k", 15: "C3", 31: "C0", 127: "C2"}[length]
            line = {"I": ":", "III": "--", "IV": "-"}[solution]
            _draw(axes, curves, reading.steady(solution, length), label, color=colour, ls=line)
    axes.axhline(reading.at, color="k", linewidth=0.8)
    axes.set(xlim=(0, 12), ylim=(1e-4, 0.1))
    return finish(figure, f"Fig. 13: {reading.name}")


READING_FIGURES: dict[int, Callable[[Study, Curves], Figure]] = {
    5: _tails,
    7: _fading,
    8: _good_estimates,
    12: _truncation,
    13: _solutions,
}
