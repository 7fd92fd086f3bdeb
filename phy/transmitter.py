"""From a block to the samples of its burst."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from ..dsp.oscillator import rotation
from ..dsp.polyphase import Polyphase
from ..dsp.pulse import pulse_span, root_raised_cosine
from ..proto.block import OVERHEAD_BYTES, Block, as_bytes, pack_message
from ..proto.errors import InputError
from ..proto.ladder import BurstFormat
from ..proto.settings.air import AirSettings
from ..proto.stream import STATIONS, Samples, Station
from .layout import Layout, ladder_layout


class Transmitter:
    """One station's encoder, scrambler and pulse shaper. A burst has unit power a sample.

    >>> from apnc.proto.settings import Settings
    >>> transmitter = Transmitter(Settings(), "A")
    >>> len(transmitter.burst(Block.from_node("A", 1, bytes(transmitter.body_bytes))))
    2182
    """

    def __init__(self, settings: AirSettings, station: Station) -> None:
        if not isinstance(settings, AirSettings):
            raise InputError(f"settings must be a Settings, not {type(settings).__name__}")
        if station not in STATIONS:
            raise InputError(f"a station is 'A', 'B' or 'R', not {station!r}")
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
        block = bytes(block) if isinstance(block, Block) else as_bytes(block, "a block")
        if (size := len(block) - OVERHEAD_BYTES) != self.body_bytes:
            raise InputError(
                f"this code's blocks have {self._layout.block_bytes} bytes, not {len(block)}: "
                f"a body has {self.body_bytes} bytes, not {size}"
            )
        return self._shape(self._layout, block, delay_samples, carrier_hz, clock_ppm)

    def ladder_burst(
        self,
        form: BurstFormat,
        blocks: Sequence[Block],
        control: bytes = b"",
        *,
        delay_samples: float = 0.0,
        carrier_hz: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> Samples:
        """As `burst`, for air interface 2. Zeros stand in for missing blocks and control bytes."""
        sizes = {len(block.body) + OVERHEAD_BYTES for block in blocks}
        if (
            sizes != {form.block_bytes}
            or len(blocks) > form.blocks
            or len(control) > form.control_bytes
        ):
            raise InputError(f"{len(blocks)} blocks of {sorted(sizes)} bytes do not suit {form}")
        message = pack_message(control.ljust(form.control_bytes, b"\0"), blocks, form.message_bytes)
        layout = ladder_layout(self._settings.rolloff, form)
        return self._shape(layout, message, delay_samples, carrier_hz, clock_ppm)

    def _shape(
        self,
        layout: Layout,
        block: bytes,
        delay_samples: float,
        carrier_hz: float,
        clock_ppm: float,
    ) -> Samples:
        for name, value, low, high in (
            ("delay_samples", delay_samples, -self.burst_symbols, 1e9),
            ("carrier_hz", carrier_hz, -1e12, 1e12),
            ("clock_ppm", clock_ppm, -5e5, 5e5),
        ):
            if not (isinstance(value, Real) and low <= float(value) <= high):
                raise InputError(f"{name} is a number from {low:g} to {high:g}, not {value!r}")
        step = (1 + 1e-6 * clock_ppm) / self._settings.samples_per_symbol
        first_peak = self.lead_samples + delay_samples
        count = math.floor(first_peak + (layout.burst_symbols - 1) / step) + self.lead_samples + 2
        spaced = np.zeros(layout.burst_symbols * self._spacing, np.complex64)
        spaced[:: self._spacing] = layout.symbols(self._station, block)
        step *= self._spacing
        samples = self._shaper(spaced, -first_peak * step, step, count)
        if carrier_hz:
            samples *= rotation(carrier_hz / self._settings.sample_rate_hz, 0.0, count)
        return samples
