"""Reads a parity-check matrix in MacKay's alist format."""

import io
from pathlib import Path

from ...proto.errors import InputError
from ...proto.text import read_text
from .code import MAX_LENGTH

MAX_FILE_BYTES = 16 << 20
MAX_EDGES = 1 << 19


def read_alist(path: Path) -> tuple[int, list[list[int]]]:
    """The number of columns, and the columns of each row's ones, counted from 0."""
    lines = _Lines(read_text(path, MAX_FILE_BYTES), str(path))
    columns, rows = lines.take_exactly(2, "the numbers of columns and rows")
    if not (1 <= columns <= MAX_LENGTH and 1 <= rows <= MAX_LENGTH):
        raise lines.error(f"{columns} columns and {rows} rows; each must be 1 to {MAX_LENGTH}")
    heaviest_column, heaviest_row = lines.take_exactly(2, "the largest column and row weights")
    column_weights = lines.take_weights("column", columns, min(heaviest_column, rows))
    row_weights = lines.take_weights("row", rows, min(heaviest_row, columns))
    if sum(row_weights) != sum(column_weights):
        raise lines.error(
            f"the row weights add up to {sum(row_weights)}, "
            f"but the column weights to {sum(column_weights)}"
        )

    by_row: list[set[int]] = [set() for _ in range(rows)]
    for column, weight in enumerate(column_weights, 1):
        for row in lines.take_ones(f"column {column}", weight, rows):
            by_row[row - 1].add(column)
    for row, weight in enumerate(row_weights, 1):
        if differing := lines.take_ones(f"row {row}", weight, columns) ^ by_row[row - 1]:
            raise lines.error(f"the lists of row {row} and column {min(differing)} disagree")
    lines.expect_end()
    return columns, [sorted(column - 1 for column in row) for row in by_row]


class _Lines:
    """Hands out lines of numbers, and knows which line to blame."""

    def __init__(self, text: str, name: str) -> None:
        self._name = name
        self._lines = enumerate(io.StringIO(text), 1)
        self._number = 1

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._name}: line {self._number}: {cause}")

    def take_exactly(self, count: int, what: str) -> list[int]:
        numbers = self._take(what)
        if len(numbers) != count:
            raise self.error(f"expected {count} numbers, {what}, but found {len(numbers)}")
        return numbers

    def take_weights(self, kind: str, count: int, heaviest: int) -> list[int]:
        weights = self.take_exactly(count, f"the {kind} weights")
        if max(weights) > heaviest:
            raise self.error(f"a {kind} weight of {max(weights)} is above the largest, {heaviest}")
        if not 1 <= sum(weights) <= MAX_EDGES:
            raise self.error(f"the matrix has {sum(weights)} ones; it must have 1 to {MAX_EDGES}")
        return weights

    def take_ones(self, owner: str, weight: int, highest: int) -> set[int]:
        if weight == 0:  # its line is blank or all padding, and passed over
            return set()
        places = [place for place in self._take(f"the list of {owner}") if place]
        if len(places) != weight:
            raise self.error(
                f"{owner} has weight {weight} but lists {len(places)} (places count from 1)"
            )
        if max(places) > highest:
            raise self.error(f"{owner} lists {max(places)}, past the matrix's edge at {highest}")
        if len(set(places)) != weight:
            raise self.error(f"{owner} lists a place twice")
        return set(places)

    def expect_end(self) -> None:
        if self._next() is not None:
            raise self.error("more numbers follow the last row")

    def _take(self, what: str) -> list[int]:
        numbers = self._next()
        if numbers is None:
            raise self.error(f"the file ends before {what}")
        return numbers

    def _next(self) -> list[int] | None:
        """The next line that has more than padding and comment."""
        for number, line in self._lines:
            self._number = number
            words = line.partition("#")[0].split(maxsplit=MAX_LENGTH)
            if len(words) > MAX_LENGTH:
                raise self.error(f"it has more than {MAX_LENGTH} numbers")
            for word in words:
                if not (word.isascii() and word.isdigit() and len(word) <= 9):
                    raise self.error(f"{word[:20]!r} is not a whole number of at most 9 digits")
            numbers = [int(word) for word in words]
            if any(numbers):
                return numbers
        return None
