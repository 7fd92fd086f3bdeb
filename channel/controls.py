"""What may be changed in the channel while it runs."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

from ..proto.settings import Settings
from ..proto.stream import Station
from .link import Link


@dataclass(frozen=True)
class Controls:
    """Each is what the relay is left with, once the nodes have corrected all that they can.

    >>> settings = Settings(gain_b_db=-3)
    >>> controls = Controls.of(settings)
    >>> controls.misalignment_symbols, controls.imbalance_db
    (0.35, 3.0)
    >>> controls.applied_to(settings).changed()
    ['fixed_delays', 'gain_b_db']
    """

    esn0_db: float
    misalignment_symbols: float  # tau, after timing advance has taken away whole symbols
    imbalance_db: float  # A over B at the relay. The stronger keeps its gain.
    carrier_offset_hz: float  # A above B, on the uplink alone, where no node can measure it
    fading: Literal["none", "rayleigh", "rician"]

    @classmethod
    def of(cls, settings: Settings) -> Self:
        s = settings
        # A node takes its time from the downlink, so both its delays make it late.
        late_a = s.delay_a_symbols + s.downlink_delay_a_symbols
        late_b = s.delay_b_symbols + s.downlink_delay_b_symbols
        tau = round(math.remainder(late_a - late_b, 1), 9)
        return cls(s.esn0_db, tau, s.gain_a_db - s.gain_b_db, 0.0, s.fading)

    def applied_to(self, settings: Settings) -> Settings:
        """Raises `InputError` if that takes a setting out of its range."""
        shift = self.misalignment_symbols - self.of(settings).misalignment_symbols
        stronger = max(settings.gain_a_db, settings.gain_b_db)
        return settings.replace(
            esn0_db=self.esn0_db,
            delay_a_symbols=settings.delay_a_symbols + max(shift, 0),
            delay_b_symbols=settings.delay_b_symbols + max(-shift, 0),
            gain_a_db=stronger + min(self.imbalance_db, 0),
            gain_b_db=stronger - max(self.imbalance_db, 0),
            fading=self.fading,
        )

    def link(self, sender: Station, receiver: Station, settings: Settings) -> Link:
        link = Link.between(sender, receiver, self.applied_to(settings))
        offset_hz = {"A": 0.5, "B": -0.5, "R": 0}[sender] * self.carrier_offset_hz
        return replace(link, carrier=link.carrier + offset_hz / settings.sample_rate_hz)
