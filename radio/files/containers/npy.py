"""NumPy's .npy and .npz. Only headers and numbers are read, so nothing is ever unpickled."""

import io
import warnings
from collections.abc import Iterable

from numpy.lib import format as npy

from ....proto.errors import InputError
from ..recording import Recording, Selection
from ..storage.file import File
from .arrays import Array, number_type, read_arrays, stored_array

MAX_HEADER_BYTES = 10_000  # NumPy's own limit


def read_npy(file: File, selection: Selection) -> Recording:
    file = file.rereadable()
    array = _array("", file)
    if not array:
        raise InputError(f"{file.name} holds no plain numbers, and apnc never unpickles objects")
    return read_arrays("NumPy", file, [array], selection)


def read_npz(file: File, members: Iterable[File], selection: Selection) -> Recording:
    arrays = (_array(member.base_name.removesuffix(".npy"), member) for member in members)
    return read_arrays("NumPy", file, list(filter(None, arrays)), selection)


def _array(name: str, file: File) -> Array | None:
    """None unless it holds numbers."""
    start = file.take(0, 12)
    if not start.startswith(npy.MAGIC_PREFIX):
        raise InputError(f"{file.name} has no NumPy header")
    is_first_version = start[6:7] == b"\1"
    size = int.from_bytes(start[8 : 10 if is_first_version else 12], "little")
    if size > MAX_HEADER_BYTES:
        raise InputError(f"{file.name} has a header past the limit of {MAX_HEADER_BYTES:,} bytes")
    header = io.BytesIO(file.take(8, 4 + size))
    read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, is_fortran, dtype = read(header)
        if min(shape, default=0) < 0:
            raise ValueError
    except Exception:  # the header is a Python literal, and its parser has many ways to fail
        raise InputError(f"{file.name}: its NumPy header is cut off or damaged") from None
    kind, values = number_type(dtype), file.part(8 + header.tell())
    return kind and stored_array(name, values, shape[::-1] if is_fortran else shape, *kind)
