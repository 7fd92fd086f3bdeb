"""Reads a quasi-cyclic parity-check matrix in AFF3CT's QC format."""

import re
from pathlib import Path

import numpy as np

from ...proto.errors import InputError
from .code import LdpcCode
from .lines import Lines
from .systematic import systematic_code


class _Lines(Lines):
    _NUMBER = re.compile(r"-1|[0-9]{1,9}")


def qc_code(path: Path) -> LdpcCode:
    """Row i of a circulant with shift s has its one in column (i + s) mod Z; -1 is all zeros."""
    lines = _Lines(path)
    columns, rows, z = lines.take_exactly(3, "the base matrix's columns and rows, and Z")
    lines.check_size(columns * max(z, 0), rows * z)
    shifts = np.array([lines.take_exactly(columns, f"row {n + 1}") for n in range(rows)])
    lines.check_ones(int((shifts >= 0).sum()) * z)
    pattern = lines.take_if_any() or [1] * columns
    if len(pattern) != columns or not {1} <= set(pattern) <= {0, 1}:
        raise lines.error(f"after the rows may come {columns} flags: 1 to send a column, 0 not to")
    lines.expect_end()

    # A code sends one run of its bits, so columns left out after the first move to the end.
    first = pattern.index(1)
    order = sorted(range(columns), key=lambda column: column > first and not pattern[column])
    checks = []
    for row in shifts[:, order]:
        [places] = np.nonzero(row >= 0)
        checks += (places * z + (np.arange(z)[:, None] + row[places]) % z).tolist()
    sent = slice(first * z, (first + sum(pattern)) * z)
    code = systematic_code(columns * z, checks, str(path), sent)
    if 0 in pattern and not code.decode(np.full(code.n, np.inf, np.float32), 100).success:
        raise InputError(f"{path}: too few columns are sent to decode even without noise")
    return code
