"""The decorator for every numba kernel.

A kernel calls only kernels of its own file: numba's cache does not notice changes in other files.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, which vectorising needs. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compiles `function` at its first call, and caches the result on disk where it can."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # nowhere to write: a read-only install, and no home folder
        return cast(Function, numba.njit(**_OPTIONS)(function))
