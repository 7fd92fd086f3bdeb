"""The two failures that a user sees as one line, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A setting, file or address is unusable. Commands end with status 2."""


class RunError(RuntimeError):
    """The input was good but the run failed. Commands end with status 1."""


@contextmanager
def os_errors_as(kind: type[Exception], what: str) -> Iterator[None]:
    """Turns an `OSError` into a `kind` that says `what` failed, and the system's reason."""
    try:
        yield
    except OSError as error:
        raise kind(f"{what}: {error.strerror or error}") from None
