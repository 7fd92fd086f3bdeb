"""A recording among named arrays, as NumPy and MATLAB save them: which it is, and how it lies."""

import logging
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....proto.errors import InputError
from ..formats import full_range
from ..recording import Layout, Recording, Selection
from ..storage.file import PIECE_BYTES, File

log = logging.getLogger(__name__)

MAX_VARIABLES = 2000
# Of a variable's name in lower case, without underscores or the names of structs round it.
_RATE = re.compile(r"(fs|sr|rate|(baseband)?samp(le|ling)?(rate|freq|frequency))(hz)?")
_CENTRE = re.compile(r"(fc|(cent(er|re)|rx)?freq(uency)?)(hz)?")
_HEARD = re.compile(r"(rx|iq|samples|received|capture).*")

Numbers = NDArray[Any]


@dataclass(frozen=True)
class Array:
    """Its longest axis is time, and any other holds its columns."""

    name: str
    shape: tuple[int, ...]
    number: np.dtype[Any]  # the type of I, or of a real value
    is_complex: bool
    # [time, column, I and Q or one real value] for ranges of both; fewer rows if it is cut off.
    read: Callable[[range, range], Numbers]

    @property
    def length(self) -> int:
        return max(self.shape, default=1) if all(self.shape) else 0

    @property
    def columns(self) -> int:
        return math.prod(self.shape) // self.length if self.length else 1

    @property
    def holds_iq(self) -> bool:
        return self.is_complex or self.columns == 2

    @property
    def word(self) -> str:
        return self.name.rpartition(".")[2].replace("_", "").lower()

    @property
    def is_time_first(self) -> bool:
        """Whether a row's columns lie together, if the last axis varies fastest."""
        return next((size for size in self.shape if size > 1), 1) == self.length


def number_type(dtype: np.dtype[Any]) -> tuple[np.dtype[Any], bool] | None:
    """`Array.number` and `is_complex`. A record of two like numbers is I and Q, as UHD has it."""
    number, is_complex = dtype, False
    if dtype.kind == "c":
        number, is_complex = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}"), True
    elif len(dtype.names or ()) == 2 and dtype == [(name, dtype[0]) for name in dtype.names or ()]:
        number, is_complex = dtype[0], True
    return (number, is_complex) if number.kind in "iuf" and number.itemsize <= 8 else None


def stored_array(
    name: str, file: File, shape: tuple[int, ...], number: np.dtype[Any], is_complex: bool
) -> Array:
    """One whose values fill `file`, the last axis varying fastest."""
    parts = 1 + is_complex

    def values(first: int, count: int) -> Numbers:
        data = file.take(first * parts * number.itemsize, count * parts * number.itemsize)
        whole = len(data) // (parts * number.itemsize)
        return np.frombuffer(data, number, whole * parts).reshape(whole, 1, parts)

    def read(rows: range, columns: range) -> Numbers:
        if not array.is_time_first:
            runs = [values(column * array.length + rows.start, len(rows)) for column in columns]
            return _joined(runs, axis=1)
        flat = values(rows.start * array.columns, len(rows) * array.columns)
        table = flat[: len(flat) - len(flat) % array.columns].reshape(-1, array.columns, parts)
        return table[:, columns.start : columns.stop]

    array = Array(name, shape, number, is_complex, read)
    return array


def from_parts(name: str, real: Array, imaginary: Callable[[], Array]) -> Array:
    def read(rows: range, columns: range) -> Numbers:
        return _joined([real.read(rows, columns), imaginary().read(rows, columns)], axis=2)

    return replace(real, name=name, is_complex=True, read=read)


def _joined(parts: list[Numbers], axis: int) -> Numbers:
    return np.concatenate([part[: min(map(len, parts))] for part in parts], axis)


def check_count(file: File, count: int) -> None:
    if count > MAX_VARIABLES:
        raise InputError(f"{file.name} has more variables than the limit of {MAX_VARIABLES:,}")


def read_arrays(
    container: str, file: File, arrays: Sequence[Array], selection: Selection
) -> Recording:
    array = _samples_among(arrays, selection.variable, file.name)
    if sum(size > 1 for size in array.shape) > 2:
        raise InputError(f"{file.name} holds an array of shape {array.shape}: samples have 2 axes")
    # Real columns pair up as I and Q. A lone one is real, unless --format says otherwise.
    width = 2 if not array.is_complex and array.columns % 2 == 0 else 1
    number = array.number.newbyteorder("<")
    stated = full_range(number.kind, 8 * number.itemsize, False, array.is_complex or width == 2)
    whole = Layout(stated, array.columns // width, selection, file.name)  # checks the channels
    layout = Layout(stated, whole.antennas, replace(selection, first=0), file.name)
    columns = range(selection.first * width, (selection.first + whole.antennas) * width)
    step = PIECE_BYTES // (stated.sample_bytes * whole.channels)

    def pieces() -> Iterator[bytes]:
        for start in range(0, array.length, step):
            rows = range(start, min(start + step, array.length))
            with np.errstate(all="ignore"):
                values = array.read(rows, columns).astype(number, copy=False)
            yield values.tobytes()
            if len(values) < len(rows):
                return

    total = layout.count(array.length * stated.sample_bytes * whole.antennas)
    origins = {"format": f"variable {array.name}"} if array.name else {}
    facts = {}
    for fact, pattern in (("sample_rate_hz", _RATE), ("centre_hz", _CENTRE)):
        if found := _scalar(arrays, pattern):
            origins[fact], facts[fact] = found
    chunks = layout.chunks(pieces())
    return Recording(container, file, layout, chunks, total, origins=origins, **facts)


def _samples_among(arrays: Sequence[Array], wanted: str | None, name: str) -> Array:
    """The one that is wanted, or else the longest of those that hold I and Q."""
    arrays = [*arrays, *_pairs(arrays)]
    vectors = [array for array in arrays if array.length > 1 or not array.name]
    listing = ", ".join(repr(array.name) for array in vectors[:20])
    if wanted is not None:
        vectors = [array for array in arrays if array.name == wanted]
        if not vectors:
            raise InputError(
                f"{name} has no numeric variable {wanted!r}; it has {listing or 'none'}"
            )
    if not vectors:
        raise InputError(f"{name} holds no array of numbers: it is cut off, or has no samples")
    array = max(
        vectors, key=lambda each: (each.holds_iq, each.length, bool(_HEARD.match(each.word)))
    )
    if sum(each.holds_iq == array.holds_iq for each in vectors) > 1:
        log.info("%s has %s; reading %r unless you add ?variable=NAME", name, listing, array.name)
    return array


def _pairs(arrays: Sequence[Array]) -> Iterator[Array]:
    """Variables called I and Q, as one."""
    real = {array.word: array for array in arrays if not array.is_complex}
    i, q = real.get("i"), real.get("q")
    if i and q and (i.shape, i.number) == (q.shape, q.number):
        yield from_parts(f"{i.name},{q.name}", i, lambda: q)


def _scalar(arrays: Sequence[Array], pattern: re.Pattern[str]) -> tuple[str, Any] | None:
    for array in arrays:
        if math.prod(array.shape) == 1 and pattern.fullmatch(array.word):
            for value in array.read(range(1), range(1))[:, 0, 0].tolist():
                if 0 < value < math.inf:
                    return f"variable {array.name}", float(value)
    return None
