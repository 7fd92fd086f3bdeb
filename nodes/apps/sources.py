"""Where the bytes of an outgoing file come from. Neither source holds them in memory."""

import contextlib
import hashlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ...proto.errors import InputError, os_errors_as
from .records import MAX_OFFERED_NAME_BYTES, Offer
from .storage import Job, TransferError, hash_in_pieces, printable

_PAGE_BYTES = 1024
_GENERATED_PIECE_BYTES = 64 * _PAGE_BYTES


class FileSource:
    """A regular file. `prepare` hashes it, and it is read again as the link has room."""

    offer: Offer  # once prepared

    def __init__(self, path: Path) -> None:
        self._path = path
        self.name = os.fsencode(path.name)
        shown = printable(os.fsencode(path))
        with os_errors_as(InputError, f"cannot read {shown}"):
            # Opening a pipe would wait for its writer, and it could not be read a second time.
            if not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"cannot send {shown}: it is not a regular file")
            path.open("rb").close()

    def prepare(self) -> Job[None]:
        with self._reading() as file:
            sha256 = (yield from hash_in_pieces(file)).digest()
            self.offer = Offer(self.name, file.tell(), sha256)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[BinaryIO]:
        with (
            os_errors_as(TransferError, "the sender can no longer read it"),
            open(os.open(self._path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as file,
        ):
            if not file.seekable():  # the name may have come to mean a pipe since we looked
                raise TransferError("it is no longer a regular file")
            yield file

    def read(self, offset: int, count: int) -> bytes:
        with self._reading() as file:
            data = os.pread(file.fileno(), count, offset)
        if not data:
            raise TransferError("it became shorter while it was being sent")
        return data


class GeneratedSource:
    """Pseudorandom bytes that depend only on the name, so a restarted sender makes the same."""

    offer: Offer  # once prepared

    def __init__(self, name: str, size: int) -> None:
        self.name, self._size = name.encode(), size
        if size < 0 or len(self.name) > MAX_OFFERED_NAME_BYTES:
            raise ValueError(f"cannot generate {size} bytes named {name!r}")

    def prepare(self) -> Job[None]:
        digest = hashlib.sha256()
        for offset in range(0, self._size, _PAGE_BYTES):
            if offset and not offset % _GENERATED_PIECE_BYTES:
                yield
            digest.update(self.read(offset, self._size - offset))
        self.offer = Offer(self.name, self._size, digest.digest(), keep=False)

    def read(self, offset: int, count: int) -> bytes:
        page, start = divmod(offset, _PAGE_BYTES)
        data = hashlib.shake_128(page.to_bytes(8) + self.name).digest(_PAGE_BYTES)
        return data[start : start + count]


# `read` gives between one and `count` bytes from `offset`, or raises `TransferError`.
Source = FileSource | GeneratedSource
