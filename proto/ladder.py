"""Air interface 2: the ladder of modulations and code rates, and the bursts that use it.

A burst is air interface 1's preamble, a header that names its `BurstFormat`, and one codeword. The
codeword's message is a few control bytes and then one to four blocks.
"""

from functools import cache
from typing import NamedTuple

from .slots import Slots

PREAMBLE_SYMBOLS = 51
HEADER_SYMBOLS = 64
GAP_SYMBOLS = 16  # between the bursts of a train, for echoes
BLOCK_SIZES = (64, 128, 256)  # in bytes
UPLINK_CONTROL_BYTES, DOWNLINK_CONTROL_BYTES = 2, 19


class Rung(NamedTuple):
    """A modulation and coding scheme (MCS)."""

    bits_per_symbol: int
    message_bits: int  # in 100 symbols
    most_blocks: int  # in a burst

    def __str__(self) -> str:
        name = {1: "BPSK", 2: "QPSK", 4: "16-QAM", 6: "64-QAM"}[self.bits_per_symbol]
        return f"{name} at rate {self.message_bits / 100 / self.bits_per_symbol:.2f}"


LADDER = (
    *(Rung(1, bits, 1) for bits in (20, 28, 38)),
    *(Rung(2, bits, blocks) for bits, blocks in ((52, 1), (68, 2), (90, 2), (118, 3), (140, 3))),
    Rung(2, 164, 4),
    *(Rung(4, bits, 4) for bits in (200, 240, 280, 320, 356)),
    *(Rung(6, bits, 4) for bits in (400, 445, 490, 535)),
)


class BurstFormat(NamedTuple):
    """
    >>> form = BurstFormat(rung=9, blocks=4, block_bytes=256, downlink=False)
    >>> form.number, form.message_bytes, form.data_symbols, form.burst_symbols
    (361, 1026, 4104, 4219)
    """

    rung: int
    blocks: int
    block_bytes: int
    downlink: bool

    @property
    def number(self) -> int:
        """What the header says."""
        return BLOCK_SIZES.index(self.block_bytes) << 7 | self.blocks - 1 << 5 | self.rung

    @property
    def control_bytes(self) -> int:
        return DOWNLINK_CONTROL_BYTES if self.downlink else UPLINK_CONTROL_BYTES

    @property
    def message_bytes(self) -> int:
        return self.control_bytes + self.blocks * self.block_bytes

    @property
    def data_symbols(self) -> int:
        return -(-800 * self.message_bytes // LADDER[self.rung].message_bits)

    @property
    def burst_symbols(self) -> int:
        return PREAMBLE_SYMBOLS + HEADER_SYMBOLS + self.data_symbols


def formats(downlink: bool) -> list[BurstFormat]:
    """All that there are."""
    return [
        BurstFormat(index, blocks, size, downlink)
        for size in BLOCK_SIZES
        for index, rung in enumerate(LADDER)
        for blocks in range(1, rung.most_blocks + 1)
    ]


class Train(NamedTuple):
    """Bursts of one rung, one after another. It lasts `symbols`, with the gap after the last."""

    bursts: tuple[tuple[int, BurstFormat], ...]  # each with its start, in symbols
    symbols: int


@cache
def train(rung: int, blocks: int, block_bytes: int, downlink: bool) -> Train:
    """The fewest bursts that hold `blocks`, as equal as can be, the longer first.

    >>> [form.blocks for _, form in train(9, 10, 256, False).bursts]
    [4, 3, 3]
    """
    count, start, bursts = -(-blocks // LADDER[rung].most_blocks), 0, []
    for index in range(count):
        form = BurstFormat(rung, (blocks + count - 1 - index) // count, block_bytes, downlink)
        bursts.append((start, form))
        start += form.burst_symbols + GAP_SYMBOLS
    return Train(tuple(bursts), start)


@cache
def frame_slots(block_bytes: int, samples_per_symbol: float) -> Slots:
    """A frame holds one burst each way on the lowest rung. Other rungs share it differently.

    >>> frame_slots(256, 2.0).frame_symbols
    22400
    """
    return Slots(BurstFormat(0, 1, block_bytes, downlink=True).burst_symbols, samples_per_symbol)
