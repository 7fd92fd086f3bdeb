"""Decoders that need each pair of bits whole. They take one collision at a time."""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Floats
from ..codes.joint import JointDecoder
from ..layout import Layout
from ..stages import Decoded, SoftBits
from .crc import contributors
from .xor import SumProduct, decodable_entropy, entropy

_ROUND_ITERATIONS = 4
_LEAST_GAIN = 0.004  # in two rounds, in the mean probability of the likeliest pair


class Joint:
    """Sum-product on bit pairs. It gives the XOR, or failing that one node's block.

    It passes on a burst with no pairs, and on one whose carriers are known to be wrong.
    """

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        decoder = None if soft.pairs is None else layout.code.joint_decoder()
        drifting = soft.feedback and soft.feedback.drifting
        if decoder is None or drifting or _beyond_capacity(layout, soft):
            return None

        return _Rounds(layout, decoder).run(soft)


class _Rounds:
    def __init__(self, layout: Layout, decoder: JointDecoder) -> None:
        self._layout, self._decoder = layout, decoder
        self._certainties: list[float] = []

    def run(self, soft: SoftBits) -> Decoded | None:
        assert soft.pairs is not None
        layout, certainties = self._layout, self._certainties
        # The ladder's long codewords gain in every round, or else they never decode.
        if len(certainties) > 2 and certainties[-1] < certainties[-3] + _LEAST_GAIN:
            return None
        result = self._decoder.run(soft.pairs[0], _ROUND_ITERATIONS)
        if layout.form:
            certainties.append(float(result.extrinsic.max(axis=0).mean()))
        bits = np.array([each.bits for each in (result.xor, result.a, result.b)])
        blocks = np.packbits(bits[:, : 8 * layout.block_bytes], axis=1)
        best = contributors(layout, blocks, 2).sum(axis=1).argmax()
        return Decoded(blocks[best : best + 1], result.extrinsic[None], self.run)


@dataclass(frozen=True)
class Salvage:
    """Settles for the block of one node, the clearer first."""

    decoder: SumProduct

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        for llr in [] if soft.pairs is None else sorted(_marginals(soft.pairs[0]), key=entropy):
            blocks = self.decoder.block(layout, llr)[None]
            if contributors(layout, blocks, 2).any():
                return Decoded(blocks)
        return None


def _marginals(pairs: Floats) -> list[Floats]:
    """A's LLRs, and B's."""
    table = pairs.reshape(2, 2, -1)
    return [np.log(zero / one) for zero, one in (table.sum(axis=1), table.sum(axis=0))]


def _beyond_capacity(layout: Layout, soft: SoftBits) -> bool:
    """Whether the code has too few checks for the XOR, and for the pair too."""
    assert soft.pairs is not None
    pairs, limit = soft.pairs[0], decodable_entropy(layout)
    if entropy(soft.llr) < limit:
        return False
    both = -np.sum(pairs * np.log2(pairs)) / pairs.shape[1]
    alone = [entropy(llr) for llr in _marginals(pairs)]
    # Each pair taken alone overstates the entropy, and the more so if the equaliser splits it.
    slack = 0.2 if both > sum(alone) - 1e-4 else 0.05
    return max(both / 2, both - min(alone)) > limit + slack
