"""A parity-check matrix, as circulants. One with no such structure has circulants of size 1."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Integers
from ...dsp.jit import brief_kernel, inner

Bits = NDArray[np.uint8]


class ParityChecks(NamedTuple):
    """The ones of the parity-check matrix H, and which of its columns are sent and are message."""

    rows: NDArray[np.intp]
    columns: NDArray[np.intp]
    shape: tuple[int, int]
    sent: slice
    message: NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Rows:
    """Check i of a row holds bit `column * lifting + (i + shift) % lifting` of each circulant."""

    starts: Integers  # each row's first circulant, and one past the last
    columns: Integers
    shifts: Integers
    lifting: int

    @classmethod
    def of(cls, rows: Sequence[Sequence[tuple[int, int]]], lifting: int) -> Self:
        """From each row's columns and shifts."""
        numbers = itertools.chain.from_iterable(itertools.chain.from_iterable(rows))
        columns, shifts = np.fromiter(numbers, np.int64).reshape(-1, 2).T.copy()
        return cls(np.cumsum([0, *map(len, rows)]), columns, shifts % lifting, lifting)

    def solve(self, word: Bits) -> None:
        """Makes each row hold in turn, by setting its last column, which must be 0."""
        _solve(self.starts, self.columns, self.shifts, self.lifting, word)


@dataclass(frozen=True, eq=False)
class Graph:
    """A code's checks over a word of `length` bits.

    The word's first `punctured` bits are not sent. Nor are the `fillers`, zeros that follow the
    message, nor whatever is left after `n` bits have been.
    """

    rows: Rows
    length: int
    message: Integers  # where its bits are, in ascending order
    n: int
    checks: int  # any more only fill the last row, and each has a parity bit that is not sent
    punctured: int = 0
    fillers: int = 0

    def sent(self, word: Bits) -> Bits:
        k = len(self.message)
        return np.concatenate((word[:k], word[k + self.fillers :]))[self.punctured :][: self.n]

    def parity_checks(self) -> ParityChecks:
        """Without the fillers, and without the checks that say nothing."""
        rows, k = self.rows, len(self.message)
        size, lanes = rows.lifting, np.arange(rows.lifting)
        checks = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))[:, None] * size
        checks = checks + lanes
        bits = rows.columns[:, None] * size + (lanes + rows.shifts[:, None]) % size
        real = (checks < self.checks) & ((bits < k) | (bits >= k + self.fillers))
        bits = np.where(bits < k, bits, bits - self.fillers)
        spare = (len(rows.starts) - 1) * size - self.checks
        shape = self.checks, self.length - self.fillers - spare
        sent = slice(self.punctured, self.punctured + self.n)
        return ParityChecks(checks[real], bits[real], shape, sent, self.message)


@brief_kernel
def _solve(starts: Integers, columns: Integers, shifts: Integers, size: int, word: Bits) -> None:
    for row in range(len(starts) - 1):
        last = starts[row + 1] - 1
        unknown = int(columns[last]) * size
        for circulant in range(starts[row], last):
            known, shift = columns[circulant] * size, (shifts[circulant] - shifts[last]) % size
            _add(word, known + shift, unknown, size - shift)
            _add(word, known, unknown + size - shift, shift)


@inner
def _add(word: Bits, source: int, target: int, count: int) -> None:
    # Unsigned, because numba tests every signed index for being negative, which stops vectorising.
    for bit in range(count):
        word[np.uint64(target + bit)] ^= word[np.uint64(source + bit)]
