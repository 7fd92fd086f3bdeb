"""Layered sum-product on bit pairs, for two nodes that use the same code.

A variable is the pair (a, b), with four probabilities in the order 2a + b. A check says that its
pairs XOR to (0, 0), which is a convolution. The Walsh transform makes that a product of three
terms: the means of (-1)^a, (-1)^b and (-1)^(a XOR b). XOR-CD keeps only the last.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from .graph import Graph, Indices
from .sum_product import Decoded, checks_hold, decide

_ONE = np.float32(1)
# Just above what rounding leaves of a zero in the inverse transform.
_MIN_MESSAGE = np.float32(1e-6)
_MIN_LIKELIHOOD = 1e-20
_MIN_EXTRINSIC = 1e-12
_MIN_BELIEF = np.float32(1e-30)
_A, _B, _XOR = range(3)


@dataclass(frozen=True, eq=False)
class JointDecoded:
    """Each node's message and their XOR. Any of the three may succeed without the others.

    `extrinsic` [4, n] is what the code alone says of each sent pair. A column sums to 1, and no
    entry is below 1e-12.
    """

    a: Decoded
    b: Decoded
    xor: Decoded
    extrinsic: Floats


class JointDecoder:
    """Decodes one collision, and keeps the checks' messages from one turbo round to the next."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._messages = np.ones((4, len(graph.layers.edges)), np.float32)
        self._products = np.ones((graph.variables, 4))  # of the messages to each variable
        self._scratch = np.empty((4, graph.max_degree + 1, 4, graph.max_width), np.float32)

    def run(self, likelihoods: Floats, iterations: int) -> JointDecoded:
        """Iterates until the XOR's checks hold, at most `iterations` times.

        Row 2a + b of `likelihoods` [4, n] is the channel's likelihood of coded bits (a, b). They
        replace the last call's. Each column has any scale; one of zeros, or with NaN or infinity,
        is an erasure.
        """
        graph = self._graph
        edges, shapes = graph.layers.edges, graph.layers.shapes
        shape = (4, graph.sent.stop - graph.sent.start)
        if np.shape(likelihoods) != shape:
            raise ValueError(f"expected likelihoods of shape {shape}, not {np.shape(likelihoods)}")

        beliefs = np.empty((graph.variables, 4), np.float32)
        _combine(
            np.array(likelihoods, np.float32, order="C"), graph.sent.start, self._products, beliefs
        )
        ratios = np.empty((3, graph.variables), np.float32)
        _marginalise(beliefs, ratios)
        used, success = 0, False
        while used < iterations and not success:
            _update_layers(edges, shapes, beliefs, self._messages, self._scratch)
            _marginalise(beliefs, ratios)
            used, success = used + 1, checks_hold(edges, shapes, ratios[_XOR])

        extrinsic = np.empty(shape, np.float32)
        _multiply_messages(edges, self._messages, self._products, graph.sent.start, extrinsic)
        a, b, xor = (decide(graph, row, checks_hold(edges, shapes, row), used) for row in ratios)
        return JointDecoded(a, b, xor, extrinsic)


@kernel
def _at_least(value: np.float32, floor: np.float32) -> np.float32:
    return value if value > floor else floor


@kernel
def _combine(
    likelihoods: Floats, first_sent: int, products: NDArray[np.float64], beliefs: Floats
) -> None:
    """Sets `beliefs` to the channel's likelihoods times the checks' messages."""
    weights = np.empty(4)
    for variable in range(len(beliefs)):
        bit = variable - first_sent
        channel = 0.0
        if 0 <= bit < likelihoods.shape[1]:
            for pair in range(4):
                channel += likelihoods[pair, bit]
        total = 0.0
        for pair in range(4):
            weights[pair] = products[variable, pair]
            if 0 < channel < np.inf:
                weights[pair] *= max(likelihoods[pair, bit], _MIN_LIKELIHOOD * channel)
            total += weights[pair]
        for pair in range(4):
            beliefs[variable, pair] = max(weights[pair] / total, _MIN_BELIEF)


@kernel
def _update_layers(
    edges: Indices, shapes: Indices, beliefs: Floats, messages: Floats, scratch: Floats
) -> None:
    """One iteration. Beliefs and messages have any scale near 1."""
    incoming, walsh, before, after = scratch[0], scratch[1], scratch[2], scratch[3, 0]
    for layer in range(len(shapes)):
        first, degree, width = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        beliefs[-1, 0] = _ONE
        beliefs[-1, 1] = beliefs[-1, 2] = beliefs[-1, 3] = _MIN_BELIEF
        for term in range(3):
            for check in range(width):
                before[0, term, check] = after[term, check] = _ONE

        for slot in range(degree):
            edge = first + slot * width
            for check in range(width):
                variable = edges[edge + check]
                for pair in range(4):
                    incoming[slot, pair, check] = beliefs[variable, pair]
            for pair in range(4):
                for check in range(width):
                    incoming[slot, pair, check] /= messages[pair, edge + check]
            for check in range(width):
                p00, p01 = incoming[slot, 0, check], incoming[slot, 1, check]
                p10, p11 = incoming[slot, 2, check], incoming[slot, 3, check]
                scale = _ONE / (p00 + p01 + p10 + p11)
                walsh[slot, _A, check] = (p00 + p01 - p10 - p11) * scale
                walsh[slot, _B, check] = (p00 - p01 + p10 - p11) * scale
                walsh[slot, _XOR, check] = (p00 - p01 - p10 + p11) * scale
                walsh[slot, 3, check] = scale
            for term in range(3):
                for check in range(width):
                    before[slot + 1, term, check] = (
                        before[slot, term, check] * walsh[slot, term, check]
                    )

        for back in range(degree):
            slot = np.uint32(degree - 1 - back)
            edge = first + slot * width
            for term in range(3):
                for check in range(width):
                    before[slot, term, check] *= after[term, check]
                    after[term, check] *= walsh[slot, term, check]
            for pair in range(4):
                sign_a, sign_b = np.float32(1 - (pair & 2)), np.float32(1 - 2 * (pair & 1))
                for check in range(width):
                    message = _at_least(
                        _ONE
                        + sign_a * before[slot, _A, check]
                        + sign_b * before[slot, _B, check]
                        + sign_a * sign_b * before[slot, _XOR, check],
                        _MIN_MESSAGE,
                    )
                    messages[pair, edge + check] = message
                    belief = incoming[slot, pair, check] * walsh[slot, 3, check] * message
                    incoming[slot, pair, check] = _at_least(belief, _MIN_BELIEF)
            for check in range(width):
                variable = edges[edge + check]
                for pair in range(4):
                    beliefs[variable, pair] = incoming[slot, pair, check]


@kernel
def _marginalise(beliefs: Floats, ratios: Floats) -> None:
    """Sets `ratios` to P(0) / P(1) of a, b and their XOR."""
    for variable in range(len(beliefs)):
        p00, p01 = beliefs[variable, 0], beliefs[variable, 1]
        p10, p11 = beliefs[variable, 2], beliefs[variable, 3]
        ratios[_A, variable] = (p00 + p01) / (p10 + p11)
        ratios[_B, variable] = (p00 + p10) / (p01 + p11)
        ratios[_XOR, variable] = (p00 + p11) / (p01 + p10)
    for term in range(3):
        ratios[term, -1] = _ONE / _MIN_BELIEF


@kernel
def _multiply_messages(
    edges: Indices,
    messages: Floats,
    products: NDArray[np.float64],
    first_sent: int,
    extrinsic: Floats,
) -> None:
    """Dividing beliefs by the channel would be quicker, but wrong wherever one met its floor."""
    products.fill(1)
    for edge in range(len(edges)):
        variable = edges[edge]
        total = 0.0
        for pair in range(4):
            products[variable, pair] *= messages[pair, edge]
            total += products[variable, pair]
        if not 1e-100 < total < 1e100:
            for pair in range(4):
                products[variable, pair] /= total
    for bit in range(extrinsic.shape[1]):
        variable = first_sent + bit
        total = 0.0
        for pair in range(4):
            total += products[variable, pair]
        for pair in range(4):
            extrinsic[pair, bit] = max(products[variable, pair] / total, _MIN_EXTRINSIC)
