"""The two failures that a user sees as one line, without a traceback."""


class InputError(ValueError):
    """A setting, file or address is unusable. Commands end with status 2."""


class RunError(RuntimeError):
    """The input was good but the run failed. Commands end with status 1."""
