"""Parity checks, laid out so that one loop handles many at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel

Bits = NDArray[np.uint8]
# Unsigned, because numba tests every signed index for being negative, which stops vectorising.
Indices = NDArray[np.uint32]


@dataclass(frozen=True, eq=False)
class Layers:
    """Checks in groups. Those of one layer have the same degree and share no variable.

    A layer is an array [degree, width] of variables, one column a check. `edges` holds them all,
    flattened, and each row of `shapes` is a layer's first edge, degree and width.
    """

    edges: Indices
    shapes: Indices

    @classmethod
    def pack(cls, layers: Sequence[NDArray[np.integer]]) -> Self:
        shapes = np.zeros((len(layers), 3), np.uint32)
        edges = np.zeros(sum(layer.size for layer in layers), np.uint32)
        first = 0
        for index, layer in enumerate(layers):
            shapes[index] = first, *layer.shape
            edges[first : first + layer.size] = layer.ravel()
            first += layer.size
        return cls(edges, shapes)

    def solve(self, word: Bits) -> None:
        """Makes each check hold in turn, by setting its last variable."""
        _solve(self.edges, self.shapes, word)


class Graph:
    """A code's checks over a word of `length` bits, with the places of message and sent bits.

    One more variable, numbered `length`, is known to be 0. It stands for every filler bit, and is
    the only one that the checks of a layer may share.
    """

    def __init__(self, layers: Layers, length: int, message: NDArray[np.intp], sent: slice) -> None:
        self.layers = layers
        self.variables = length + 1
        self.message = message
        self.sent = sent
        self.max_degree = int(layers.shapes[:, 1].max())
        self.max_width = int(layers.shapes[:, 2].max())


@kernel
def _solve(edges: Indices, shapes: Indices, word: Bits) -> None:
    for layer in range(len(shapes)):
        first, degree, width = shapes[layer, 0], shapes[layer, 1], shapes[layer, 2]
        for check in range(width):
            edge = first + check
            parity = 0
            for _ in range(degree - 1):
                parity ^= word[edges[edge]]
                edge += width
            word[edges[edge]] = parity
