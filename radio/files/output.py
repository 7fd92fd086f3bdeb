"""A file being written: never over another, and never with bytes held back in a buffer."""

import contextlib
import io
import itertools
import os
from pathlib import Path

from ...proto.errors import InputError, RunError


class WriteError(RunError):
    def __init__(self, name: str, cause: str, kept_as: Path | None = None) -> None:
        kept = f"; what fitted is in {kept_as}" if kept_as else ""
        super().__init__(f"cannot write {name}: {cause}{kept}")
        self.cause = cause


class Output:
    """A new file, an existing pipe or device, or with no path standard output.

    A file that cannot be finished gives up its name, and so do its `companions`.
    """

    def __init__(self, path: Path | None, *companions: Path) -> None:
        self.name = str(path or "standard output")
        self.is_new_file = path is not None and (os.path.isfile(path) or not os.path.exists(path))
        self._paths = (path, *companions) if path and self.is_new_file else ()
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
            raise self.give_up(error) from None

    def give_up(self, error: OSError) -> WriteError:
        self.close()
        return WriteError(self.name, str(error.strerror), self._set_aside())

    def close(self) -> None:
        self._file.close()

    def _set_aside(self) -> Path | None:
        """Renames x.wav to x.partial.wav. A live recording cannot be made again, so it is kept."""
        for number in itertools.count(1):
            mark = ".partial" if number == 1 else f".partial{number}"
            names = [path.with_name(path.stem + mark + path.suffix) for path in self._paths]
            if not any(map(os.path.lexists, names)):
                with contextlib.suppress(OSError):
                    for path, name in zip(self._paths, names, strict=True):
                        path.rename(name)
                    return next(iter(names), None)
                for path in self._paths:  # some file systems need room even to rename
                    with contextlib.suppress(OSError):
                        path.unlink()
                return None
