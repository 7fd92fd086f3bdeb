"""The decorators for all that numba compiles."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which vectorising needs. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_ALLOCATING: dict[str, Any] = _OPTIONS | {"_nrt": True}
_INNER: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}
_PACKAGE = __name__.partition(".")[0]


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the result on disk where it can.

    numba's cache misses changes to kernels in other files. So the cache's name carries a checksum
    of the files that this one imports kernels from, by `from ..phy.file import name`.
    """
    if checksum := _imports_checksum(function.__module__):
        function.__qualname__ += f"_{checksum:08x}"
    try:
        return cast(Function, numba.njit(cache=True, **_ALLOCATING)(function))
    except RuntimeError:  # nowhere to write: a read-only install, and no home folder
        return cast(Function, numba.njit(**_ALLOCATING)(function))


def inner(function: Function) -> Function:
    """For a part of a kernel that allocates nothing. Python cannot call it.

    It counts no references to its arrays, which takes longer than a short loop over them.
    """
    return cast(Function, numba.njit(**_INNER)(function))


@cache
def _imports_checksum(name: str) -> int:
    sources = {
        value.__module__
        for value in vars(sys.modules[name]).values()
        if type(value).__module__.startswith("numba.") and value.__module__.startswith(_PACKAGE)
    }
    checksum = 0
    for source in sorted(sources - {name}):
        text = Path(str(sys.modules[source].__file__)).read_bytes()
        checksum = zlib.crc32(text, checksum ^ _imports_checksum(source))
    return checksum
