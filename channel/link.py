"""The way from one station to another, or to itself, as the settings describe it."""

import math
from dataclasses import dataclass

from ..proto.settings import Settings
from ..proto.stream import NODES, PEER, STATIONS, Station
from .delay import Timing

_CROSSTALK_DELAY_SYMBOLS = 0.8


def clock_rate(settings: Settings, station: Station) -> float:
    """Samples that `station` counts while the relay counts one."""
    ppm = {"A": settings.clock_offset_a_ppm, "B": settings.clock_offset_b_ppm, "R": 0.0}
    return 1 + 1e-6 * ppm[station]


def heard_by(receiver: Station) -> tuple[Station, ...]:
    """Those that it listens for."""
    return NODES if receiver == "R" else ("R",)


LINKS: tuple[tuple[Station, Station], ...] = tuple(
    (sender, receiver) for receiver in STATIONS for sender in heard_by(receiver)
)


def stray_links(settings: Settings) -> list[tuple[Station, Station]]:
    """Those that nobody wants: each station's leakage, and cross-talk between the nodes."""
    links: list[tuple[Station, Station]] = []
    if settings.carrier_ratio != 1:  # they are all on the frequency that the receiver is not
        return links
    if settings.leakage_db is not None:
        links += zip(STATIONS, STATIONS, strict=True)
    if settings.crosstalk_db is not None:
        links += PEER.items()
    return links


def _latency_symbols(settings: Settings, sender: Station, receiver: Station) -> int:
    """Through both radios. Each adds whole symbols, and so leaves the misalignment as it is set."""
    s = settings
    tx_ms = {"A": s.tx_latency_a_ms, "B": s.tx_latency_b_ms, "R": s.tx_latency_relay_ms}[sender]
    rx_ms = {"A": s.rx_latency_a_ms, "B": s.rx_latency_b_ms, "R": s.rx_latency_relay_ms}[receiver]
    return sum(round(1e-3 * ms * s.symbol_rate_hz) for ms in (tx_ms, rx_ms))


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
        apart_hz = s.carrier_offset_a_hz - s.carrier_offset_b_hz
        delay_symbols, gain_db, phase_deg, carrier_hz = {
            "AR": (s.delay_a_symbols, s.gain_a_db, s.phase_a_deg, s.carrier_offset_a_hz),
            "BR": (s.delay_b_symbols, s.gain_b_db, s.phase_b_deg, s.carrier_offset_b_hz),
            # A node mixes down with the oscillator it mixes up with, so its offset changes sign.
            "RA": (
                s.downlink_delay_a_symbols,
                s.downlink_gain_a_db,
                s.phase_a_deg,
                -s.carrier_offset_a_hz / s.carrier_ratio,
            ),
            "RB": (
                s.downlink_delay_b_symbols,
                s.downlink_gain_b_db,
                s.phase_b_deg,
                -s.carrier_offset_b_hz / s.carrier_ratio,
            ),
            "AB": (_CROSSTALK_DELAY_SYMBOLS, s.crosstalk_db, None, apart_hz),
            "BA": (_CROSSTALK_DELAY_SYMBOLS, s.crosstalk_db, None, -apart_hz),
        }.get(sender + receiver, (0.0, s.leakage_db, None, 0.0))
        delay_symbols += _latency_symbols(s, sender, receiver)
        rate = clock_rate(s, receiver)
        return cls(
            Timing(delay_symbols * s.samples_per_symbol * rate, clock_rate(s, sender) / rate),
            amplitude=0.0 if gain_db is None else 10 ** (gain_db / 20),
            phase=None if phase_deg is None else math.radians(phase_deg),
            carrier=carrier_hz / (s.sample_rate_hz * rate),
        )
