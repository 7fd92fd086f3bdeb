"""A file being written: never over another, and never with bytes held back in a buffer."""

import io
import os
from pathlib import Path

from ...proto.errors import InputError, RunError


class Output:
    """A new file, an existing pipe or device, or with no path standard output."""

    def __init__(self, path: Path | None) -> None:
        self.name = str(path or "standard output")
        self.is_new_file = path is not None and (os.path.isfile(path) or not os.path.exists(path))
        try:
            mode = "x" if self.is_new_file else "w"
            self._file = io.FileIO(path or 1, mode, closefd=path is not None)
        except FileExistsError:
            raise InputError(f"{path} exists: remove it or choose another name") from None
        except OSError as error:
            raise InputError(f"cannot write {self.name}: {error.strerror}") from None
        if self._file.isatty():
            self.close()
            raise InputError(f"{self.name} is a terminal: pipe the samples somewhere")

    @property
    def closed(self) -> bool:
        return self._file.closed

    def write(self, data: bytes, at: int | None = None) -> None:
        rest = memoryview(data)
        try:
            if at is not None:
                self._file.seek(at)
            while rest:
                rest = rest[self._file.write(rest) :]
        except BrokenPipeError:
            raise  # the reader has had enough, which is not a failure
        except OSError as error:
            raise RunError(f"cannot write {self.name}: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()
