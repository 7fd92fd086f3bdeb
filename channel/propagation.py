"""What a link does to a signal: a tapped delay line for each antenna, and the oscillators."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from ..dsp.oscillator import rotation
from ..proto.settings import Settings
from ..proto.settings.multipath import Tap
from ..proto.stream import Chunk, Samples
from .delay import Timing, delayed, echoed
from .fading import Fading
from .link import Link
from .noise import WhiteNoise

# Echoes keep their gains and delays for a stretch. These bounds make that right to -50 dB.
_MAX_STRETCH_SAMPLES = 512
_MAX_DOPPLER_CYCLES = 0.002
_MAX_SLIP_SAMPLES = 1 / 256


class _Antenna:
    """One antenna's own draw of a link's phase and taps."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self.steady = 0j  # the link's amplitude and phase
        self.fading: Fading | None = None
        self._weights = np.empty(0, np.complex128)

    def draw_phase(self, amplitude: float, phase: float | None) -> None:
        self.steady = cmath.rect(amplitude, self._or_random(phase))

    def draw_taps(self, taps: tuple[Tap, ...], doppler: float) -> None:
        self._weights = np.array(
            [cmath.rect(math.sqrt(tap.power), self._or_random(tap.phase)) for tap in taps]
        )
        k_factors = [tap.k_factor for tap in taps]
        self.fading = Fading(k_factors, doppler, self._rng) if k_factors[0] < math.inf else None

    @property
    def lone_tap(self) -> complex:
        """All of a flat link's gain that does not fade."""
        return self.steady * complex(self._weights[0])

    def at(self, times: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The gains, as [time, tap]."""
        fading = self.fading.at(times) if self.fading else np.ones((len(times), 1))
        return self.steady * self._weights * fading

    def _or_random(self, phase: float | None) -> float:
        return self._rng.uniform(0, 2 * math.pi) if phase is None else phase


class Propagation:
    """Antennas have their own phases and fading, and share the carrier offset and phase noise."""

    def __init__(
        self, link: Link, settings: Settings, doppler_hz: float, rng: np.random.Generator
    ) -> None:
        self._configure(link, settings, doppler_hz)
        step_variance = 2 * math.pi * settings.linewidth_hz / settings.sample_rate_hz
        self._steps = WhiteNoise(2 * step_variance, rng)  # I and Q each give one step
        self._wander = 0.0  # how far phase noise has walked, in radians
        # Of the last stretch carried: its start, its first phase, and its phase noise.
        self._start, self._turn, self._phasors = 0, 1 + 0j, None
        # So that the first antenna's samples do not depend on how many there are.
        self._antennas = [_Antenna(each) for each in (rng, *rng.spawn(settings.antennas - 1))]
        self.redraw()

    def _configure(self, link: Link, settings: Settings, doppler_hz: float) -> None:
        self._link, self._settings, self._taps = link, settings, settings.taps
        self._doppler = doppler_hz / settings.sample_rate_hz
        self._rotation = np.empty(0, np.complex64)
        # Of each tap after the first, in the receiver's samples.
        self.delays = settings.samples_per_symbol * np.array([t.delay_symbols for t in self._taps])
        self.longest_delay = float(self.delays.max())

    def redraw(self) -> None:
        """Draws the taps anew, and the phases too. The settings may fix the first antenna's."""
        for index, antenna in enumerate(self._antennas):
            antenna.draw_phase(self._link.amplitude, None if index else self._link.phase)
            antenna.draw_taps(self._taps, self._doppler)

    def adjust(self, link: Link, settings: Settings, doppler_hz: float) -> None:
        """Goes on as another link, with the same phases, and the same fading if its kind stays."""
        before = (self._taps, self._doppler)
        self._configure(link, settings, doppler_hz)
        for antenna in self._antennas:
            antenna.draw_phase(link.amplitude, cmath.phase(antenna.steady))
            if (self._taps, self._doppler) != before:
                antenna.draw_taps(self._taps, self._doppler)

    def carry(self, sent: list[Chunk], timing: Timing, start: int, end: int) -> list[Samples]:
        """What each antenna gets of `sent`, from the receiver's sample `start` to `end`.

        That is an empty list if nothing was sent, but phase noise walks on.
        """
        turns = self._link.carrier * start % 1
        self._start, self._turn = start, cmath.exp(1j * (2 * math.pi * turns + self._wander))
        self._phasors = self._phase_noise(end - start) if self._settings.linewidth_hz else None
        if not sent:
            return []
        if len(self._taps) == 1:  # the delay is then the same for all, and the gain a factor
            signal = delayed(sent, timing, start, end)
            return [
                signal * self._gain(each.lone_tap, each.fading, start, end)
                for each in self._antennas
            ]
        stretch = self._stretch_samples(timing)
        middles = np.arange(start, end, stretch, dtype=np.float64) + (stretch - 1) / 2
        gains = np.array([antenna.at(middles) for antenna in self._antennas], np.complex64)
        signals = echoed(sent, timing, self.delays, gains, stretch, start, end)
        signals *= self._gain(1, None, start, end)
        return list(signals)

    def gains_at(self, sample: float) -> NDArray[np.complex128]:
        """The gains as [tap, antenna], at an instant within the last call of `carry`."""
        offset, time = sample - self._start, np.array([sample])
        turn = self._turn * cmath.exp(2j * math.pi * self._link.carrier * offset)
        if self._phasors is not None:
            turn *= complex(self._phasors[int(offset)])
        return turn * np.concatenate([antenna.at(time) for antenna in self._antennas]).T

    def _stretch_samples(self, timing: Timing) -> int:
        changes = (self._doppler / _MAX_DOPPLER_CYCLES, abs(timing.step - 1) / _MAX_SLIP_SAMPLES)
        return max(1, int(1 / max(1 / _MAX_STRETCH_SAMPLES, *changes)))

    def _gain(
        self, steady: complex, fading: Fading | None, start: int, end: int
    ) -> Samples | np.complex64:
        """The gain at each of the receiver's samples, or one number if it does not vary."""
        gain = np.complex64(steady * self._turn)
        if self._link.carrier:
            gain = gain * self._carrier(end - start)
        if fading:
            gain = gain * fading.over(start, end)
        return gain if self._phasors is None else gain * self._phasors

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
