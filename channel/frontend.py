"""What a receiving radio does to a signal: noise, DC, quantising, swapped I and Q, and drops."""

import cmath
import math

import numpy as np

from ..dsp.jit import kernel
from ..proto.settings import Settings
from ..proto.stream import Samples, Station
from .link import Link, heard_by
from .noise import WhiteNoise

MAX_DROP_SAMPLES = 1000
_COLOUR_CORNER = 0.1  # where coloured noise is 3 dB down, in symbol rates
_FULL_SCALE = 3.0  # of I and of Q, over the RMS with every sender on


class FrontEnd:
    """One station's receiver. Only the impairments that are switched on cost time."""

    def __init__(self, settings: Settings, station: Station, rng: np.random.Generator) -> None:
        self._station: Station = station
        self._rng = rng
        self._colour = 0j  # the one-pole filter's state
        self.adjust(settings)
        self._dc = np.complex64(cmath.rect(settings.dc_offset, rng.uniform(0, 2 * math.pi)))

    def adjust(self, settings: Settings) -> None:
        """Sets the noise, and the converter's range to suit it and the gains."""
        self._settings, station, rng = settings, self._station, self._rng
        self.n0 = 10 ** (-settings.esn0_db / 10)
        # A burst has unit power, so a symbol's energy is its length in samples.
        variance = settings.samples_per_symbol * self.n0
        self._pole = math.exp(-2 * math.pi * _COLOUR_CORNER / settings.samples_per_symbol)
        self._white = WhiteNoise(variance, rng)
        self._drive = WhiteNoise(variance * settings.coloured_noise * (1 - self._pole) ** 2, rng)
        power = settings.dc_offset**2 + sum(
            Link.between(sender, station, settings).amplitude ** 2 for sender in heard_by(station)
        )
        colour_share = settings.coloured_noise * (1 - self._pole) / (1 + self._pole)
        self._full_scale = _FULL_SCALE * math.sqrt(power + variance * (1 + colour_share))

    def hear(self, signals: list[Samples], count: int) -> Samples:
        """The next `count` samples, given what each sender's link delivers."""
        settings = self._settings
        heard = self._white.take(count)
        for signal in signals:
            heard += signal
        if settings.coloured_noise:
            self._colour = _add_low_pass(self._drive.take(count), self._pole, self._colour, heard)
        if settings.dc_offset:
            heard += self._dc
        if settings.adc_bits:
            self._quantise(heard)
        if settings.iq_swapped:
            heard.real, heard.imag = heard.imag.copy(), heard.real.copy()
        return heard

    def dropped(self, count: int) -> int:
        """How long a run to lose from the next `count` samples: mostly 0, and never all."""
        chance = self._settings.drop_rate_hz * count / self._settings.sample_rate_hz
        if not chance or count < 2 or self._rng.random() >= chance:
            return 0
        return int(self._rng.integers(1, min(count, MAX_DROP_SAMPLES + 1)))

    def _quantise(self, samples: Samples) -> None:
        """A mid-rise converter that clips, in place. The samples keep their scale."""
        half = 2 ** (self._settings.adc_bits - 1)
        values = samples.view(np.float32)
        values *= half / self._full_scale
        np.floor(values, out=values)
        np.clip(values, -half, half - 1, out=values)
        values += 0.5
        values *= self._full_scale / half


@kernel
def _add_low_pass(drive: Samples, pole: float, state: complex, out: Samples) -> complex:
    real, imag = state.real, state.imag
    for i in range(len(out)):
        real = pole * real + drive[i].real
        imag = pole * imag + drive[i].imag
        out[i] += complex(real, imag)
    return complex(real, imag)
