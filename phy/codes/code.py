"""The interface of a code, and its two kinds: LDPC and none."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from . import sum_product
from .graph import Bits, Graph
from .joint import JointDecoder
from .sum_product import Decoded

MAX_LENGTH = 65536


class ParityChecks(NamedTuple):
    """The ones of the parity-check matrix H, and which of its columns are sent and are message."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    shape: tuple[int, int]
    sent: slice
    message: NDArray[np.intp]


class Code(ABC):
    """Sends `k` message bits as `n` bits. It holds no state between calls."""

    def __init__(self, n: int, k: int) -> None:
        self.n = n
        self.k = k

    @property
    def block_bytes(self) -> int:
        """Whole bytes in a message. Callers fill the spare bits with zeros."""
        return self.k // 8

    @abstractmethod
    def encode(self, bits: Bits) -> Bits:
        """The n bits to send for k message bits."""

    @abstractmethod
    def decode(self, llr: Floats, iterations: int) -> Decoded:
        """Decodes n LLRs, positive for bit 0, in at most `iterations`. NaN is an erasure."""

    def parity_checks(self) -> ParityChecks:
        none = np.zeros(0, np.intp)
        return ParityChecks(none, none, (0, self.n), slice(0, self.n), np.arange(self.n))

    def joint_decoder(self) -> JointDecoder | None:
        """A fresh decoder for one collision of two codewords, or None if there are no checks."""
        return None


class LdpcCode(Code):
    """A systematic code. `fill_parity` completes, in place, a word that holds only its message."""

    def __init__(self, graph: Graph, fill_parity: Callable[[Bits], None]) -> None:
        super().__init__(graph.sent.stop - graph.sent.start, len(graph.message))
        self.graph = graph
        self._fill_parity = fill_parity

    def encode(self, bits: Bits) -> Bits:
        _require_length(bits, self.k)
        word = np.zeros(self.graph.variables, np.uint8)
        word[self.graph.message] = bits
        self._fill_parity(word)
        return word[self.graph.sent]

    def decode(self, llr: Floats, iterations: int) -> Decoded:
        _require_length(llr, self.n)
        return sum_product.decode(self.graph, llr, iterations)

    def parity_checks(self) -> ParityChecks:
        graph, checks, first = self.graph, [], 0
        for _, degree, width in graph.layers.shapes.tolist():
            checks.append(np.tile(first + np.arange(width), degree))
            first += width
        real = graph.layers.edges < graph.variables - 1  # not a filler bit
        rows, columns = np.concatenate(checks)[real], graph.layers.edges[real].astype(np.intp)
        return ParityChecks(rows, columns, (first, graph.variables - 1), graph.sent, graph.message)

    def joint_decoder(self) -> JointDecoder:
        return JointDecoder(self.graph)


class Uncoded(Code):
    """No checks, so decoding takes signs and always succeeds."""

    def __init__(self, n: int) -> None:
        super().__init__(n, n)

    def encode(self, bits: Bits) -> Bits:
        _require_length(bits, self.k)
        return np.array(bits, np.uint8)

    def decode(self, llr: Floats, iterations: int) -> Decoded:
        _require_length(llr, self.n)
        limited = sum_product.limit_llr(llr)
        return Decoded((limited < 0).view(np.uint8), True, 0, np.exp(limited))


def _require_length(values: Bits | Floats, length: int) -> None:
    if np.shape(values) != (length,):
        raise ValueError(f"expected {length} values, not an array of shape {np.shape(values)}")
