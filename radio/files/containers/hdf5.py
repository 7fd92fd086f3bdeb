"""The variables of a MAT-file of version 7.3, which is HDF5 after a header of MATLAB's."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import h5py
import numpy as np

from ....proto.errors import InputError
from ..storage.file import File
from .arrays import Array, Numbers, check_count, number_type
from .matlab import MAX_STRUCT_DEPTH

MAX_CHUNK_BYTES = 1 << 26  # HDF5 unpacks a chunk whole
_CACHE_BYTES = 1 << 23


def hdf5_arrays(file: File) -> list[Array]:
    """Links, and datasets that are kept in other files, are not followed."""
    arrays, count = [], 0
    with _damage_named(file):
        root = h5py.File(file.reader(), "r", rdcc_nbytes=_CACHE_BYTES)
        file.storage.files.enter_context(root)
        groups: list[tuple[h5py.Group, tuple[str, ...]]] = [(root, ())]
        for group, path in groups:
            for name in map(str, group):
                check_count(file, count := count + 1)
                is_own = isinstance(group.get(name, getlink=True), h5py.HardLink)
                member = group[name] if is_own and not name.startswith("#") else None
                if isinstance(member, h5py.Group) and len(path) < MAX_STRUCT_DEPTH:
                    groups.append((member, (*path, name)))
                elif isinstance(member, h5py.Dataset):
                    arrays += _array(".".join((*path, name)), member, file)
    return arrays


def _array(name: str, dataset: h5py.Dataset, file: File) -> Iterator[Array]:
    kind = number_type(dataset.dtype)
    if not kind or dataset.shape is None or dataset.external or dataset.is_virtual:
        return
    if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
        raise InputError(f"{file.name} has chunks past the limit of {MAX_CHUNK_BYTES:,} bytes")
    axes = [axis for axis, size in enumerate(dataset.shape) if size > 1]

    def read(rows: range, columns: range) -> Numbers:
        spans = [rows, columns] if array.is_time_first else [columns, rows]
        index = [slice(None)] * dataset.ndim
        for axis, span in zip(axes, spans, strict=False):
            index[axis] = slice(span.start, span.stop)
        with _damage_named(file):
            values = np.reshape(dataset[tuple(index)], [len(span) for span in spans])
        file.storage.count_unpacked(values.nbytes, file.name)
        table = np.ascontiguousarray(values if array.is_time_first else values.T)
        return table.view(array.number).reshape(len(rows), len(columns), -1)

    array = Array(name, dataset.shape, *kind, read)
    yield array


@contextmanager
def _damage_named(file: File) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{file.name}: its HDF5 is cut off or damaged: {error}") from None
