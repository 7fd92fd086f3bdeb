"""From a block to the samples of its burst."""

import math

import numpy as np

from ..dsp.oscillator import rotation
from ..dsp.polyphase import Polyphase
from ..dsp.pulse import pulse_span, root_raised_cosine
from ..proto.block import Block
from ..proto.settings.air import AirSettings
from ..proto.stream import Samples, Station
from .layout import Layout


class Transmitter:
    """One station's encoder, scrambler and pulse shaper. A burst has unit power a sample.

    >>> from apnc.proto.settings import Settings
    >>> transmitter = Transmitter(Settings(), "A")
    >>> len(transmitter.burst(Block.from_node("A", 1, bytes(transmitter.body_bytes))))
    2182
    """

    def __init__(self, settings: AirSettings, station: Station) -> None:
        self._settings = settings
        self._station: Station = station
        self._layout = Layout(settings)
        span = pulse_span(settings.rolloff)
        # With zeros between the symbols the filter's step is 1, where it is quickest.
        rate = settings.samples_per_symbol
        self._spacing = spacing = int(rate) if rate in (2, 3, 4) else 1
        self._shaper = Polyphase(
            lambda lag: root_raised_cosine(lag / spacing, settings.rolloff), span * spacing, 2048
        )
        self.body_bytes = self._layout.body_bytes
        self.burst_symbols = self._layout.burst_symbols
        # The first pulse's tail comes before its peak.
        self.lead_samples = math.ceil(span * settings.samples_per_symbol)

    def burst(
        self,
        block: Block | bytes,
        *,
        delay_samples: float = 0.0,
        carrier_hz: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> Samples:
        """The burst, whose first symbol peaks at sample `lead_samples + delay_samples`.

        `carrier_hz` shifts it up, from phase zero at the first sample. `clock_ppm` sends its
        symbols that much faster. With these a node undoes its own oscillator's errors.
        """
        step = (1 + 1e-6 * clock_ppm) / self._settings.samples_per_symbol
        first_peak = self.lead_samples + delay_samples
        count = math.floor(first_peak + (self.burst_symbols - 1) / step) + self.lead_samples + 2
        spaced = np.zeros(self.burst_symbols * self._spacing, np.complex64)
        spaced[:: self._spacing] = self._layout.symbols(self._station, block)
        step *= self._spacing
        samples = self._shaper(spaced, -first_peak * step, step, count)
        if carrier_hz:
            samples *= rotation(carrier_hz / self._settings.sample_rate_hz, 0.0, count)
        return samples
