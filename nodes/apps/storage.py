"""Where the bytes of an incoming file go, and under what name."""

import contextlib
import errno
import functools
import hashlib
import os
import shutil
import stat
import unicodedata
from collections.abc import Generator
from pathlib import Path
from typing import BinaryIO, TypeVar

from ...proto.errors import InputError, os_errors_as
from .records import Offer

PARTIAL_VERSION = 1
MAX_NAME_BYTES = 255
PIECE_BYTES = 1 << 18  # hashed in a fraction of a slot

_Result = TypeVar("_Result")
# Work that may be too long for one slot. It yields after each piece.
Job = Generator[None, None, _Result]

_PARTIAL_PREFIX = ".apnc-"
_UNPRINTABLE = {"Cc", "Cf", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # format characters, but part of Persian and Indic spelling
_NAME_TAKEN = "the receiver already has a different file of that name"
_NO_HARD_LINKS = {errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS}


class TransferError(Exception):
    """One file cannot be carried. The message is the reason, and both ends show it."""


def hash_in_pieces(file: BinaryIO) -> Job["hashlib._Hash"]:
    """The SHA-256 of the rest of `file`."""
    digest = hashlib.sha256()
    while piece := file.read(PIECE_BYTES):
        digest.update(piece)
        if len(piece) == PIECE_BYTES:
            yield
    return digest


def printable(raw: bytes) -> str:
    r"""`raw` as one line of text that cannot control a terminal.

    >>> printable(b"caf\xc3\xa9\x1b[2J\xff")
    'café_[2J_'
    """
    return "".join(
        "_" if unicodedata.category(char) in _UNPRINTABLE and char not in _JOINERS else char
        for char in raw.decode(errors="replace").replace("\ufffd", "_")
    )


def safe_name(raw: bytes) -> str:
    """The peer's name for a file, made into the name of one entry of the output folder.

    >>> safe_name(b"../etc/passwd")
    '.._etc_passwd'
    """
    name = printable(raw).replace("/", "_").replace("\\", "_")
    if name in ("", ".", "..") or name.casefold().startswith(_PARTIAL_PREFIX):
        name = "_" + name
    return name.encode()[:MAX_NAME_BYTES].decode(errors="ignore")


def prepare_folder(folder: Path) -> None:
    """Creates the output folder, so that a bad one is known before anything is offered."""
    with os_errors_as(InputError, f"cannot create the folder {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in the folder {folder}")


_storing = functools.partial(os_errors_as, TransferError, "the receiver cannot store it")


class Sink:
    """Checks a file's bytes and keeps none of them."""

    def __init__(self, offer: Offer) -> None:
        self.offer = offer
        self.path: Path | None = None
        self.written = 0
        self.already_stored = False
        self._digest = hashlib.sha256()

    @property
    def intact(self) -> bool:
        return self.already_stored or self._digest.digest() == self.offer.sha256

    def prepare(self) -> Job[None]:
        """Finds how much is here from before."""
        yield from ()

    def write(self, data: bytes) -> None:
        self._digest.update(data)
        self.written += len(data)

    def commit(self) -> Job[None]:
        """Makes an intact file appear."""
        yield from ()

    def discard(self) -> None:
        """Removes what was written, if it can."""

    def clear(self) -> None:
        """Makes sure that nothing written so far is resumed."""


class FileSink(Sink):
    """Appends to a hidden partial file, which outlives the process and is renamed when whole.

    No file stays open between jobs, so there is nothing to close or flush at exit.
    """

    def __init__(self, offer: Offer, folder: Path) -> None:
        super().__init__(offer)
        key = hashlib.sha256(bytes(offer)).hexdigest()[:32]
        self._partial = folder / f"{_PARTIAL_PREFIX}{PARTIAL_VERSION}-{key}.part"
        self.path = self._final = folder / os.fsdecode(safe_name(offer.name).encode())

    def prepare(self) -> Job[None]:
        offer, folder = self.offer, self._final.parent
        with _storing():
            folder.mkdir(parents=True, exist_ok=True)
            if (yield from self._is_stored()):
                self.already_stored, self.written = True, offer.size
                return
            yield from self._resume()
            free = shutil.disk_usage(folder).free
        if offer.size - self.written > free:
            if not self.written:
                self.discard()
            raise TransferError(f"the receiver's disk is full: {free:,} bytes are free")

    def write(self, data: bytes) -> None:
        with _storing(), open(self._open_partial(os.O_WRONLY), "wb") as file:
            file.seek(self.written)
            file.write(data)
        super().write(data)

    def commit(self) -> Job[None]:
        with _storing():
            if not self.already_stored and not (yield from self._is_stored()):
                with open(self._open_partial(os.O_RDWR), "rb") as file:
                    os.fsync(file.fileno())
                    # The running hash vouches for what was written, not for what is there now.
                    if (yield from hash_in_pieces(file)).digest() != self.offer.sha256:
                        raise TransferError("the receiver's partial file was changed")
                self._publish()
        self.discard()

    def discard(self) -> None:
        with contextlib.suppress(OSError):  # a partial file left behind does no harm
            self._partial.unlink()

    def clear(self) -> None:
        with _storing():
            os.close(self._open_partial(os.O_WRONLY | os.O_TRUNC))

    def _open_partial(self, flags: int) -> int:
        return os.open(self._partial, flags | os.O_NOFOLLOW, 0o666)

    def _resume(self) -> Job[None]:
        with open(self._open_partial(os.O_RDWR | os.O_CREAT), "r+b") as file:
            if os.fstat(file.fileno()).st_size > self.offer.size:
                file.truncate(0)
            self._digest = yield from hash_in_pieces(file)
            self.written = file.tell()

    def _is_stored(self) -> Job[bool]:
        """Whether the folder has this very file. Raises if the name belongs to something else."""
        try:
            status = self._final.lstat()
        except FileNotFoundError:
            return False
        if stat.S_ISREG(status.st_mode) and status.st_size == self.offer.size:
            with self._final.open("rb") as file:
                if (yield from hash_in_pieces(file)).digest() == self.offer.sha256:
                    return True
        raise TransferError(_NAME_TAKEN)

    def _publish(self) -> None:
        # Unlike a rename, a link fails if the name was taken since we looked.
        try:
            os.link(self._partial, self._final)
        except OSError as error:
            if error.errno not in _NO_HARD_LINKS:
                raise
            if os.path.lexists(self._final):  # hashing took a while
                raise TransferError(_NAME_TAKEN) from None
            self._partial.rename(self._final)
