"""What a receiving radio does to a signal: noise, gain steps, DC, quantising and drops."""

import cmath
import math

import numpy as np

from ..dsp.jit import kernel
from ..proto.settings import Settings
from ..proto.stream import Samples, Station
from .interference import Interference, poisson_instants
from .link import Link, heard_by
from .noise import WhiteNoise

MAX_DROP_SAMPLES = 1000
_COLOUR_CORNER = 0.1  # where coloured noise is 3 dB down, in symbol rates
_FULL_SCALE = 3.0  # of I and of Q, over the RMS with every sender on


class _Chain:
    """One antenna's own noise and DC."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._rng = rng
        self._colour = 0j  # the one-pole filter's state
        self.adjust(settings)
        self.dc = np.complex64(cmath.rect(settings.dc_offset, rng.uniform(0, 2 * math.pi)))

    def adjust(self, settings: Settings) -> None:
        # A burst has unit power, so a symbol's energy is its length in samples.
        variance = settings.samples_per_symbol * 10 ** (-settings.esn0_db / 10)
        self._coloured = coloured = settings.coloured_noise
        self._pole = pole = math.exp(-2 * math.pi * _COLOUR_CORNER / settings.samples_per_symbol)
        self._white = WhiteNoise(variance, self._rng)
        self._drive = WhiteNoise(variance * coloured * (1 - pole) ** 2, self._rng)
        self.noise_power = variance * (1 + coloured * (1 - pole) / (1 + pole))

    def hear(self, signals: list[Samples], count: int) -> Samples:
        heard = self._white.take(count)
        for signal in signals:
            heard += signal
        if self._coloured:
            self._colour = _add_low_pass(self._drive.take(count), self._pole, self._colour, heard)
        return heard


class FrontEnd:
    """One station's receiver. Only the impairments that are switched on cost time."""

    def __init__(self, settings: Settings, station: Station, rng: np.random.Generator) -> None:
        self._station: Station = station
        self._rng = rng
        # Each has its own generator, so that switching one on moves no other's samples.
        self._step_rng, interference_rng, *others = rng.spawn(1 + settings.antennas)
        self._chains = [_Chain(settings, each) for each in (rng, *others)]
        self._interference = Interference(settings, interference_rng)
        self._gain_is_down = False
        self._set_range(settings)

    def adjust(self, settings: Settings) -> None:
        for part in (*self._chains, self._interference):
            part.adjust(settings)
        self._gain_is_down &= bool(settings.gain_step_rate_hz)
        self._set_range(settings)

    def _set_range(self, settings: Settings) -> None:
        """The converter's range suits the noise, the wanted links and the tones. Leakage clips."""
        self._settings, station = settings, self._station
        self.n0 = 10 ** (-settings.esn0_db / 10)
        power = settings.dc_offset**2 + sum(
            Link.between(sender, station, settings).amplitude ** 2 for sender in heard_by(station)
        )
        power += self._interference.steady_power
        self._full_scale = _FULL_SCALE * math.sqrt(power + self._chains[0].noise_power)

    def hear(self, links: list[list[Samples]], count: int, fall: int | None = None) -> Samples:
        """The next `count` samples, given what each link delivers to each antenna.

        They are [sample, antenna] if there are several antennas. The gain is down from sample
        `fall` to the last.
        """
        settings = self._settings
        heard = [
            chain.hear([signals[index] for signals in links if signals], count)
            for index, chain in enumerate(self._chains)
        ]
        self._interference.add_to(heard)
        for low, high in self._low_gain_spans(count, fall):
            for samples in heard:
                samples[low:high] *= 10 ** (-settings.gain_step_depth_db / 20)
        for chain, samples in zip(self._chains, heard, strict=True):
            if settings.dc_offset:
                samples += chain.dc
            if settings.adc_bits:
                self._quantise(samples)
            if settings.iq_swapped:
                samples.real, samples.imag = samples.imag.copy(), samples.real.copy()
        return heard[0] if len(heard) == 1 else np.stack(heard, axis=1)

    def _low_gain_spans(self, count: int, fall: int | None) -> list[tuple[int, int]]:
        rate = self._settings.gain_step_rate_hz / self._settings.sample_rate_hz
        edges = [0] * self._gain_is_down + poisson_instants(rate, count, self._step_rng)
        self._gain_is_down = len(edges) % 2 == 1
        spans = list(zip(edges[::2], [*edges[1::2], count], strict=False))
        return spans if fall is None else [*spans, (fall, count)]

    def dropped(self, count: int) -> int:
        """How long a run to lose from the next `count` samples: mostly 0, and never all."""
        if count < 2:
            return 0
        if self._happens(self._settings.overrun_rate_hz, count):
            return count - 1
        if not self._happens(self._settings.drop_rate_hz, count):
            return 0
        return int(self._rng.integers(1, min(count, MAX_DROP_SAMPLES + 1)))

    def _happens(self, rate_hz: float, count: int) -> bool:
        chance = rate_hz * count / self._settings.sample_rate_hz
        return chance > 0 and self._rng.random() < chance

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
