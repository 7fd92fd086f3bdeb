"""What a burst is made of, and the way from a block to its symbols."""

import itertools
from functools import lru_cache

import numpy as np

from ..dsp.arrays import Bytes, Integers, Reals
from ..dsp.jit import kernel
from ..proto.block import OVERHEAD_BYTES, Block
from ..proto.errors import InputError
from ..proto.ladder import LADDER, BurstFormat
from ..proto.settings.air import AirSettings
from ..proto.stream import STATIONS, Samples, Station
from .codes import load_code
from .sequences import header, preamble, scrambler

# A symbol is a sum of these, each times a level that some of the coded bits choose.
_AXES = {1: np.array([1]), 2: np.array([1, 1j]) / np.sqrt(2)}
# By label, in Gray's order as TS 38.211 has it: the first bit is the sign, and bit 0 is positive.
_LEVELS = {1: [1, -1], 2: [1, 3, -1, -3], 3: [3, 1, 5, 7, -3, -1, -5, -7]}


class Layout:
    """The burst that `settings` describe: `preamble_symbols`, then `data_symbols`.

    With a `form` it is air interface 2's. Its header then counts as part of the preamble, and
    `block_bytes` is the whole message.
    """

    def __init__(self, settings: AirSettings, form: BurstFormat | None = None) -> None:
        self.form, self.rolloff = form, settings.rolloff
        self.sequence_length = settings.sequence_length
        if form:
            self.bits_per_symbol = width = LADDER[form.rung].bits_per_symbol
            self.code = load_code(f"nr:{form.data_symbols * width},{8 * form.message_bytes}")
        else:
            self.bits_per_symbol = width = 1 + (settings.modulation == "qpsk")
            self.code = load_code(settings.code)
        self.axes: Samples = _AXES[min(width, 2)].astype(np.complex64)
        levels = np.array(_LEVELS[width // len(self.axes)], np.float64)
        self.levels: Reals = levels / np.sqrt(np.mean(levels**2))
        # By label, whose most significant bit is the first sent.
        labels = np.array(list(itertools.product(self.levels, repeat=len(self.axes))), np.float32)
        self.constellation: Samples = labels @ self.axes
        if self.code.block_bytes <= OVERHEAD_BYTES:
            raise InputError(
                f"code {settings.code} carries {self.code.block_bytes} bytes, "
                f"and a block's tags and CRC alone take {OVERHEAD_BYTES}"
            )
        if self.code.n % self.bits_per_symbol:
            raise InputError(f"QPSK needs an even code length, and {settings.code} has an odd one")
        self.block_bytes = self.code.block_bytes
        self.body_bytes = self.block_bytes - OVERHEAD_BYTES
        self.preambles = {
            station: preamble(station, settings.sequence_length, settings.cyclic_guard)
            for station in STATIONS
        }
        if form:
            for station, first in self.preambles.items():
                self.preambles[station] = np.r_[first, header(station, form.number)]
        self.preamble_symbols = len(self.preambles["R"])
        self.data_symbols = self.code.n // width
        self.burst_symbols = self.preamble_symbols + self.data_symbols
        # Below this Es/N0, Shannon's bound rules out even a lone burst.
        dimensions = len(self.axes)
        self.least_esn0 = (4 ** (self.code.k / self.data_symbols / dimensions) - 1) * dimensions / 2
        # Which coded bit is at [symbol, axis, bit]. QAM's best bits get the message.
        self.order: Integers = np.arange(self.code.n).reshape(self.data_symbols, len(self.axes), -1)
        if width > 2:
            self.order = self.order.reshape(-1, 2, self.data_symbols).T.copy()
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
        bits = bits[self.order.ravel()] if self.bits_per_symbol > 2 else bits
        return _modulate(self.preambles[station], bits, self.bits_per_symbol, self.constellation)


@lru_cache(256)
def ladder_layout(rolloff: float, form: BurstFormat) -> Layout:
    return Layout(AirSettings(rolloff=rolloff), form)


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
