"""Reads a parity-check matrix in MacKay's alist format."""

from pathlib import Path

from .code import LdpcCode
from .lines import Lines
from .systematic import systematic_code

_FEWEST_USEFUL_BITS = 72  # of a message: a block's tags and CRC, and one byte


def alist_code(path: Path) -> LdpcCode:
    """Some programs list the rows first, which shows as fewer columns than rows.

    So would many redundant rows, but then the matrix as it stands leaves a useful message.
    """
    columns, rows = read_alist(path)
    if columns < len(rows):
        transposed: list[list[int]] = [[] for _ in range(columns)]
        for index, row in enumerate(rows):
            for column in row:
                transposed[column].append(index)
        code = systematic_code(len(rows), transposed, str(path))
        rank = code.n - code.k
        if columns - rank < min(_FEWEST_USEFUL_BITS, columns / 4):
            return code
    return systematic_code(columns, rows, str(path))


def read_alist(path: Path) -> tuple[int, list[list[int]]]:
    """The number of columns, and the columns of each row's ones, counted from 0."""
    lines = _Lines(path)
    columns, rows = lines.take_exactly(2, "the numbers of columns and rows")
    lines.check_size(columns, rows)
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


class _Lines(Lines):
    def take_if_any(self) -> list[int] | None:
        """The next line that has more than padding."""
        while (numbers := super().take_if_any()) and not any(numbers):
            pass
        return numbers

    def take_weights(self, kind: str, count: int, heaviest: int) -> list[int]:
        weights = self.take_exactly(count, f"the {kind} weights")
        if max(weights) > heaviest:
            raise self.error(f"a {kind} weight of {max(weights)} is above the largest, {heaviest}")
        self.check_ones(sum(weights))
        return weights

    def take_ones(self, owner: str, weight: int, highest: int) -> set[int]:
        if weight == 0:  # its line is blank or all padding, and passed over
            return set()
        places = [place for place in self.take(f"the list of {owner}") if place]
        if len(places) != weight:
            raise self.error(
                f"{owner} has weight {weight} but lists {len(places)} (places count from 1)"
            )
        if max(places) > highest:
            raise self.error(f"{owner} lists {max(places)}, past the matrix's edge at {highest}")
        if len(set(places)) != weight:
            raise self.error(f"{owner} lists a place twice")
        return set(places)
