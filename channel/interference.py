"""What else a receiver picks up: tones, other people's bursts and clicks."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from ..dsp.oscillator import rotation
from ..dsp.polyphase import Polyphase
from ..dsp.pulse import pulse_span, root_raised_cosine
from ..proto.settings import Settings
from ..proto.settings.fields import frequencies
from ..proto.stream import MAX_ANTENNAS, Chunk, Samples
from .noise import WhiteNoise

_ROLLOFF = 0.35  # of other people's bursts
_MAX_CARRIER = 0.25  # their distance from our carrier, in symbol rates


def poisson_instants(rate: float, count: int, rng: np.random.Generator) -> list[int]:
    """Where, in `count` samples, events fall that come at `rate` a sample."""
    return sorted(rng.integers(count, size=rng.poisson(rate * count)).tolist()) if rate else []


class Interference:
    """At one receiver. Each source reaches every antenna at one level, and at its own phase."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._now = 0
        self._tones: dict[float, Samples] = {}  # by cycles a sample: the phasor at each antenna
        self._on_air: list[tuple[Chunk, Samples]] = []  # and its gain at each antenna
        self._noise = WhiteNoise(1, rng)
        self.adjust(settings)

    def adjust(self, settings: Settings) -> None:
        """A tone that stays keeps its phase."""
        self._settings = settings
        cycles = [hertz / settings.sample_rate_hz for hertz in frequencies(settings.tones_hz)]
        self._tones = {each: self._tones.get(each, self._phasors()) for each in cycles}
        self.steady_power = len(self._tones) * 10 ** (settings.tone_level_db / 10)

    def add_to(self, heard: list[Samples]) -> None:
        """Adds the next samples to each antenna's."""
        s, count = self._settings, len(heard[0])
        start, self._now = self._now, self._now + count
        for cycles, phasors in self._tones.items():
            tone = rotation(cycles, float(start), count)
            _mix(tone, phasors * 10 ** (s.tone_level_db / 20), heard, 0)
        self._begin(self._burst, s.interferer_rate_hz, s.interferer_level_db, start, count)
        self._begin(self._click, s.click_rate_hz, s.click_level_db, start, count)
        for chunk, gains in self._on_air:
            part = chunk.samples[max(start - chunk.start, 0) : self._now - chunk.start]
            _mix(part, gains, heard, max(chunk.start - start, 0))
        self._on_air = [each for each in self._on_air if each[0].end > self._now]

    def _begin(
        self, draw: Callable[[], Samples], rate_hz: float, level_db: float, start: int, count: int
    ) -> None:
        for instant in poisson_instants(rate_hz / self._settings.sample_rate_hz, count, self._rng):
            gains = self._phasors() * 10 ** (level_db / 20)
            self._on_air.append((Chunk(start + instant, draw()), gains))

    def _click(self) -> Samples:
        return self._noise.take(self._settings.click_length_samples)

    def _burst(self) -> Samples:
        """Random QPSK at our symbol rate and unit power, on a carrier of its own."""
        length, step = (
            self._settings.interferer_length_symbols,
            1 / self._settings.samples_per_symbol,
        )
        symbols = np.exp(0.5j * np.pi * self._rng.integers(4, size=length)).astype(np.complex64)
        count = math.ceil(length / step)
        carrier = self._rng.uniform(-_MAX_CARRIER, _MAX_CARRIER) * step
        return _shaper()(symbols, -self._rng.random(), step, count) * rotation(carrier, 0.0, count)

    def _phasors(self) -> Samples:
        # Always for four antennas, so that the first one's samples do not depend on their number.
        phases = self._rng.random(MAX_ANTENNAS)[: self._settings.antennas]
        return np.exp(2j * np.pi * phases).astype(np.complex64)


def _mix(waveform: Samples, gains: Samples, heard: list[Samples], at: int) -> None:
    for gain, samples in zip(gains, heard, strict=True):
        samples[at : at + len(waveform)] += gain * waveform


@cache
def _shaper() -> Polyphase:
    return Polyphase(lambda lag: root_raised_cosine(lag, _ROLLOFF), pulse_span(_ROLLOFF), 2048)
