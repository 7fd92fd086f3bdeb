"""The check for the `sweep` extra, which a plain install lacks."""

from collections.abc import Sequence
from importlib.util import find_spec

from ..proto.errors import InputError

_ALL = ("dask", "distributed", "matplotlib")


def require_extra(who: str = "sweeps need", names: Sequence[str] = _ALL) -> None:
    if missing := [name for name in names if not find_spec(name)]:
        raise InputError(
            f"{who} {', '.join(missing)}: install apnc with its sweep extra, "
            "as in pip install '.[sweep]'"
        )
