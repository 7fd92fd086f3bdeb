"""XOR-CD, which gives the code only the XOR of each pair of bits; and a lone station's decoder."""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Bytes, Floats
from ..codes import min_sum
from ..codes.code import LdpcCode
from ..layout import Layout
from ..stages import Decoded, SoftBits
from .information import decodable_entropy, entropy, is_promising


class MinSum:
    """The fast twin of `SumProduct`, for the NR codes."""

    ITERATIONS = 20

    @staticmethod
    def suits(layout: Layout) -> bool:
        return isinstance(layout.code, LdpcCode) and layout.code.byte_schedule is not None

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        plan = isinstance(layout.code, LdpcCode) and layout.code.byte_schedule
        if soft.feedback and not is_promising(layout.code, soft.llr[0]):
            return None  # stronger decoders follow
        return Decoded(min_sum.decode(plan, soft.llr, self.ITERATIONS)[0]) if plan else None


@dataclass(frozen=True)
class SumProduct:
    iterations: int
    collisions: bool = True  # if not, it leaves them to the joint decoder

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        code, blocks = layout.code, np.zeros((len(soft.llr), layout.block_bytes), np.uint8)
        if not ((uncoded := code.k == code.n) or self.collisions or soft.pairs is None):
            return None
        for burst, llr in enumerate(soft.llr):
            if uncoded or entropy(llr) < decodable_entropy(code):
                blocks[burst] = self.block(layout, llr)
        return Decoded(blocks)

    def block(self, layout: Layout, llr: Floats) -> Bytes:
        return layout.code.decode(llr, self.iterations).packed[: layout.block_bytes]
