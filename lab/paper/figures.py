"""Draws each experiment. As in the paper, a dashed curve has the baud-rate estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import erf

from ...dsp.pulse import timing_bound
from ..montecarlo.results import Result, Results
from ..montecarlo.tally import TIMING_EDGES
from ..plot import canvas, draw

ESTIMATORS = {
    "I": ("baud rate", {"linestyle": "--", "marker": "s", "fillstyle": "none"}),
    "II": ("double baud rate", {}),
}
_SOLUTIONS: dict[str, dict[str, Any]] = {
    "I": {"color": "C3", "linestyle": "--", "marker": "s", "fillstyle": "none"},
    "II": {"color": "C1", "marker": "s"},
    "III": {"color": "C2", "linestyle": "--", "fillstyle": "none"},
    "IV": {"color": "C0"},
}
_CHANNELS = {"none": "AWGN", "rayleigh": "Rayleigh fading"}


def misalignment_bound(result: Result) -> float:
    """The Cramer-Rao bound at unit gains, from the Q symbols that the paper's estimators use."""
    settings = result.point.settings
    esn0 = 10 ** (settings.esn0_db / 10)
    return 2 * timing_bound(esn0, settings.sequence_length, settings.rolloff)


def _timing(results: Results, name: str, symbol: str, title: str) -> Figure:
    figure, [axes] = canvas(1)
    for index, value in enumerate(_values(results, name)):
        for solution, (rate, style) in ESTIMATORS.items():
            curve = results.select(solution=solution, **{name: value})
            draw(axes, curve, label=f"{symbol} = {value:g}, {rate}", color=f"C{index}", **style)
            if solution == "II" and curve[0].point["fading"] == "none":
                places = [result.point["esn0_db"] for result in curve]
                label = None if index else "Cramér-Rao bound"
                bound = list(map(misalignment_bound, curve))
                axes.plot(places, bound, "k:", linewidth=1, label=label, zorder=3)
    return finish(figure, f"{title}; told the gains")


def _distribution(results: Results) -> Figure:
    figure, panels = canvas(2)
    for axes, (fading, title) in zip(panels, _CHANNELS.items(), strict=True):
        [result] = results.select(fading=fading)
        counts, widths = np.array(result.tally.timing_histogram), np.diff(TIMING_EDGES)
        density = counts[1:-1] / counts.sum() / widths
        axes.stairs(density, TIMING_EDGES, fill=True, alpha=0.6, label="double baud rate")
        if fading == "none":
            below = erf(np.sqrt(TIMING_EDGES / 2 / misalignment_bound(result)))
            label = "Gaussian error at the Cramér-Rao bound"
            axes.stairs(np.diff(below) / widths, TIMING_EDGES, color="k", ls=":", label=label)
        axes.axvline(1e-3, color="C3", linewidth=1, label='the paper\'s limit of "good"')
        axes.set(xscale="log", yscale="log", xlim=(1e-6, 10), ylim=(1e-4, 1e5), title=title)
        axes.set(xlabel="Squared error (symbols²)", ylabel="Probability density")
        axes.label_outer()
    return finish(figure, "Fig. 8: β = 0, Q = 31, Es/N0 = 10 dB; told the gains")


def _truncation(results: Results) -> Figure:
    figure, panels = canvas(2)
    for axes, rolloff in zip(panels, _values(results, "rolloff"), strict=True):
        for length, marker in zip(_values(results, "truncation"), "s^Do", strict=True):
            curve = results.select(rolloff=rolloff, truncation=length)
            draw(axes, curve, label=f"L = {length}", marker=marker, fillstyle="none")
        axes.set(title=f"β = {rolloff:g}", ylim=(1e-6, 0.5))
    title = "Fig. 12: the double baud-rate decoder, uncoded, unit gains; told the truth"
    return finish(figure, title)


def _solutions(results: Results, title: str, limits: tuple[float, float]) -> Figure:
    lengths = _values(results, "sequence_length")
    figure, panels = canvas(len(lengths))
    for axes, length in zip(panels, lengths, strict=True):
        for solution, style in _SOLUTIONS.items():
            curve = results.select(solution=solution, sequence_length=length, told="gains")
            draw(axes, curve, label=f"solution {solution}", **style)
        for solution, names, colour in (("I", "I and II", "0.55"), ("IV", "III and IV", "k")):
            curve = results.select(solution=solution, told="truth")
            label = f"{names}, exact timing"
            draw(axes, curve, label=label, color=colour, linestyle=":", marker="x")
        axes.set(title=f"Q = {length}", ylim=limits)
    return finish(figure, f"{title}; told the gains")


def _goodput(results: Results) -> Figure:
    schemes = {
        "two-slot": "this relay, 2 slots",
        "three-slot": "network coding, 3 slots",
        "four-slot": "store and forward, 4 slots",
    }
    figure, panels = canvas(2)
    for axes, (fading, title) in zip(panels, _CHANNELS.items(), strict=True):
        for (scenario, label), marker in zip(schemes.items(), "os^", strict=True):
            draw(axes, results.select(scenario=scenario, fading=fading), label=label, marker=marker)
        axes.set_title(title)
    title = "Goodput at 1 Mbaud, both ways together: every hop simulated, from samples alone"
    return finish(figure, title)


def _receivers(results: Results) -> Figure:
    ours = {"solution": "ours", "scenario": "collision"}
    curves = {
        "the paper's (solution IV)": results.select(solution="IV"),
        "ours": results.select(told="nothing", **ours),
        "ours, told the truth": results.select(told="truth", **ours),
        "a single user": results.select(scenario="single-user"),
    }
    figure, [axes] = canvas(1)
    for (label, curve), marker, line in zip(curves.items(), "soD^", "--:-", strict=True):
        draw(axes, curve, label=label, marker=marker, linestyle=line)
    axes.set_ylim(1e-4, 1)
    return finish(figure, "The uplink: equal powers, random phases, uniform misalignment")


def _values(results: Results, name: str) -> list[Any]:
    return list(dict.fromkeys(result.point[name] for result in results))


def finish(figure: Figure, title: str) -> Figure:
    figure.axes[0].legend(fontsize="small")
    figure.suptitle(title)
    return figure


FIGURES: dict[str, Callable[[Results], Figure]] = {
    "sim1": lambda results: _timing(results, "rolloff", "β", "Fig. 5: Q = 31, unit gains"),
    "sim2": lambda results: _timing(results, "sequence_length", "Q", "Fig. 6: β = 1, unit gains"),
    "sim3": lambda results: _timing(results, "rolloff", "β", "Fig. 7: Q = 31, Rayleigh fading"),
    "sim4": _distribution,
    "sim6": _truncation,
    "sim7": lambda results: _solutions(
        results, "Fig. 13: β = 1, L = 4, uncoded, unit gains", (1e-6, 0.5)
    ),
    "sim8": lambda results: _solutions(
        results, "Fig. 14: β = 1, L = 4, LDPC, Rayleigh fading", (5e-3, 1)
    ),
    "goodput": _goodput,
    "receivers": _receivers,
}
