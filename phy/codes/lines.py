"""The text files that hold parity-check matrices, as lines of whole numbers."""

import io
import re
from pathlib import Path

from ...proto.errors import InputError
from ...proto.text import read_text
from .code import MAX_LENGTH

MAX_FILE_BYTES = 16 << 20
MAX_EDGES = 1 << 19


class Lines:
    """Hands out the lines that have numbers, and knows which line to blame."""

    _NUMBER = re.compile(r"[0-9]{1,9}")

    def __init__(self, path: Path) -> None:
        self._name = str(path)
        self._lines = enumerate(io.StringIO(read_text(path, MAX_FILE_BYTES)), 1)
        self._number = 1

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._name}: line {self._number}: {cause}")

    def take_exactly(self, count: int, what: str) -> list[int]:
        numbers = self.take(what)
        if len(numbers) != count:
            raise self.error(f"expected {count} numbers, {what}, but found {len(numbers)}")
        return numbers

    def take(self, what: str) -> list[int]:
        numbers = self.take_if_any()
        if numbers is None:
            raise self.error(f"the file ends before {what}")
        return numbers

    def take_if_any(self) -> list[int] | None:
        for number, line in self._lines:
            self._number = number
            words = line.partition("#")[0].split(maxsplit=MAX_LENGTH)
            if len(words) > MAX_LENGTH:
                raise self.error(f"it has more than {MAX_LENGTH} numbers")
            for word in words:
                if not self._NUMBER.fullmatch(word):
                    raise self.error(f"{word[:20]!r} is not a whole number of at most 9 digits")
            if words:
                return [int(word) for word in words]
        return None

    def expect_end(self) -> None:
        if self.take_if_any() is not None:
            raise self.error("more numbers follow the last row")

    def check_size(self, columns: int, rows: int) -> None:
        if not (1 <= columns <= MAX_LENGTH and 1 <= rows <= MAX_LENGTH):
            raise self.error(f"{columns} columns and {rows} rows; each must be 1 to {MAX_LENGTH}")

    def check_ones(self, count: int) -> None:
        if not 1 <= count <= MAX_EDGES:
            raise self.error(f"the matrix has {count} ones; it must have 1 to {MAX_EDGES}")
