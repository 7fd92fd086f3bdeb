"""Draws an inspection: its spectrum, a waterfall with the bursts marked, and a constellation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .inspection import Inspection

_GOOD, _FAILED, _NOTE = "#1a9850", "#d73027", "#e08214"


def draw(inspection: Inspection, report: dict[str, Any], title: str) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic("SSC;WWW", height_ratios=(1, 1))
    rate = inspection.settings.sample_rate_hz
    unit, prefix = (1e6, "M") if rate >= 1e6 else (1e3, "k")
    _spectrum(axes["S"], inspection, report, unit)
    _waterfall(axes["W"], inspection, unit)
    _constellation(axes["C"], inspection)
    centre = report["centre_hz"]
    origin = f"{centre['value'] / 1e6:.9g} MHz" if centre else "the centre"
    axes["S"].set_xlabel(f"Offset from {origin} ({prefix}Hz)")
    axes["W"].set_ylabel(f"Offset ({prefix}Hz)")
    return figure


def _levels(powers: np.ndarray, rate: float) -> np.ndarray:
    """In dBFS/Hz, over a range of at most 120 dB."""
    densities = powers * powers.shape[-1] / rate
    return 10 * np.log10(np.maximum(densities, max(1e-12 * densities.max(initial=0), 1e-99)))


def _spectrum(axes: Axes, inspection: Inspection, report: dict[str, Any], unit: float) -> None:
    rate, spectrum = inspection.settings.sample_rate_hz, inspection.survey.spectrum
    offsets = (np.arange(len(spectrum)) / len(spectrum) - 0.5) * rate
    levels = _levels(spectrum, rate)
    axes.plot(offsets / unit, levels, linewidth=0.8)
    if band := report["band"]:
        low, high = band["centre_hz"] + np.array([-0.5, 0.5]) * band["width_hz"]
        for wrap, label in ((0, "Occupied band"), (-rate, None), (rate, None)):
            axes.axvspan((low + wrap) / unit, (high + wrap) / unit, alpha=0.12, label=label)
    if tones := np.array([tone["offset_hz"] for tone in report["tones"]]).tolist():
        peaks = [levels[np.abs(offsets - tone).argmin()] + 1 for tone in tones]
        axes.plot(np.divide(tones, unit), peaks, "v", color=_NOTE, label="Tone")
    axes.axvline(inspection.shift_hz / unit, color="grey", linestyle=":", label="Receiver's centre")
    axes.set(title="Spectrum", ylabel="dBFS/Hz", xlim=(-rate / 2 / unit, rate / 2 / unit))
    axes.grid(alpha=0.3)
    axes.legend(loc="best")


def _waterfall(axes: Axes, inspection: Inspection, unit: float) -> None:
    rate, survey = inspection.settings.sample_rate_hz, inspection.survey
    levels, edge = _levels(survey.waterfall, rate), rate / 2 / unit
    step, name = (1e3 / rate, "ms") if survey.count < 2 * rate else (1 / rate, "s")
    axes.set(title="Waterfall", xlabel=f"Time ({name})")
    if not len(levels):
        return
    low, high = np.quantile(levels, [0.1, 0.9995])
    extent = (0, len(levels) * survey.row_samples * step, -edge, edge)
    image = axes.imshow(
        levels.T, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=max(high, low + 10)
    )
    axes.figure.colorbar(image, ax=axes, label="dBFS/Hz", pad=0.01)
    keys = []
    for ok, colour, label, height in (
        (True, _GOOD, "Good", 1.04),
        (False, _FAILED, "Failed", 1.12),
    ):
        # A burst in a long recording would be thinner than a pixel.
        spans = [
            (mark.start * step, max(mark.length * step, extent[1] / 1000))
            for mark in inspection.marks
            if mark.ok == ok
        ]
        axes.broken_barh(spans, (height * edge, 0.07 * edge), color=colour, linewidth=0)
        keys.append(Line2D([], [], color=colour, linewidth=4, label=f"{label} burst"))
    axes.set(xlim=extent[:2], ylim=(-edge, 1.23 * edge))
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)


def _constellation(axes: Axes, inspection: Inspection) -> None:
    title, points = inspection.constellation or ("", np.zeros(0, np.complex64))
    axes.plot(points.real, points.imag, ".", markersize=2.5, alpha=0.5)
    reach = 1.2 * float(np.quantile(np.abs(points.astype(complex)), 0.995)) if len(points) else 0
    limits = (-reach, reach) if reach else (-1, 1)
    axes.set(title=title, xlabel="I", ylabel="Q", xlim=limits, ylim=limits, aspect="equal")
    axes.grid(alpha=0.3)
