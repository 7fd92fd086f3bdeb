"""Makes a systematic code from any parity-check matrix, of full rank or not."""

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel
from ...proto.errors import InputError
from .code import LdpcCode
from .graph import Bits, Graph, Rows

MAX_ELIMINATED_BITS = 1 << 29  # rows times columns: 64 MiB

Checks = list[list[int]]
Words = NDArray[np.uint64]


def systematic_code(n: int, rows: Checks, name: str, sent: slice | None = None) -> LdpcCode:
    """The code of length n whose checks are `rows`, each a list of columns.

    Parity bits are taken from the right, so a matrix [A | B] with B invertible sends the message
    first. `name` is for error messages. All bits are `sent`, unless that says which.
    """
    triangle, rest = _split_triangle(n, rows)
    if len(rest) * n > MAX_ELIMINATED_BITS:
        raise InputError(
            f"{name}: the encoder needs elimination of {len(rest)} rows by {n} columns, "
            f"past the limit of {MAX_ELIMINATED_BITS:,} entries"
        )
    dense = _DenseChecks(n, rest)
    substitution = _unlifted(triangle)

    def fill_parity(word: Bits) -> None:
        dense.solve(word)
        substitution.solve(word)

    message = np.setdiff1d(np.arange(n), [*dense.pivots, *(row[-1] for row in triangle)])
    if len(message) == 0:
        raise InputError(f"{name}: the checks fix all {n} bits and leave no message")
    rows, bits = [row for row in rows if row], range(n)[sent or slice(None)]
    graph = Graph(_unlifted(rows), n, message, len(bits), len(rows), punctured=bits.start)
    return LdpcCode(graph, fill_parity)


def _split_triangle(n: int, rows: Checks) -> tuple[Checks, Checks]:
    """Rows that substitution solves, in order and each with its unknown last; and the others.

    A staircase such as DVB-S2's is all triangle, and too long for elimination.
    """
    holders: list[set[int]] = [set() for _ in range(n)]
    for index, row in enumerate(rows):
        for column in row:
            holders[column].add(index)
    rest = {index: row for index, row in enumerate(rows) if row}
    triangle = []
    # Going right to left, and stopping at the first shared column, picks the same parity bits as
    # elimination would.
    for column in reversed(range(n)):
        if len(holders[column]) > 1:
            break
        if holders[column]:
            (index,) = holders[column]
            row = rest.pop(index)
            for other in row:
                holders[other].remove(index)
            triangle.append(sorted(row))
    return triangle[::-1], list(rest.values())


def _unlifted(rows: Checks) -> Rows:
    return Rows.of([[(column, 0) for column in row] for row in rows], lifting=1)


class _DenseChecks:
    """Checks reduced until each has one parity bit, its pivot. A row is packed in 64-bit words."""

    def __init__(self, n: int, rows: Checks) -> None:
        matrix = np.zeros((len(rows), n // 64 + 1), np.uint64)
        for packed, row in zip(matrix, rows, strict=True):
            word, bit = np.divmod(np.array(row, np.uint64), 64)
            np.bitwise_or.at(packed, word, 1 << bit)
        pivots = np.zeros(len(rows), np.intp)
        rank = _eliminate(matrix, pivots)
        self._matrix = matrix[:rank]
        self.pivots = pivots[:rank]

    def solve(self, word: Bits) -> None:
        """Sets the pivots' bits, which must be 0, from the others."""
        packed = np.zeros(self._matrix.shape[1] * 8, np.uint8)
        packed[: -(-len(word) // 8)] = np.packbits(word, bitorder="little")
        sums = np.bitwise_xor.reduce(self._matrix & packed.view("<u8"), axis=1)
        word[self.pivots] = np.bitwise_count(sums) & 1


@kernel
def _eliminate(matrix: Words, pivots: NDArray[np.intp]) -> int:
    """Gauss-Jordan elimination over GF(2), from the last column. Returns the rank."""
    rows, words = matrix.shape
    rank = 0
    for column in range(64 * words - 1, -1, -1):
        word, bit = column // 64, np.uint64(1) << np.uint64(column % 64)
        found = rank
        while found < rows and not matrix[found, word] & bit:
            found += 1
        if found == rows:
            continue
        # The pivot row is zero to the right of this word.
        pivot = matrix[found, : word + 1].copy()
        for place in range(word + 1):
            matrix[found, place] = matrix[rank, place]
            matrix[rank, place] = pivot[place]
        for row in range(rows):
            if row != rank and matrix[row, word] & bit:
                for place in range(word + 1):
                    matrix[row, place] ^= pivot[place]
        pivots[rank] = column
        rank += 1
    return rank
