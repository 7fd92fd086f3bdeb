"""What a burst is made of, and the way from a block to its symbols."""

import itertools

import numpy as np

from ..dsp.arrays import Bytes
from ..dsp.jit import kernel
from ..proto.block import OVERHEAD_BYTES, Block
from ..proto.errors import InputError
from ..proto.settings.air import AirSettings
from ..proto.stream import STATIONS, Samples, Station
from .codes import load_code
from .sequences import preamble, scrambler

# A symbol is a sum of these, each with the sign of one coded bit. Bit 0 is +1.
_AXES = {"bpsk": np.array([1]), "qpsk": np.array([1, 1j]) / np.sqrt(2)}


class Layout:
    """The burst that `settings` describe: `preamble_symbols`, then `data_symbols`."""

    def __init__(self, settings: AirSettings) -> None:
        self.code = load_code(settings.code)
        self.rolloff = settings.rolloff
        self.sequence_length = settings.sequence_length
        self.axes: Samples = _AXES[settings.modulation].astype(np.complex64)
        # By label, whose most significant bit is the first sent.
        labels = np.array(list(itertools.product((1, -1), repeat=len(self.axes))), np.float32)
        self.constellation: Samples = labels @ self.axes
        self.bits_per_symbol = len(self.axes)
        if self.code.block_bytes <= OVERHEAD_BYTES:
            raise InputError(
                f"code {settings.code} carries {self.code.block_bytes} bytes, "
                f"and a block's tags and CRC alone take {OVERHEAD_BYTES}"
            )
        if self.code.n % self.bits_per_symbol:
            raise InputError(f"QPSK needs an even code length, and {settings.code} has an odd one")
        self.block_bytes = self.code.block_bytes
        self.body_bytes = self.block_bytes - OVERHEAD_BYTES
        self.preamble_symbols = settings.sequence_length + 2 * settings.cyclic_guard
        self.data_symbols = self.code.n // self.bits_per_symbol
        self.burst_symbols = self.preamble_symbols + self.data_symbols
        self.preambles = {
            station: preamble(station, settings.sequence_length, settings.cyclic_guard)
            for station in STATIONS
        }
        # Scrambling multiplies each coded bit's ±1 by these, and so does descrambling.
        self.signs = {
            station: 1 - 2 * scrambler(station, self.code.n).astype(np.float32)
            for station in STATIONS
        }
        self.xor_signs = self.signs["A"] * self.signs["B"]

    def coded_bits(self, block: Block | bytes) -> Bytes:
        """The block's codeword, before scrambling."""
        data = np.frombuffer(bytes(block), np.uint8)
        if len(data) != self.block_bytes:
            raise InputError(f"this code's blocks have {self.block_bytes} bytes, not {len(data)}")
        return self.code.encode(np.unpackbits(data, count=self.code.k))

    def symbols(self, station: Station, block: Block | bytes) -> Samples:
        """The whole burst, one value a symbol."""
        bits = self.coded_bits(block) ^ scrambler(station, self.code.n)
        return _modulate(self.preambles[station], bits, self.bits_per_symbol, self.constellation)


@kernel
def _modulate(preamble: Samples, bits: Bytes, width: int, constellation: Samples) -> Samples:
    symbols = np.empty(len(preamble) + len(bits) // width, np.complex64)
    for n in range(len(preamble)):
        symbols[n] = preamble[n]
    for n in range(len(bits) // width):
        label = 0
        for index in range(width):
            label = 2 * label + bits[n * width + index]
        symbols[len(preamble) + n] = constellation[label]
    return symbols
