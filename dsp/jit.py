"""The decorators for all that numba compiles."""

import inspect
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.types import unliteral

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
_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the result on disk where it can.

    numba looks only at the function's own file, yet inlines kernels and constants from others. So
    the cache's name carries a checksum of every file that relative imports lead to from there.
    """
    return _cached(function, _ALLOCATING)


def brief_kernel(function: Function) -> Function:
    """For one that ends sooner than another thread could take the GIL and give it back."""
    return _cached(function, _ALLOCATING | {"nogil": False})


def in_place_kernel(function: Function) -> Function:
    """For one that allocates nothing. It counts no references, and so compiles sooner."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def _cached(function: Function, options: dict[str, Any]) -> Function:
    function.__qualname__ += f"_{_checksum(Path(inspect.getfile(function))):08x}"
    try:
        return _compiled(function, options | {"cache": True})
    except RuntimeError:  # nowhere to write: a read-only install, and no home folder
        return _compiled(function, options)


def inner(function: Function) -> Function:
    """For a part of a kernel that allocates nothing. Python cannot call it.

    It counts no references to its arrays, which takes longer than a short loop over them.
    """
    return _compiled(function, _INNER)


def _compiled(function: Function, options: dict[str, Any]) -> Function:
    """numba would compile it anew for each constant that another kernel passes to it."""
    dispatcher: Any = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(Function, dispatcher)


@cache
def _checksum(module: Path) -> int:
    found = [module]
    for path in found:  # which grows meanwhile
        found += [each for each in _imported(path) if each not in found]
    return zlib.crc32(b"".join(map(Path.read_bytes, found)))


@cache
def _imported(module: Path) -> list[Path]:
    paths: list[Path] = []
    for dots, name, members in _IMPORT.findall(module.read_text("utf-8")):
        base = module.parents[len(dots) - 1].joinpath(*name.split("."))
        inside = [base / f"{member}.py" for member in ("__init__", *re.findall(r"\w+", members))]
        paths += filter(Path.is_file, [base.with_suffix(".py"), *inside])
    return list(dict.fromkeys(paths))
