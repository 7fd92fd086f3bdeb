"""Half-duplex frame timing: a frame is a downlink slot and then an uplink slot."""

import math
from dataclasses import dataclass
from functools import cached_property

MIN_GUARD_SYMBOLS = 64  # room for both pulses' tails, and for arrivals not yet aligned
MAX_LATENCY_FRAMES = 64  # there and back, beyond the stations' turnarounds
_SLOT_MULTIPLE = 64


@dataclass(frozen=True)
class Slots:
    """The slots for bursts of `burst_symbols`. Times are in samples, at a burst's first symbol.

    The relay's clock is the reference: its burst of frame k is at k frames exactly.

    >>> slots = Slots(burst_symbols=1075, samples_per_symbol=2.0)
    >>> slots.slot_symbols, slots.frame_samples
    (1152, 4608.0)
    >>> arrival = 3 * 4608 + 2304 + 5
    >>> slots.uplink_frame(arrival), slots.timing_offset_symbols(arrival)
    (3, 2.5)
    """

    burst_symbols: int
    samples_per_symbol: float

    @cached_property
    def slot_symbols(self) -> int:
        return _SLOT_MULTIPLE * math.ceil((self.burst_symbols + MIN_GUARD_SYMBOLS) / _SLOT_MULTIPLE)

    @cached_property
    def frame_symbols(self) -> int:
        return 2 * self.slot_symbols

    @cached_property
    def frame_samples(self) -> float:
        return self.frame_symbols * self.samples_per_symbol

    def uplink_frame(self, sample: float) -> int:
        """The frame whose uplink slot is nearest to an arrival at the relay."""
        return math.floor(sample / self.frame_samples)

    def timing_offset_symbols(self, sample: float) -> float:
        """How long after that slot's start the arrival is: within half a frame either way."""
        return (sample % self.frame_samples) / self.samples_per_symbol - self.slot_symbols

    def wrap(self, symbols: float) -> float:
        """The same offset modulo a frame, within half a frame of zero."""
        return math.remainder(symbols, self.frame_symbols)
