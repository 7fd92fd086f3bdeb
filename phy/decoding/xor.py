"""XOR-CD, which gives the code only the XOR of each pair of bits; and a lone station's decoder."""

import math
from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Bytes, Floats
from ...dsp.jit import kernel
from ..codes import min_sum
from ..codes.min_sum import Circulants, circulants
from ..layout import Layout
from ..stages import Decoded, SoftBits


class MinSum:
    """The fast twin of `SumProduct`."""

    ITERATIONS = 15

    @staticmethod
    def suits(layout: Layout) -> bool:
        return circulants(layout.code) is not None

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        code = circulants(layout.code)
        return code and Decoded(_min_sum(code, soft.llr, self.ITERATIONS, layout.block_bytes))


@kernel
def _min_sum(code: Circulants, llr: Floats, iterations: int, block_bytes: int) -> Bytes:
    blocks = np.empty((len(llr), block_bytes), np.uint8)
    for burst in range(len(llr)):
        min_sum.decode(code, llr[burst], iterations, blocks[burst])
    return blocks


@dataclass(frozen=True)
class SumProduct:
    iterations: int
    collisions: bool = True  # if not, it leaves them to the joint decoder

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded:
        if soft.pairs is not None and not self.collisions and layout.code.k < layout.code.n:
            return Decoded(np.zeros((len(soft.llr), layout.block_bytes), np.uint8))
        return Decoded(np.array([self.block(layout, llr) for llr in soft.llr]))

    def block(self, layout: Layout, llr: Floats) -> Bytes:
        code = layout.code
        if code.k < code.n and entropy(llr) > decodable_entropy(layout):
            return np.zeros(layout.block_bytes, np.uint8)
        return np.packbits(code.decode(llr, self.iterations).bits[: 8 * layout.block_bytes])


def decodable_entropy(layout: Layout) -> float:
    """A code can remove no more entropy than it has checks. Past this, trying is a waste."""
    return 1 - layout.code.k / layout.code.n + 0.04


def entropy(llr: Floats) -> float:
    """Of a bit, on average, in bits."""
    size = np.minimum(np.abs(llr), np.float32(30))
    odds = np.exp(-size)
    return float((np.log(1 + odds) + size * odds / (1 + odds)).sum()) / llr.size / math.log(2)
