"""MATLAB's MAT-files of versions 5 to 7. SciPy would load each variable whole; this streams it.

A file is a row of elements, each a type, a size and data. A matrix is an element made of others.
"""

import logging
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ....proto.errors import InputError
from ..recording import Recording, Selection
from ..storage.compression import decompressed, deflate
from ..storage.file import File
from .arrays import Array, check_count, from_parts, read_arrays, stored_array

log = logging.getLogger(__name__)

MAX_STRUCT_DEPTH = 4
MAX_FIELD_BYTES = 1 << 16  # of a matrix's name, its shape, or all the names of its fields
_HEADER_BYTES = 128
_ORDERS = {b"IM": "<", b"MI": ">"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _COMPLEX_FLAG = 2, 0x800
# A matrix's class, and the type of element, often a smaller one, that holds its values.
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], 6))
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}


class _DamageError(Exception):
    pass


def read_matlab(file: File, selection: Selection) -> Recording:
    header = file.take(0, _HEADER_BYTES)
    if header[126:] not in _ORDERS:
        raise InputError(f"{file.name} has no MAT-file header: save it with -v6, -v7 or -v7.3")
    if header[124:] == b"\0\2IM":
        from .hdf5 import hdf5_arrays  # h5py is slow to import

        file = file.on_disk()
        return read_arrays("MATLAB 7.3", file, hdf5_arrays(file), selection)
    file, arrays = file.rereadable(), []
    try:
        for array in _Elements(file, _ORDERS[header[126:]], _HEADER_BYTES).variables():
            arrays.append(array)
    except _DamageError:
        if not arrays:
            raise InputError(f"{file.name}: its first variable is cut off or damaged") from None
        log.warning("%s is cut off or damaged after the variable %r", file.name, arrays[-1].name)
    return read_arrays("MATLAB", file, arrays, selection)


@dataclass
class _Elements:
    """Steps through the elements of `file`, and reads no more of each than is asked for."""

    file: File
    order: str
    at: int = 0

    def variables(self) -> Iterator[Array]:
        count = 0
        while self.file.take(self.at, 1):
            kind, body = self._next()
            if kind == _COMPRESSED:
                kind, body = _Elements(decompressed(body, deflate(15)), self.order)._next()
            if kind != _MATRIX:
                raise _DamageError
            for array in _Elements(body, self.order)._matrix(()):
                check_count(self.file, count := count + 1)
                if array:
                    yield array

    def _matrix(self, path: tuple[str, ...]) -> Iterator[Array | None]:
        """Itself, or for a struct its fields; None for each that is not numbers."""
        flags = self._integers()[0] if self.file.size else 0
        kind = flags & 0xFF
        if kind != _STRUCT and kind not in _CLASSES:
            yield None
            return
        shape, name = tuple(reversed(self._integers())), self._small().decode("latin-1")
        path = path or (name,)
        if kind == _STRUCT:
            yield None
            if math.prod(shape) == 1 and len(path) <= MAX_STRUCT_DEPTH:
                yield from self._fields(path)
            return
        name, number = ".".join(path), np.dtype(_CLASSES[kind])
        real = replace(self._values(name, shape), number=number)

        @cache
        def imaginary() -> Array:
            """Found late, as in a compressed file it costs a pass over the real part."""
            try:
                return self._values(name, shape)
            except _DamageError:
                raise InputError(
                    f"{self.file.name} is cut off or damaged before Q begins"
                ) from None

        yield from_parts(name, real, imaginary) if flags & _COMPLEX_FLAG else real

    def _fields(self, path: tuple[str, ...]) -> Iterator[Array | None]:
        width, names = max(self._integers()[0], 1), self._small()
        for start in range(0, len(names), width):
            field = names[start : start + width].partition(b"\0")[0].decode("latin-1")
            yield from _Elements(self._next()[1], self.order)._matrix((*path, field))

    def _values(self, name: str, shape: tuple[int, ...]) -> Array:
        kind, body = self._next()
        number = np.dtype(self.order + _TYPES.get(kind, "u1"))
        if kind not in _TYPES or body.size != math.prod(shape) * number.itemsize:
            raise _DamageError
        return stored_array(name, body, shape, number, is_complex=False)

    def _next(self) -> tuple[int, File]:
        tag = self.file.take(self.at, 8)
        if len(tag) < 8:
            raise _DamageError
        (kind, size), start = struct.unpack(f"{self.order}II", tag), self.at + 8
        if kind >> 16:  # a small element shares the eight bytes of its tag
            self.at = start
            data = tag[4:][: kind >> 16]
            return kind & 0xFFFF, self.file.holding(data)
        self.at = start + size + (0 if kind == _COMPRESSED else -size % 8)
        return kind, self.file.part(start, size)

    def _small(self) -> bytes:
        body = self._next()[1]
        if (body.size or 0) > MAX_FIELD_BYTES:
            raise _DamageError
        return body.take(0, MAX_FIELD_BYTES)

    def _integers(self) -> list[int]:
        data = self._small()
        if not 4 <= len(data) <= 256:
            raise _DamageError
        return np.frombuffer(data, f"{self.order}u4", len(data) // 4).tolist()
