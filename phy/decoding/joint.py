"""Decoders that need each pair of bits whole. They take one collision at a time."""

from dataclasses import dataclass

import numpy as np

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
# A burst with checks to spare may wander for many rounds and then decode, so only one with
# none is given up when it stalls.
_LEAST_SPARE = 0.01  # in checks a bit
_LEAST_GAIN = 0.004  # in two rounds, in the checks' mean parity


class Joint:
    """Sum-product on bit pairs. It gives the XOR, or failing that one node's block.

    It passes on a burst with no pairs, and on one whose carriers are known to be wrong.
    """

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        code, drifting = layout.code, soft.feedback and soft.feedback.drifting
        if soft.pairs is None or not isinstance(code, LdpcCode) or drifting:
            return None
        if _beyond_capacity(layout, soft):
            return None
        return _Rounds(layout, JointDecoder(code.float_schedule)).run(soft)


class _Rounds:
    def __init__(self, layout: Layout, decoder: JointDecoder) -> None:
        self._layout, self._decoder = layout, decoder
        self._parities = [0.0]

    def run(self, soft: SoftBits) -> Decoded | None:
        assert soft.pairs is not None
        layout, parities = self._layout, self._parities
        if len(parities) > 2 and parities[-1] < parities[-3] + _LEAST_GAIN:
            needed = _checks_needed(*pair_entropies(soft.pairs[0]))
            if needed > 1 - layout.code.k / layout.code.n - _LEAST_SPARE:
                return None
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


def _beyond_capacity(layout: Layout, soft: SoftBits) -> bool:
    """Whether the code has too few checks for the XOR, and for the pair too."""
    assert soft.pairs is not None
    limit = decodable_entropy(layout.code)
    if entropy(soft.llr[0]) < limit:
        return False
    both, a, b = pair_entropies(soft.pairs[0])
    return _checks_needed(both, a, b) > limit + (_SPLIT_SLACK if both > a + b - 1e-4 else _SLACK)


def _checks_needed(both: float, a: float, b: float) -> float:
    """For each bit of each node, from `pair_entropies`: the multiple-access channel's bounds."""
    return max(both / 2, both - min(a, b))
