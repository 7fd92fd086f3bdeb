"""Estimators that fit the preambles, with one path a station or with as many as there are."""

from collections.abc import Callable
from dataclasses import dataclass

from ...dsp.arrays import Reals
from ..stages import ChannelEstimate, Windows
from ..sync.preamble_fit import fit
from .multipath import fit_taps

Carriers = Callable[[Windows], Reals | None]  # each station's, for one burst


class AsDetected:
    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate:
        return rough


@dataclass(frozen=True)
class SinglePath:
    carriers: Carriers

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate | None:
        carriers = self.carriers(windows)
        if carriers is None:
            return None
        if carriers.tolist() == rough.carrier[0].tolist():  # this very fit has been made
            return rough
        return fit(windows, carriers, tune=False).channel


@dataclass(frozen=True)
class Multipath:
    """Without `carriers`, it takes the detector's."""

    carriers: Carriers | None = None

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate | None:
        if self.carriers:
            start = SinglePath(self.carriers).estimate(windows, rough)
            return start and fit_taps(windows, start).channel
        each = (fit_taps(windows[n : n + 1], rough[n : n + 1]) for n in range(len(windows)))
        return ChannelEstimate.joined([taps.channel for taps in each])
