"""The check for the `sweep` extra, which a plain install lacks."""

from importlib.util import find_spec

from ..proto.errors import InputError


def require_extra() -> None:
    if missing := [name for name in ("dask", "distributed", "matplotlib") if not find_spec(name)]:
        raise InputError(
            f"sweeps need {', '.join(missing)}: install apnc with its sweep extra, "
            "as in pip install '.[sweep]'"
        )
