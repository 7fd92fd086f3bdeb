"""The interface of a code, and its two kinds: LDPC and none."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Bytes, Floats
from ...dsp.vectors import BYTE_LANES, FLOAT_LANES
from . import sum_product
from .graph import Bits, Graph, ParityChecks
from .schedule import Schedule, make_schedule
from .sum_product import MAX_LLR

MAX_LENGTH = 65536


class Decoded(NamedTuple):
    """The best guess at the message, and whether it is part of a codeword.

    `success` means that every check holds with no bit undecided, so silence is not a success.
    """

    k: int
    packed: Bytes
    success: bool
    iterations: int
    ratios: Floats  # the sent bits' posterior P(0) / P(1), the channel's share included

    @property
    def bits(self) -> Bits:
        return np.unpackbits(self.packed, count=self.k)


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


class LdpcCode(Code):
    """A systematic code. `fill_parity` completes, in place, a word that holds only its message."""

    def __init__(self, graph: Graph, fill_parity: Callable[[Bits], None]) -> None:
        super().__init__(graph.n, len(graph.message))
        self.graph = graph
        self._fill_parity = fill_parity

    @cached_property
    def float_schedule(self) -> Schedule:
        return make_schedule(self.graph, FLOAT_LANES)

    @cached_property
    def byte_schedule(self) -> Schedule | None:
        """Only for a code of circulants."""
        return make_schedule(self.graph, BYTE_LANES) if self.graph.rows.lifting > 1 else None

    def encode(self, bits: Bits) -> Bits:
        _require_length(bits, self.k)
        word = np.zeros(self.graph.length, np.uint8)
        word[self.graph.message] = bits
        self._fill_parity(word)
        return self.graph.sent(word)

    def decode(self, llr: Floats, iterations: int) -> Decoded:
        _require_length(llr, self.n)
        return Decoded(self.k, *sum_product.decode(self.float_schedule, llr, iterations))

    def parity_checks(self) -> ParityChecks:
        return self.graph.parity_checks()


class Uncoded(Code):
    """No checks, so decoding takes signs and always succeeds."""

    def __init__(self, n: int) -> None:
        super().__init__(n, n)

    def encode(self, bits: Bits) -> Bits:
        _require_length(bits, self.k)
        return np.array(bits, np.uint8)

    def decode(self, llr: Floats, iterations: int) -> Decoded:
        _require_length(llr, self.n)
        limited = np.nan_to_num(np.asarray(llr, np.float32)).clip(-MAX_LLR, MAX_LLR)
        return Decoded(self.k, np.packbits(limited < 0), True, 0, np.exp(limited))


def _require_length(values: Bits | Floats, length: int) -> None:
    if np.shape(values) != (length,):
        raise ValueError(f"expected {length} values, not an array of shape {np.shape(values)}")
