"""What may be changed in the channel while it runs."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

from ..proto.settings import Settings
from ..proto.settings.multipath import DEFAULT_DELAY_SPREAD_NS, is_scalable
from ..proto.stream import Station
from .link import Link

DEFAULT_DOPPLER_HZ = 10.0
_DEFAULTS = Settings()
# The controls that are settings as they stand.
_SETTINGS = (
    "esn0_db",
    "fading",
    "multipath",
    "tones_hz",
    "tone_level_db",
    "interferer_rate_hz",
    "interferer_length_symbols",
    "interferer_level_db",
    "click_rate_hz",
    "click_length_samples",
    "click_level_db",
    "gain_step_rate_hz",
    "gain_step_depth_db",
)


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
    # An earlier release's channel reports none of the rest.
    multipath: str = _DEFAULTS.multipath
    delay_spread_ns: float = DEFAULT_DELAY_SPREAD_NS  # kept for when the profile is scalable
    doppler_hz: float = DEFAULT_DOPPLER_HZ
    tones_hz: str = _DEFAULTS.tones_hz
    tone_level_db: float = _DEFAULTS.tone_level_db
    interferer_rate_hz: float = _DEFAULTS.interferer_rate_hz
    interferer_length_symbols: int = _DEFAULTS.interferer_length_symbols
    interferer_level_db: float = _DEFAULTS.interferer_level_db
    click_rate_hz: float = _DEFAULTS.click_rate_hz
    click_length_samples: int = _DEFAULTS.click_length_samples
    click_level_db: float = _DEFAULTS.click_level_db
    gain_step_rate_hz: float = _DEFAULTS.gain_step_rate_hz
    gain_step_depth_db: float = _DEFAULTS.gain_step_depth_db

    @classmethod
    def of(cls, settings: Settings) -> Self:
        s = settings
        # A node takes its time from the downlink, so both its delays make it late.
        late_a = s.delay_a_symbols + s.downlink_delay_a_symbols
        late_b = s.delay_b_symbols + s.downlink_delay_b_symbols
        tau = round(math.remainder(late_a - late_b, 1), 9)
        return cls(
            misalignment_symbols=tau,
            imbalance_db=s.gain_a_db - s.gain_b_db,
            carrier_offset_hz=0.0,
            delay_spread_ns=s.delay_spread_ns or DEFAULT_DELAY_SPREAD_NS,
            doppler_hz=DEFAULT_DOPPLER_HZ if s.doppler_hz is None else s.doppler_hz,
            **{name: getattr(s, name) for name in _SETTINGS},
        )

    def applied_to(self, settings: Settings) -> Settings:
        """Raises `InputError` if that takes a setting out of its range."""
        shift = self.misalignment_symbols - self.of(settings).misalignment_symbols
        stronger = max(settings.gain_a_db, settings.gain_b_db)
        return settings.replace(
            delay_a_symbols=settings.delay_a_symbols + max(shift, 0),
            delay_b_symbols=settings.delay_b_symbols + max(-shift, 0),
            gain_a_db=stronger + min(self.imbalance_db, 0),
            gain_b_db=stronger - max(self.imbalance_db, 0),
            delay_spread_ns=self.delay_spread_ns if is_scalable(self.multipath) else None,
            # The default is past the limit at the lowest sample rates, and is still allowed.
            doppler_hz=None if self.doppler_hz == DEFAULT_DOPPLER_HZ else self.doppler_hz,
            **{name: getattr(self, name) for name in _SETTINGS},
        )

    def link(self, sender: Station, receiver: Station, settings: Settings) -> Link:
        link = Link.between(sender, receiver, self.applied_to(settings))
        offset_hz = {"A": 0.5, "B": -0.5, "R": 0}[sender] * self.carrier_offset_hz
        return replace(link, carrier=link.carrier + offset_hz / settings.sample_rate_hz)
