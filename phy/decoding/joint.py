"""Decoders that need each pair of bits whole. They take one collision at a time."""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Floats
from ..codes.code import LdpcCode
from ..codes.joint import JointDecoder
from ..layout import Layout
from ..stages import Decoded, SoftBits
from .crc import contributors
from .information import decodable_entropy, entropy, pair_entropies
from .xor import SumProduct

_ROUND_ITERATIONS = 4
# Each pair taken alone overstates the entropy, and the more so if the equaliser splits it in two.
_SLACK, _SPLIT_SLACK = 0.05, 0.2
_CONVERGING = 0.15  # the checks' mean parity
# A burst with checks to spare, at first or now, may wander for many rounds and then decode. So
# only one with fewer than these, for each bit, is given up when it stalls.
_SPARE_AT_FIRST, _SPARE_NOW = 0.05, 0.01
_LEAST_GAIN = 0.004  # in two rounds, in the checks' mean parity


class Joint:
    """Sum-product on bit pairs. It gives the XOR, or failing that one node's block.

    It passes on a burst with no pairs, and on one whose carriers are known to be wrong. It passes
    on QAM too, whose pairs come as two separate bits.
    """

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        code = layout.code
        if soft.pairs is None or not isinstance(code, LdpcCode) or _beyond_capacity(code, soft):
            return None
        if len(layout.levels) > 2:
            return None
        return _Rounds(layout, JointDecoder(code.float_schedule), soft.pairs[0]).run(soft)


class _Rounds:
    def __init__(self, layout: Layout, decoder: JointDecoder, first: Floats) -> None:
        self._layout, self._decoder = layout, decoder
        self._parities = [0.0]
        self._doubtful = self._spare_checks(first) < _SPARE_AT_FIRST

    def _spare_checks(self, pairs: Floats) -> float:
        code = self._layout.code
        return 1 - code.k / code.n - _checks_needed(*pair_entropies(pairs))

    def run(self, soft: SoftBits) -> Decoded | None:
        assert soft.pairs is not None
        layout, parities = self._layout, self._parities
        if soft.feedback and soft.feedback.drifting:
            return None
        stalled = len(parities) > 2 and parities[-1] < parities[-3] + _LEAST_GAIN
        if stalled and self._doubtful and self._spare_checks(soft.pairs[0]) < _SPARE_NOW:
            return None
        result = self._decoder.run(soft.pairs[0], _ROUND_ITERATIONS)
        for _ in range(2):  # it is converging, and needs no more of the equaliser
            if result.parity > _CONVERGING and not result.success:
                result = self._decoder.run(soft.pairs[0], _ROUND_ITERATIONS)
        parities.append(result.parity)
        nodes = contributors(layout, result.messages, 2).tolist()
        best = nodes.index(max(nodes, key=sum))
        return Decoded(result.messages[best : best + 1], result.extrinsic[None], self.run)


@dataclass(frozen=True)
class Salvage:
    """Settles for the block of one node, the clearer first."""

    decoder: SumProduct

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        if soft.pairs is None:
            return None
        code, table = layout.code, soft.pairs[0].reshape(2, 2, -1)
        _, a, b = pair_entropies(soft.pairs[0])
        for unknown, other_axis in sorted([(a, 1), (b, 0)]):
            if code.k == code.n or unknown < decodable_entropy(code):
                zero, one = table.sum(axis=other_axis)
                blocks = self.decoder.block(layout, np.log(zero / one))[None]
                if contributors(layout, blocks, 2).any():
                    return Decoded(blocks)
        return None


def _beyond_capacity(code: LdpcCode, soft: SoftBits) -> bool:
    """Whether the code has too few checks for the XOR, and for the pair too."""
    assert soft.pairs is not None
    limit = decodable_entropy(code)
    if entropy(soft.llr[0]) < limit:
        return False
    both, a, b = pair_entropies(soft.pairs[0])
    return _checks_needed(both, a, b) > limit + (_SPLIT_SLACK if both > a + b - 1e-4 else _SLACK)


def _checks_needed(both: float, a: float, b: float) -> float:
    """For each bit of each node, from `pair_entropies`: the multiple-access channel's bounds."""
    return max(both / 2, both - min(a, b))
