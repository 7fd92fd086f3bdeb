"""Turbo multi-user decoding: each node's codeword alone, with the equaliser telling them apart."""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...dsp.vectors import FLOAT_LANES, exp, floats, load, log, magnitude, store, total
from ..codes import min_sum
from ..codes.code import LdpcCode
from ..codes.joint import load_pairs, probabilities
from ..codes.schedule import Schedule
from ..layout import Layout
from ..stages import Decoded, SoftBits
from .crc import contributors
from .information import is_promising

_ITERATIONS = (14, 25)  # for a codeword that only helps the equaliser yet, and for a promising one
_SURE = 14.0  # the LLR of a codeword's bits
_LEAST_GAIN = 0.004  # in two rounds, in the mean size of the bits' expected signs


@dataclass(frozen=True)
class Separate:
    """By min-sum, so a round costs a fraction of `Joint`'s.

    It loses little where the two bits of a pair are nearly independent, as with QAM. With
    `promising_only` it passes on a burst that looks in need of turbo rounds.
    """

    promising_only: bool = False

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        plan = isinstance(layout.code, LdpcCode) and layout.code.byte_schedule
        if soft.pairs is None or not plan:
            return None
        return _Rounds(layout, plan, self.promising_only).run(soft)


class _Rounds:
    def __init__(self, layout: Layout, plan: Schedule, promising_only: bool) -> None:
        self._layout, self._plan, self._promising_only = layout, plan, promising_only
        self._extrinsic = np.zeros((2, layout.code.n), np.float32)
        self._blocks, self._open = np.zeros((1, layout.block_bytes), np.uint8), [0, 1]
        self._certainties: list[float] = []

    def run(self, soft: SoftBits) -> Decoded | None:
        assert soft.pairs is not None
        certainties, extrinsic = self._certainties, self._extrinsic
        if len(certainties) > 2 and certainties[-1] < certainties[-3] + _LEAST_GAIN:
            return None
        llr = _marginals(np.ascontiguousarray(soft.pairs[0], np.float32))
        promising = {node: is_promising(self._layout.code, llr[node]) for node in self._open}
        if self._promising_only and not all(promising.values()):
            return None
        for node, is_likely in promising.items():
            one = slice(node, node + 1)
            block, _ = min_sum.decode(self._plan, llr[one], _ITERATIONS[is_likely], extrinsic[one])
            if contributors(self._layout, block, 2).item(node):
                self._blocks = self._blocks ^ block
                self._open.remove(node)
                if not self._open:
                    return Decoded(self._blocks, _prior(extrinsic)[0])
                extrinsic[node] = np.copysign(_SURE, extrinsic[node] + llr[node])
        prior, certainty = _prior(extrinsic)
        certainties.append(certainty)
        return Decoded(self._blocks, prior, self.run)


@kernel
def _marginals(pairs: Floats) -> Floats:
    """A's LLRs, and B's."""
    count = pairs.shape[1]
    llr = np.empty((2, count), np.float32)
    for low in range(0, count, FLOAT_LANES):
        at = min(low, count - FLOAT_LANES)
        p00, p01, p10, p11 = probabilities(load_pairs(pairs, at, count))
        store(llr, at, log((p00 + p01) / (p10 + p11)))
        store(llr, count + at, log((p00 + p10) / (p01 + p11)))
    return llr


@kernel
def _prior(llr: Floats) -> tuple[Floats, float]:
    """[1, 2a + b, bit], from A's and B's LLRs; and the mean size of the bits' expected signs."""
    count, one, sizes = llr.shape[1], floats(1), floats(0)
    prior = np.empty((1, 4, count), np.float32)
    for low in range(0, count, FLOAT_LANES):
        at = min(low, count - FLOAT_LANES)
        a, b = exp(load(llr, at)), exp(load(llr, count + at))
        not_a, not_b = one / (one + a), one / (one + b)
        a, b = a * not_a, b * not_b
        store(prior, at, a * b)
        store(prior, count + at, a * not_b)
        store(prior, 2 * count + at, not_a * b)
        store(prior, 3 * count + at, not_a * not_b)
        sizes += magnitude(a - not_a) + magnitude(b - not_b)
    return prior, total(sizes) / (2 * count)
