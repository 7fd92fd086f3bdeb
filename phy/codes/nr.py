"""The LDPC codes of 5G NR: TS 38.212, redundancy version 0, no bit interleaver."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...proto.errors import InputError
from .code import LdpcCode
from .graph import Graph, Layers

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

Circulant = tuple[int, int]  # its column in the base graph, and its shift


def nr_code(n: int, k: int) -> LdpcCode:
    """The code that sends k bits as n. Its word is the message, then parity, with no fillers."""
    base_graph = _choose_base_graph(n, k)
    z = _choose_lifting(base_graph, k)
    columns = _MESSAGE_COLUMNS[base_graph]
    sent = slice(_PUNCTURED_COLUMNS * z, _PUNCTURED_COLUMNS * z + n)
    # Past the core, each check adds one parity bit. If that is not sent, the check says nothing.
    checks = max(sent.stop - k, _CORE_ROWS * z)
    rows = _read_rows(base_graph, z)[: -(-checks // z)]

    def lift(row: list[Circulant], width: int) -> NDArray[np.intp]:
        place = np.array([column * z + (np.arange(width) + shift) % z for column, shift in row])
        parity = place - columns * z + k
        variables = np.where(place < k, place, np.where(parity >= k, parity, k + checks))
        return variables[(variables < k + checks).any(axis=1)]

    layers = [lift(row, min(z, checks - index * z)) for index, row in enumerate(rows)]

    # In the sum of the core rows, all parity circulants cancel but one, which gives the first
    # parity column. After that, each row but the core's last has one unknown, at its end.
    core_sum: set[Circulant] = set()
    for row in rows[:_CORE_ROWS]:
        core_sum ^= set(row)
    encoder = [lift(sorted(core_sum), z), *layers[: _CORE_ROWS - 1], *layers[_CORE_ROWS:]]

    graph = Graph(Layers.pack(layers), k + checks, np.arange(k), sent)
    code = LdpcCode(graph, Layers.pack(encoder).solve)
    # With part of the core unsent too, a short code may have no way to its punctured bits.
    if sent.stop < k + checks and not code.decode(np.full(n, np.inf, np.float32), 100).success:
        raise InputError(
            f"code nr:{n},{k}: too little parity is sent to decode even without noise; raise N"
        )
    return code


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
def _read_rows(base_graph: int, z: int) -> list[list[Circulant]]:
    table = Path(__file__).with_name("nr_base_graphs.txt").read_text(encoding="ascii")
    rows = []
    for line in table.splitlines():
        if line.startswith(f"{base_graph} "):
            entries = (entry.split(":") for entry in line.split()[2:])
            rows.append(
                [
                    (int(column), int(shifts.split(",")[_LIFTING_SETS[z]]) % z)
                    for column, shifts in entries
                ]
            )
    return rows
