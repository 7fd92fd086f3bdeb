"""One direction between a node and the relay: its timing, and its complex gain along time."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from ..dsp.oscillator import rotation
from ..proto.settings import Settings
from ..proto.stream import NODES, STATIONS, Samples, Station
from .delay import Timing
from .fading import Fading
from .noise import WhiteNoise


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

    timing: Timing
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


class Gain:
    """A link's complex gain: amplitude, phase, fading, carrier offset and phase noise."""

    def __init__(
        self, link: Link, settings: Settings, doppler_hz: float, rng: np.random.Generator
    ) -> None:
        self._link, self._settings, self._rng = link, settings, rng
        self._doppler = doppler_hz / settings.sample_rate_hz
        step_variance = 2 * math.pi * settings.linewidth_hz / settings.sample_rate_hz
        self._steps = WhiteNoise(2 * step_variance, rng)  # I and Q each give one step
        self._wander = 0.0  # how far phase noise has walked, in radians
        self._rotation = np.empty(0, np.complex64)
        self.redraw()

    def redraw(self) -> None:
        """Draws the fading anew, and the phase too unless the settings fix it."""
        link = self._link
        phase = self._rng.uniform(0, 2 * math.pi) if link.phase is None else link.phase
        self._steady = cmath.rect(link.amplitude, phase)
        self._draw_fading()

    def adjust(self, link: Link, settings: Settings) -> None:
        """Goes on as another link, with the same phase, and the same fading if its kind stays."""
        fading_changes = settings.fading != self._settings.fading
        self._link, self._settings = link, settings
        self._steady = cmath.rect(link.amplitude, cmath.phase(self._steady))
        self._rotation = self._rotation[:0]
        if fading_changes:
            self._draw_fading()

    def _draw_fading(self) -> None:
        settings, self._fading = self._settings, None
        if settings.fading != "none":
            k_factor = 10 ** (settings.rician_k_db / 10) if settings.fading == "rician" else 0.0
            self._fading = Fading(k_factor, self._doppler, self._rng)

    def over(self, start: int, end: int) -> Samples | np.complex64:
        """The gain at each of the receiver's samples, or one number if it does not vary."""
        turns = self._link.carrier * start % 1
        gain = np.complex64(self._steady * cmath.exp(1j * (2 * math.pi * turns + self._wander)))
        if self._link.carrier:
            gain = gain * self._carrier(end - start)
        if self._fading:
            gain = gain * self._fading.over(start, end)
        if self._settings.linewidth_hz:
            gain = gain * self._phase_noise(end - start)
        return gain

    def _carrier(self, count: int) -> Samples:
        if len(self._rotation) < count:
            self._rotation = rotation(self._link.carrier, 0.0, count)
        return self._rotation[:count]

    def _phase_noise(self, count: int) -> Samples:
        """A Wiener process, which gives the carrier a Lorentzian line."""
        walk = np.cumsum(self._steps.take((count + 1) // 2).view(np.float32)[:count])
        self._wander = (self._wander + float(walk[-1])) % (2 * math.pi)
        # NumPy vectorises single-precision sines, but not complex exponentials.
        phasors = np.empty(count, np.complex64)
        phasors.real, phasors.imag = np.cos(walk), np.sin(walk)
        return phasors
