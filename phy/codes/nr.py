"""The LDPC codes of 5G NR: TS 38.212, redundancy version 0, no bit interleaver."""

from functools import cache
from pathlib import Path

import numpy as np

from ...proto.errors import InputError
from .code import LdpcCode
from .graph import Graph, Rows

_MIN_K, _MAX_K = 12, 8448
_MAX_K_GRAPH_2 = 3840
_MESSAGE_COLUMNS = {1: 22, 2: 10}
_CORE_ROWS = 4
_PUNCTURED_COLUMNS = 2
# Table 5.3.2-1: each lifting size Z, and the set of shift values that it uses.
_LIFTING_SETS = {
    odd << doublings: index
    for index, odd in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if odd << doublings <= 384
}


def nr_code(n: int, k: int) -> LdpcCode:
    """The code that sends k bits as n."""
    base_graph = _choose_base_graph(n, k)
    z = _choose_lifting(base_graph, k)
    code = lifted_code(n, k, base_graph, z)
    core_unsent = n - k < (_CORE_ROWS - _PUNCTURED_COLUMNS) * z
    # With part of the core unsent too, a short code may have no way to its punctured bits.
    if core_unsent and not code.decode(np.full(n, np.inf, np.float32), 100).success:
        raise InputError(
            f"code nr:{n},{k}: too little parity is sent to decode even without noise; raise N"
        )
    return code


def lifted_code(n: int, k: int, base_graph: int, z: int) -> LdpcCode:
    """Its word is the message, fillers and parity. Columns of fillers alone are left out."""
    punctured, message_columns = _PUNCTURED_COLUMNS * z, -(-k // z)
    unused = range(message_columns, _MESSAGE_COLUMNS[base_graph])
    # Past the core, each check adds one parity bit. If that is not sent, the check says nothing.
    checks = max(punctured + n - k, _CORE_ROWS * z)
    rows = [
        [
            (column - len(unused) * (column >= unused.stop), shifts[_LIFTING_SETS[z]] % z)
            for column, shifts in row
            if column not in unused
        ]
        for row in _base_graphs()[base_graph][: -(-checks // z)]
    ]

    # In the sum of the core rows, all parity circulants cancel but one, which gives the first
    # parity column. After that, each row but the core's last has one unknown, at its end.
    core_sum: set[tuple[int, int]] = set()
    for row in rows[:_CORE_ROWS]:
        core_sum ^= set(row)
    encoder = Rows.of([sorted(core_sum), *rows[: _CORE_ROWS - 1], *rows[_CORE_ROWS:]], z)

    length, fillers = (message_columns + len(rows)) * z, message_columns * z - k
    graph = Graph(Rows.of(rows, z), length, np.arange(k), n, checks, punctured, fillers)
    return LdpcCode(graph, encoder.solve)


def _choose_base_graph(n: int, k: int) -> int:
    """Section 7.2.2, for the sizes that need neither segmentation nor repeated bits."""
    if not _MIN_K <= k <= _MAX_K:
        raise InputError(f"code nr:{n},{k}: K, the second number, is {_MIN_K} to {_MAX_K}")
    shortest = -(-20 * k // 19)
    if n < shortest:
        raise InputError(f"code nr:{n},{k}: the rate K/N is above 0.95; N is at least {shortest}")
    small = k <= 292 or (k <= 3824 and 100 * k <= 67 * n)
    base_graph = 2 if small or (4 * k <= n and k <= _MAX_K_GRAPH_2) else 1
    expansion = 5 if base_graph == 2 else 3
    if n > expansion * k:
        raise InputError(
            f"code nr:{n},{k}: the rate K/N is below 1/{expansion}, the lowest of base graph "
            f"{base_graph}; N is at most {expansion * k}"
        )
    return base_graph


def _choose_lifting(base_graph: int, k: int) -> int:
    """Section 5.2.2."""
    if base_graph == 1 or k > 640:
        columns = _MESSAGE_COLUMNS[base_graph]
    else:
        columns = 9 if k > 560 else 8 if k > 192 else 6
    return min(z for z in _LIFTING_SETS if columns * z >= k)


@cache
def _base_graphs() -> dict[int, list[list[tuple[int, list[int]]]]]:
    """By graph and row: each circulant's column, and its shift in each lifting set."""
    table = Path(__file__).with_name("nr_base_graphs.txt").read_text(encoding="ascii")
    graphs = {1: [], 2: []}
    for line in table.splitlines():
        if not line.startswith("#"):
            graph, _, *entries = line.split()
            row = (entry.split(":") for entry in entries)
            graphs[int(graph)].append(
                [(int(column), [*map(int, shifts.split(","))]) for column, shifts in row]
            )
    return graphs
