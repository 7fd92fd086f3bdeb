"""Where the bytes of an outgoing file come from. Neither source holds them in memory."""

import hashlib
import os
import stat
from pathlib import Path

from ..proto.errors import InputError
from .records import MAX_OFFERED_NAME_BYTES, Offer
from .storage import TransferError, printable

_PAGE_BYTES = 1024


class FileSource:
    """A regular file. It is hashed now, and read again piece by piece as the link has room."""

    def __init__(self, path: Path) -> None:
        self._path = path
        shown = printable(os.fsencode(path))
        try:
            # Opening a pipe would wait for its writer, and it could not be read a second time.
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"cannot send {shown}: it is not a regular file")
            with path.open("rb") as file:
                sha256 = hashlib.file_digest(file, "sha256").digest()
                self.offer = Offer(os.fsencode(path.name), file.tell(), sha256)
        except OSError as error:
            raise InputError(f"cannot read {shown}: {error.strerror}") from None

    def read(self, offset: int, count: int) -> bytes:
        try:
            with self._path.open("rb", buffering=0) as file:
                data = os.pread(file.fileno(), count, offset)
        except OSError as error:
            raise TransferError(f"the sender can no longer read it: {error.strerror}") from None
        if not data:
            raise TransferError("it became shorter while it was being sent")
        return data


class GeneratedSource:
    """Pseudorandom bytes that depend only on the name, so a restarted sender makes the same."""

    def __init__(self, name: str, size: int) -> None:
        self._name = name.encode()
        if size < 0 or len(self._name) > MAX_OFFERED_NAME_BYTES:
            raise ValueError(f"cannot generate {size} bytes named {name!r}")
        digest = hashlib.sha256()
        for offset in range(0, size, _PAGE_BYTES):
            digest.update(self.read(offset, size - offset))
        self.offer = Offer(self._name, size, digest.digest(), keep=False)

    def read(self, offset: int, count: int) -> bytes:
        page, start = divmod(offset, _PAGE_BYTES)
        data = hashlib.shake_128(page.to_bytes(8) + self._name).digest(_PAGE_BYTES)
        return data[start : start + count]


# `read` gives between one and `count` bytes from `offset`, or raises `TransferError`.
Source = FileSource | GeneratedSource
