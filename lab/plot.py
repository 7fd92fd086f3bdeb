"""Draws results as curves with their confidence intervals. It needs no display."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..phy import REVISION
from ..proto.errors import InputError, RunError, os_errors_as
from .montecarlo.plan import Metric
from .montecarlo.results import Result, Results

METRIC_LABELS: dict[Metric, str] = {
    "per": "Packet error rate",
    "ser": "Symbol error rate, before decoding",
    "ber": "Bit error rate, after decoding",
    "timing_mse": "Misalignment MSE (symbols²)",
    "a_delivery": "Share of A's blocks delivered",
    "goodput_bps": "Goodput (kbit/s)",
}
_TOLD_LABELS = {"nothing": "", "gains": "told the gains", "truth": "told the truth"}
_LINEAR: dict[Metric, float] = {"a_delivery": 1, "goodput_bps": 1e-3}  # and each one's scale
_MARKERS = "osD^v<>"
_DASHES = ("-", "--", ":", "-.")
_COLOURS = 10  # in matplotlib's cycle


def plot(results: Results, metric: Metric | None = None) -> Figure:
    """A metric against Es/N0, or else the first number swept, with a curve for all the rest."""
    if not isinstance(results, Results):
        raise InputError(f"plot takes what sweep returns, not {type(results).__name__}")
    swept = results.swept() or ["esn0_db"]
    numbers = [
        name
        for name in swept
        if all(type(result.point[name]) in (int, float) for result in results)
    ]
    across = "esn0_db" if "esn0_db" in swept else (numbers or swept)[0]
    names = [name for name in swept if name not in (across, "told")]
    curves: dict[str, list[Result]] = {}
    for result in results:
        words = [f"{name} = {result.point[name]}" for name in names]
        words.append(_TOLD_LABELS[result.point.method.told] if across != "told" else "")
        if result.revision != REVISION:
            words.append(f"receiver revision {result.revision}")
        curves.setdefault(", ".join(filter(None, words)), []).append(result)

    figure, [axes] = canvas(1)
    for index, (label, curve) in enumerate(curves.items()):
        style = {"marker": _MARKERS[index % len(_MARKERS)]} | _grid_style(results, names, curve[0])
        draw(axes, curve, across=across, metric=metric, label=label, **style)
    if any(curves):
        axes.legend(fontsize="small")
    return figure


def _grid_style(results: Results, names: list[str], result: Result) -> dict[str, Any]:
    """Where two settings tell the curves apart, the one with more values gets the colours."""
    values = {name: list(dict.fromkeys(each.point[name] for each in results)) for name in names}
    if len(names) != 2 or "told" in results.swept():
        return {}
    few, many = sorted(names, key=lambda name: len(values[name]))
    if len(values[few]) > len(_DASHES) or len(values[many]) > _COLOURS:
        return {}
    dash, colour = (values[name].index(result.point[name]) for name in (few, many))
    return {"color": f"C{colour}", "linestyle": _DASHES[dash], "marker": _MARKERS[dash]}


def canvas(panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(2.5 + 4.5 * panels, 5), layout="constrained")
    row = list(figure.subplots(1, panels, squeeze=False, sharey=True)[0])
    for axes in row:
        axes.grid(which="major", alpha=0.4)
        axes.grid(which="minor", alpha=0.12)
    return figure, row


def draw(
    axes: Axes,
    curve: Sequence[Result],
    *,
    across: str = "esn0_db",
    metric: Metric | None = None,
    **style: Any,
) -> None:
    """One curve. A logarithmic axis has no zero: a triangle is the bound where no packet failed."""
    metric = metric or curve[0].point.method.metric
    places = [result.point[across] for result in curve]
    if not all(type(place) in (int, float) for place in places):
        places, style = [str(place) for place in places], style | {"linestyle": "none"}
    order = np.argsort(places) if not isinstance(places[0], str) else np.arange(len(places))
    x = np.array(places)[order]
    estimates = np.array([result.estimate(metric) for result in curve])[order]
    value, low, high = estimates.T * _LINEAR.get(metric, 1)

    clean = (value == 0) & (metric not in _LINEAR)
    shown = np.where(clean, np.nan, value)
    style = {"marker": "o", "markersize": 4, "linewidth": 1.3, "elinewidth": 0.8} | style
    bars = axes.errorbar(x, shown, np.abs([shown - low, high - shown]), capsize=2, **style)
    # The bound supposes that a burst fails as a whole, which says little about its symbols.
    bounded = clean & (high > 0) & (metric == "per")
    axes.plot(x[bounded], high[bounded], "v", color=bars[0].get_color(), fillstyle="none")
    if metric not in _LINEAR and np.any(high > 0):
        axes.set_yscale("log")
    axes.set_xlabel("Es/N0 (dB)" if across == "esn0_db" else across)
    axes.set_ylabel(METRIC_LABELS[metric])
    axes.label_outer()


def save(figure: Figure, path: Path) -> None:
    with os_errors_as(RunError, f"cannot write {path}"):
        figure.savefig(path, dpi=110)
