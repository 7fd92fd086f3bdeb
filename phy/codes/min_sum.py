"""A quick, slightly weaker decoder for codes made of 64 x 64 circulants, such as the default.

It is layered offset min-sum on bytes. A circulant is one vector, so one frame fills every lane and
never waits for a batch. Each column of beliefs is stored twice in a row, which makes a rotation
just a load from further along, and is left in the rotation of the layer that wrote it last.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import inner, kernel
from ...dsp.vectors import (
    BYTE_LANES,
    Vector,
    if_less,
    int8s,
    load,
    magnitude,
    maximum,
    minimum,
    sign_bits,
    store,
)
from .code import Code, LdpcCode

_TYPICAL_INPUT = 10.0  # LLRs are scaled to this mean size, which the offset suits
_LARGEST_INPUT = 30
_LARGEST_MESSAGE = 40
_OFFSET = 1
_STRIDE = 2 * BYTE_LANES


class Circulants(NamedTuple):
    """A code's graph. Rows of `edges` and of `columns` are offsets into the beliefs."""

    layers: NDArray[np.uint32]  # each layer's first edge, and one past the last
    edges: NDArray[np.uint32]  # [edge]: to update from, to store at, to check from
    columns: NDArray[np.uint32]  # [column]: the rotation that it is left in
    first_sent: int


@lru_cache
def circulants(code: Code) -> Circulants | None:
    """None unless the code is made of whole circulants, and begins with its message."""
    if not isinstance(code, LdpcCode):
        return None
    graph, lanes = code.graph, np.arange(BYTE_LANES)
    edges, shapes = graph.layers.edges.astype(np.int64), graph.layers.shapes
    whole = (graph.variables - 1) % BYTE_LANES == code.k % BYTE_LANES == 0
    if not whole or (shapes[:, 2] != BYTE_LANES).any() or (graph.message != range(code.k)).any():
        return None
    edges = edges.reshape(-1, BYTE_LANES)
    columns, shifts = np.divmod(edges[:, 0], BYTE_LANES)
    if (edges != columns[:, None] * BYTE_LANES + (lanes + shifts[:, None]) % BYTE_LANES).any():
        return None

    rotations = np.zeros((graph.variables - 1) // BYTE_LANES, np.int64)
    for column, shift in zip(columns, shifts, strict=True):
        rotations[column] = shift
    table = np.empty((len(edges), 3), np.uint32)
    table[:, 1] = columns * _STRIDE
    table[:, 2] = table[:, 1] + (shifts - rotations[columns]) % BYTE_LANES
    for edge, (column, shift) in enumerate(zip(columns, shifts, strict=True)):
        table[edge, 0] = column * _STRIDE + (shift - rotations[column]) % BYTE_LANES
        rotations[column] = shift
    layers = np.append(shapes[:, 0] // BYTE_LANES, len(edges)).astype(np.uint32)
    return Circulants(layers, table, rotations.astype(np.uint32), graph.sent.start)


@kernel
def decode(code: Circulants, llr: Floats, iterations: int, message: NDArray[np.uint8]) -> int:
    """Packs the best guess into `message`. Returns the iterations used, or 0 if checks fail."""
    edges, layers, rotations = code.edges, code.layers, code.columns
    # One aligned block, as a vector that straddles two cache lines costs twice as much.
    block = np.zeros((2 * len(rotations) + 2 * len(edges) + 1) * BYTE_LANES, np.int8)
    beliefs = block[-block.ctypes.data % BYTE_LANES :]
    replies = beliefs[len(rotations) * _STRIDE :]
    scratch = replies[len(edges) * BYTE_LANES :]

    sent, total = scratch[code.first_sent :], np.float32(1e-30)
    for bit in range(len(llr)):
        total += abs(llr[bit])
    scale = np.float32(_TYPICAL_INPUT * len(llr) / total)
    for bit in range(len(llr)):
        value = min(max(llr[bit] * scale, np.float32(-_LARGEST_INPUT)), np.float32(_LARGEST_INPUT))
        sent[bit] = np.int32(value + np.float32(128.5)) - 128
    for column in range(len(rotations)):
        _store_twice(beliefs, column * _STRIDE, load(scratch, column * BYTE_LANES))
    for column in range(len(rotations)):
        _store_twice(beliefs, column * _STRIDE, load(beliefs, column * _STRIDE + rotations[column]))

    used = 0
    for iteration in range(iterations):
        _update_layers(layers, edges, beliefs, replies, scratch)
        if _checks_hold(layers, edges, beliefs):
            used = iteration + 1
            break

    for column in range(len(message) // 8):
        bits = sign_bits(load(beliefs, column * _STRIDE + BYTE_LANES - rotations[column]))
        for byte in range(8):
            message[8 * column + byte] = _REVERSED[bits >> np.uint64(8 * byte) & np.uint64(255)]
    return used


_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


@inner
def _store_twice(beliefs: NDArray[np.int8], start: int, column: Vector) -> None:
    store(beliefs, start, column)
    store(beliefs, start + BYTE_LANES, column)


@inner
def _update_layers(
    layers: NDArray[np.uint32],
    edges: NDArray[np.uint32],
    beliefs: NDArray[np.int8],
    replies: NDArray[np.int8],
    scratch: NDArray[np.int8],
) -> None:
    zero, offset = int8s(0), int8s(_OFFSET)
    for layer in range(len(layers) - 1):
        least = second = int8s(_LARGEST_MESSAGE + _OFFSET)
        signs = zero
        for edge in range(layers[layer], layers[layer + 1]):
            asked = load(beliefs, edges[edge, 0]) - load(replies, edge * BYTE_LANES)
            asked = maximum(asked, int8s(-127))
            store(scratch, edge * BYTE_LANES, asked)
            size = magnitude(asked)
            second, least = minimum(second, maximum(least, size)), minimum(least, size)
            signs ^= asked
        to_most, to_least = maximum(least - offset, zero), maximum(second - offset, zero)
        for edge in range(layers[layer], layers[layer + 1]):
            asked = load(scratch, edge * BYTE_LANES)
            size = if_less(least, magnitude(asked), to_most, to_least)
            reply = if_less(signs ^ asked, zero, zero - size, size)
            store(replies, edge * BYTE_LANES, reply)
            _store_twice(beliefs, edges[edge, 1], asked + reply)


@inner
def _checks_hold(
    layers: NDArray[np.uint32], edges: NDArray[np.uint32], beliefs: NDArray[np.int8]
) -> bool:
    for layer in range(len(layers) - 1):
        parity = int8s(0)
        for edge in range(layers[layer], layers[layer + 1]):
            parity ^= load(beliefs, edges[edge, 2])
        if sign_bits(parity):
            return False
    return True
