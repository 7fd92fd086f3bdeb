"""The layered sum-product decoder.

It works on likelihood ratios P(0) / P(1) in place of their logarithms. Then tanh(LLR / 2) is
(ratio - 1) / (ratio + 1), and the exact check rule needs no exp or log.
"""

from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from .graph import Bits, Graph, Indices

_ONE = np.float32(1)
_MAX_LLR = np.float32(60)
_MAX_RATIO = np.exp(_MAX_LLR)
_MIN_RATIO = np.exp(-_MAX_LLR)
# About as near 1 as float32 can tell from it. It holds a check's message to an LLR of 14.5.
_MAX_TANH = np.float32(1 - 1e-6)


class Decoded(NamedTuple):
    """The best guess at the message, and whether it is part of a codeword.

    `success` means that every check holds with no bit undecided, so silence is not a success.
    """

    bits: Bits
    success: bool
    iterations: int
    ratios: Floats  # the sent bits' posteriors, the channel's share included


def decode(graph: Graph, llr: Floats, iterations: int) -> Decoded:
    ratios = np.ones(graph.variables, np.float32)
    np.exp(limit_llr(llr), out=ratios[graph.sent])
    messages = np.ones(len(graph.layers.edges), np.float32)
    scratch = np.empty((3, graph.max_degree + 1, graph.max_width), np.float32)
    used, success = _iterate(
        graph.layers.edges, graph.layers.shapes, ratios, messages, scratch, iterations
    )
    return decide(graph, ratios, success, used)


def decide(graph: Graph, ratios: Floats, success: bool, iterations: int) -> Decoded:
    """The result for the posterior `ratios` of all the graph's variables."""
    bits = (ratios < _ONE).view(np.uint8).take(graph.message)
    return Decoded(bits, success, iterations, ratios[graph.sent])


def limit_llr(llr: Floats) -> Floats:
    """A copy in the range that the decoder can hold, with 0 for NaN."""
    limited = np.array(llr, np.float32)
    _limit(limited)
    return limited


@kernel
def _limit(llr: Floats) -> None:
    for bit in range(len(llr)):
        llr[bit] = 0 if np.isnan(llr[bit]) else _clamp(llr[bit], -_MAX_LLR, _MAX_LLR)


@kernel
def _clamp(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    value = value if value > low else low
    return value if value < high else high


@kernel
def checks_hold(edges: Indices, shapes: Indices, ratios: Floats) -> bool:
    """Whether the likelier bits satisfy every check, with no tie among them."""
    bits = np.empty(len(ratios), np.uint8)
    ties = 0
    for variable in range(len(ratios)):
        bits[variable] = ratios[variable] < _ONE
        ties += ratios[variable] == _ONE
    if ties:
        return False
    parities = np.zeros(len(edges), np.uint8)
    for layer in range(len(shapes)):
        first, degree, width = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        for slot in range(degree):
            edge = first + slot * width
            for check in range(width):
                parities[check] ^= bits[edges[edge + check]]
        for check in range(width):
            if parities[check]:
                return False
    return True


@kernel
def _iterate(
    edges: Indices,
    shapes: Indices,
    ratios: Floats,
    messages: Floats,
    scratch: Floats,
    iterations: int,
) -> tuple[int, bool]:
    """Turns the channel's `ratios` into posteriors. Returns iterations run, and success."""
    incoming, tanh, before = scratch[0], scratch[1], scratch[2]
    after = tanh[-1]
    ratios[-1] = _MAX_RATIO
    for iteration in range(iterations):
        for layer in range(len(shapes)):
            first, degree, width = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
            for check in range(width):
                before[0, check] = after[check] = _ONE

            # Lookups have loops of their own, so that the arithmetic is vectorised on any CPU.
            for slot in range(degree):
                edge = first + slot * width
                for check in range(width):
                    incoming[slot, check] = ratios[edges[edge + check]]
                for check in range(width):
                    ratio = incoming[slot, check] / messages[edge + check]
                    incoming[slot, check] = ratio
                    tanh[slot, check] = (ratio - _ONE) / (ratio + _ONE)
                for check in range(width):
                    before[slot + 1, check] = before[slot, check] * tanh[slot, check]

            # Products from both ends leave one slot out with no division, so a tanh may be 0.
            for back in range(degree):
                slot = np.uint32(degree - 1 - back)
                edge = first + slot * width
                for check in range(width):
                    others = _clamp(before[slot, check] * after[check], -_MAX_TANH, _MAX_TANH)
                    after[check] *= tanh[slot, check]
                    messages[edge + check] = (_ONE + others) / (_ONE - others)
                for check in range(width):
                    ratio = incoming[slot, check] * messages[edge + check]
                    incoming[slot, check] = _clamp(ratio, _MIN_RATIO, _MAX_RATIO)
                for check in range(width):
                    ratios[edges[edge + check]] = incoming[slot, check]
            ratios[-1] = _MAX_RATIO
        if checks_hold(edges, shapes, ratios):
            return iteration + 1, True
    return iterations, False
