"""Estimators that fit one path a station to the preambles. They differ in the carrier."""

from dataclasses import dataclass

from ..stages import ChannelEstimate, Windows
from ..sync.carriers import CarrierMemory
from ..sync.preamble_fit import fit

_MAX_CARRIER = 0.035  # cycles a symbol: 3% in common, 0.1% for each node, and the estimate's error


class AsDetected:
    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate:
        return rough


@dataclass(frozen=True)
class RememberedCarriers:
    memory: CarrierMemory

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate:
        return fit(windows, self.memory.carriers, tune=False)[0]


@dataclass(frozen=True)
class CarrierAlias:
    """The preambles fit equally well at carriers 1/Q apart, and only the data tells them apart.

    `rank` 0 is the alias nearest to the remembered carrier.
    """

    memory: CarrierMemory
    rank: int

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate | None:
        tuned, _ = fit(windows, windows.carriers[0], tune=True)
        found, step = tuned.carrier[0, 0], 1 / windows.layout.sequence_length
        count = round(_MAX_CARRIER / step) + 1
        aliases = [found + step * n for n in range(-count, count + 1)]
        aliases = [each for each in aliases if abs(each) < _MAX_CARRIER] or [found]
        aliases.sort(key=lambda each: abs(each - self.memory.carriers[0]))
        if self.rank >= len(aliases):
            return None
        if aliases[self.rank] != found:
            tuned, _ = fit(windows, aliases[self.rank], tune=True)
        return tuned if tuned.taps.any() else None
