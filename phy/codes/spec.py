"""Turns the `code` setting into a code."""

import functools
import re
from pathlib import Path

from ...proto.errors import InputError
from .alist import alist_code
from .code import MAX_LENGTH, Code, Uncoded
from .nr import nr_code
from .qc import qc_code

_SIZE = r"\s*([0-9]{1,9})\s*"


@functools.cache
def load_code(spec: str) -> Code:
    """The code named "nr:N,K", "alist:FILE", "qc:FILE" or "none:N". Threads may share it.

    >>> code = load_code("nr:1024,512")
    >>> code.n, code.k, code.block_bytes
    (1024, 512, 64)
    """
    scheme, _, argument = spec.partition(":")
    scheme = scheme.strip().lower()
    if scheme == "nr" and (sizes := re.fullmatch(f"{_SIZE},{_SIZE}", argument)):
        return nr_code(int(sizes[1]), int(sizes[2]))
    if scheme == "none" and (sizes := re.fullmatch(_SIZE, argument)):
        if not 1 <= int(sizes[1]) <= MAX_LENGTH:
            raise InputError(f"code none:{sizes[1]}: N is 1 to {MAX_LENGTH}")
        return Uncoded(int(sizes[1]))
    if scheme in ("alist", "qc") and argument and "\0" not in argument:
        is_qc = scheme == "qc" or argument.lower().endswith(".qc")
        return (qc_code if is_qc else alist_code)(Path(argument))
    raise InputError(f"code {spec!r} is not nr:N,K or alist:FILE or qc:FILE or none:N")
