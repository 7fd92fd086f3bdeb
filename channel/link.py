"""One direction between a node and the relay, as the settings describe it."""

import math
from dataclasses import dataclass

from ..proto.settings import Settings
from ..proto.stream import NODES, STATIONS, Station
from .delay import Timing


def clock_rate(settings: Settings, station: Station) -> float:
    """Samples that `station` counts while the relay counts one."""
    ppm = {"A": settings.clock_offset_a_ppm, "B": settings.clock_offset_b_ppm, "R": 0.0}
    return 1 + 1e-6 * ppm[station]


def heard_by(receiver: Station) -> tuple[Station, ...]:
    """The nodes hear only the relay, and nobody hears itself."""
    return NODES if receiver == "R" else ("R",)


LINKS: tuple[tuple[Station, Station], ...] = tuple(
    (sender, receiver) for receiver in STATIONS for sender in heard_by(receiver)
)


@dataclass(frozen=True)
class Link:
    """What the settings ask of one link."""

    timing: Timing  # of the first tap
    amplitude: float
    phase: float | None  # radians; None is random
    carrier: float  # cycles per sample of the receiver

    @classmethod
    def between(cls, sender: Station, receiver: Station, settings: Settings) -> "Link":
        s = settings
        delay_symbols, gain_db, phase_deg, carrier_hz = {
            "AR": (s.delay_a_symbols, s.gain_a_db, s.phase_a_deg, s.carrier_offset_a_hz),
            "BR": (s.delay_b_symbols, s.gain_b_db, s.phase_b_deg, s.carrier_offset_b_hz),
            # A node mixes down with the oscillator it mixes up with, so its offset changes sign.
            "RA": (
                s.downlink_delay_a_symbols,
                s.downlink_gain_a_db,
                s.phase_a_deg,
                -s.carrier_offset_a_hz,
            ),
            "RB": (
                s.downlink_delay_b_symbols,
                s.downlink_gain_b_db,
                s.phase_b_deg,
                -s.carrier_offset_b_hz,
            ),
        }[sender + receiver]
        rate = clock_rate(s, receiver)
        return cls(
            Timing(delay_symbols * s.samples_per_symbol * rate, clock_rate(s, sender) / rate),
            amplitude=10 ** (gain_db / 20),
            phase=None if phase_deg is None else math.radians(phase_deg),
            carrier=carrier_hz / (s.sample_rate_hz * rate),
        )
