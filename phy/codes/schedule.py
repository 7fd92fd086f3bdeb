"""The layered schedule that all decoders share: which vectors of beliefs meet in which checks.

A *group* is as many checks as a vector has lanes, of one degree and with no bit in common. A *step*
is one edge of each. Lanes that are left over repeat other lanes' checks, so none needs a mask.

A column of circulants is stored with its first vector again at its end. So a step is one load,
whatever the shift and the lifting size, and the column is left in the rotation of the row that
wrote it last. A column longer than a vector alternates between places, so that a row overwrites
nothing that it has yet to read. A code with no circulants looks up each lane's bit instead.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Bytes, Floats, Integers
from ...dsp.jit import inner
from ...dsp.vectors import BYTE_LANES, FLOAT_LANES, Vector, copy, load, sign_bits, store
from .graph import Graph, Rows

Indices = NDArray[np.uint32]  # numba tests every signed index for being negative
Values = NDArray[Any]  # floats, or signed bytes

# numba compiles a function anew for each type of integer that it is given.
signed = cast(Callable[[Any], int], np.int64)

READ, WRITE, CHECK = range(3)
_REVERSED = np.packbits(np.unpackbits(np.arange(256, dtype=np.uint8)), bitorder="little")


class Schedule(NamedTuple):
    """Places count from the start of the beliefs. The last four fields are the graph's."""

    groups: Indices  # [group]: its first step, one past its last, and where it repeats a write
    steps: Indices  # [step]: where to READ and WRITE, and where to CHECK after an iteration
    rotations: Indices  # [column], between iterations
    lookups: Indices  # [step and lane]: a bit; empty for circulants
    lifting: int
    stride: int  # from one column to the next
    belief_size: int
    word_size: int  # the graph's length in whole vectors, and one more for overruns
    degree: int  # the highest of any check
    message: Indices
    n: int
    punctured: int
    fillers: int


def make_schedule(graph: Graph, lanes: int) -> Schedule:
    rows = graph.rows
    lifting = rows.lifting if rows.lifting > 1 else graph.length  # then the word is one column
    stride, columns = _whole(lifting + lanes, lanes), graph.length // lifting
    if rows.lifting > 1:
        steps, sizes, repeats, rotations = _rotating(graph, lanes, stride)
        lookups = []
    else:
        sizes, lookups = _looking_up(rows, lanes)
        slots = np.arange(sum(sizes)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        steps, repeats, rotations = np.tile(stride + lanes * slots, (3, 1)).T, [0] * len(sizes), [0]
    stops = np.cumsum(sizes)
    tables = np.c_[stops - sizes, stops, repeats], steps, rotations, lookups
    groups, steps, rotations, lookups = (np.array(each, np.uint32, order="C") for each in tables)
    return Schedule(
        groups,
        steps,
        rotations,
        lookups,
        lifting,
        stride,
        belief_size=max(columns * stride, int(steps[:, WRITE].max())) + stride + lanes,
        word_size=_whole(graph.length, lanes) + lanes,
        degree=int(np.max(sizes)),
        message=graph.message.astype(np.uint32),
        n=graph.n,
        punctured=graph.punctured,
        fillers=graph.fillers,
    )


def _whole(count: int, lanes: int) -> int:
    return -(-count // lanes) * lanes


def _rotating(
    graph: Graph, lanes: int, stride: int
) -> tuple[Integers, Integers, Integers, list[int]]:
    """The steps, each group's number of them and its repeat, and the rotations."""
    lifting, columns, shifts = graph.rows.lifting, graph.rows.columns, graph.rows.shifts
    count, visits = (
        graph.length // lifting,
        list(zip(columns.tolist(), shifts.tolist(), strict=True)),
    )
    last_shift = dict(visits)
    rotations = [last_shift[column] for column in range(count)]

    left, now, moves = Counter(columns.tolist()), [(0, each) for each in rotations], []
    for column, shift in visits:
        left[column] -= 1
        place, rotation = now[column]
        target = left[column] % 2 if lifting > lanes else 0  # so that it ends where it began
        if lifting > lanes and left[column] and target == place:
            target = 2
        moves.append((place, target, shift - rotation))
        now[column] = target, shift
    place, target, turn = np.array(moves).T

    # A row's first vector comes last, since its repeat overwrites what the last vector reads.
    firsts = np.arange(0, lifting, lanes)[::-1, None]
    table = np.empty((len(firsts), len(columns), 3), np.int64)
    table[..., READ] = (place * count + columns) * stride + (firsts + turn) % lifting
    table[..., WRITE] = (target * count + columns) * stride + firsts
    table[..., CHECK] = columns * stride + (firsts + shifts - np.take(rotations, columns)) % lifting
    degrees, bounds = np.diff(graph.rows.starts), itertools.pairwise(graph.rows.starts.tolist())
    steps = np.concatenate([table[:, low:high].reshape(-1, 3) for low, high in bounds])
    repeats = np.tile(np.where(firsts[:, 0], 0, lifting), len(degrees))
    return steps, np.repeat(degrees, len(firsts)), repeats, rotations


def _looking_up(rows: Rows, lanes: int) -> tuple[Integers, Integers]:
    """Each group's number of steps, and the lookups.

    A check joins the first layer of its degree that has none of its bits.
    """
    layers: defaultdict[tuple[int, int], list[list[int]]] = defaultdict(list)
    holders: defaultdict[tuple[int, int], int] = defaultdict(int)  # one bit a layer
    bits = rows.columns.tolist()
    for low, high in itertools.pairwise(rows.starts.tolist()):
        check, degree, taken = bits[low:high], high - low, 0
        for bit in check:
            taken |= holders[degree, bit]
        lowest_free = ~taken & (taken + 1)
        for bit in check:
            holders[degree, bit] |= lowest_free
        layers[degree, lowest_free.bit_length()].append(check)
    groups = [
        np.resize(layer[first : first + lanes], (lanes, degree)).T
        for (degree, _), layer in layers.items()
        for first in range(0, len(layer), lanes)
    ]
    return np.array([len(group) for group in groups]), np.concatenate(groups).ravel()


@inner
def first_aligned(block: Values) -> int:
    """Where a cache line begins, as a vector that straddles two costs twice as much."""
    return -signed(block.ctypes.data) % BYTE_LANES // block.itemsize


@inner
def fill(values: Values, start: int, stop: int, vector: Vector) -> None:
    """It may overrun by less than a vector, as may `_move`."""
    while start < stop:
        store(values, start, vector)
        start += BYTE_LANES // values.itemsize


@inner
def _move(source: Values, start: int, target: Values, at: int, count: int) -> None:
    done = 0
    while done < count:
        store(target, at + done, load(source, start + done))
        done += BYTE_LANES // source.itemsize


@inner
def sent_to_word(plan: Schedule, sent: Values, word: Values, erased: Vector, zero: Vector) -> None:
    """`erased` and `zero` are the values for bits that are unknown, and for fillers."""
    k = len(plan.message)
    before = k - plan.punctured if plan.fillers else 0
    fill(word, 0, plan.punctured, erased)
    fill(word, k, k + plan.fillers, zero)
    end, lanes = plan.punctured + plan.fillers + plan.n, BYTE_LANES // word.itemsize
    fill(word, end, plan.word_size - lanes, erased)
    store(word, plan.word_size - lanes, erased)
    copy(sent, 0, word, plan.punctured, before)
    copy(sent, before, word, plan.punctured + before + plan.fillers, plan.n - before)


@inner
def word_to_sent(plan: Schedule, word: Values, sent: Values) -> None:
    before = len(plan.message) - plan.punctured if plan.fillers else 0
    copy(word, plan.punctured, sent, 0, before)
    copy(word, plan.punctured + before + plan.fillers, sent, before, plan.n - before)


@inner
def word_to_beliefs(plan: Schedule, word: Values, beliefs: Values) -> None:
    size = plan.lifting
    end = size + BYTE_LANES // word.itemsize
    for column in range(len(plan.rotations)):
        start, at = signed(plan.rotations[column]), 0
        while at < end:
            count = min(size - start, end - at)
            _move(word, column * size + start, beliefs, column * plan.stride + at, count)
            start, at = 0, at + count


@inner
def beliefs_to_word(plan: Schedule, beliefs: Values, word: Values, count: int) -> None:
    """For at least the word's first `count` bits."""
    size = plan.lifting
    for column in range(min(len(plan.rotations), (count + size - 1) // size)):
        rotation, start = signed(plan.rotations[column]), column * plan.stride
        _move(beliefs, start + size - rotation, word, column * size, rotation)
        _move(beliefs, start, word, column * size + rotation, size - rotation)


@inner
def pack_message(plan: Schedule, word: Values, packed: Bytes) -> None:
    """A negative value is bit 1. It spoils the word."""
    k, per_vector = len(plan.message), BYTE_LANES // word.itemsize // 8
    if plan.message[k - 1] >= k:
        for bit in range(k):
            word[bit] = word[plan.message[bit]]
    for first in range(0, len(packed), per_vector):
        signs = sign_bits(load(word, 8 * first))
        for byte in range(first, min(first + per_vector, len(packed))):
            packed[np.uint64(byte)] = _REVERSED[signs & np.uint64(255)]
            signs >>= np.uint64(8)


@inner
def look_up(plan: Schedule, first: int, stop: int, beliefs: Floats, planes: int) -> None:
    """For a code with no circulants, brings the bits of these steps to where they read."""
    for plane in range(planes):
        start = plane * plan.belief_size
        at = start + plan.stride - first * FLOAT_LANES
        for lane in range(first * FLOAT_LANES, stop * FLOAT_LANES):
            beliefs[np.uint64(at + lane)] = beliefs[np.uint64(start + plan.lookups[lane])]


@inner
def put_back(plan: Schedule, first: int, stop: int, beliefs: Floats, planes: int) -> None:
    for plane in range(planes):
        start = plane * plan.belief_size
        at = start + plan.stride - first * FLOAT_LANES
        for lane in range(first * FLOAT_LANES, stop * FLOAT_LANES):
            beliefs[np.uint64(start + plan.lookups[lane])] = beliefs[np.uint64(at + lane)]
