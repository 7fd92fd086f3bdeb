"""One interface to the bytes of a file, wherever it is kept."""

import io
import math
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from ....proto.errors import InputError

PIECE_BYTES = 1 << 20
HEAD_BYTES = 512  # enough to tell every format by
# Unpacking may give this many bytes, and this many more for each one read. gzip stops at 1032.
FREE_EXPANSION_BYTES = 1 << 25
MAX_EXPANSION = 2000
_CURSORS = 24  # for I and Q of four antennas, through three layers


class ByteStream:
    """Reads forward only, so that a pipe does as well as a file. `size` is None if unknown."""

    def __init__(self, read: Callable[[int], bytes], name: str, size: int | None) -> None:
        self.name = name
        self.size = size
        self.position = 0
        self._read = read
        self._peeked = b""

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end, left in place."""
        while len(self._peeked) < count and (more := self._read(count - len(self._peeked))):
            self._peeked += more
        return self._peeked[:count]

    def put_back(self, data: bytes) -> None:
        self._peeked = data + self._peeked

    def pieces(self, count: float = math.inf) -> Iterator[bytes]:
        """The next `count` bytes, or fewer at the end, as they become available."""
        while count > 0:
            wanted = int(min(count, PIECE_BYTES))
            piece, self._peeked = self._peeked[:wanted], self._peeked[wanted:]
            piece = piece or self._read(wanted)
            if not piece:
                return
            self.position += len(piece)
            count -= len(piece)
            yield piece

    def take(self, count: int) -> bytes:
        return b"".join(self.pieces(count))

    def skip(self, count: int) -> int:
        """Passes over `count` bytes, and says how many there were."""
        return sum(map(len, self.pieces(count)))


@dataclass(frozen=True)
class File:
    name: str  # for messages
    base_names: tuple[str, ...]  # its own, then those of what it is packed in
    # Up to so many bytes from an offset. It gives none only at the end.
    read_at: Callable[[int, int], bytes]
    size: int | None
    storage: "Storage"
    beside: Callable[[str], "File | None"] = lambda _: None  # another in its folder, by name
    packing: tuple[str, ...] = ()  # the kinds of archive and compression round it, innermost first
    is_pipe: bool = False  # its first `HEAD_BYTES` apart, it can be read only once, in order
    is_sequential: bool = False  # going back means unpacking it again

    @property
    def base_name(self) -> str:
        return self.base_names[0]

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.base_name)[1].lower()

    def reader(self) -> "Reader":
        return Reader(self)

    def stream(self) -> ByteStream:
        return ByteStream(self.reader().read1, self.name, self.size)

    def take(self, offset: int, count: int) -> bytes:
        """`count` bytes, or fewer at the end."""
        return self.part(offset).stream().take(count)

    def part(self, offset: int, size: int | None = None) -> "File":
        """From `offset` on. Its `size` is a claim, which a cut-off file does not make good."""

        def read_at(start: int, count: int) -> bytes:
            count = count if size is None else min(count, size - start)
            return self.read_at(offset + start, count) if count > 0 else b""

        rest = None if self.size is None else max(0, self.size - offset)
        return replace(self, read_at=read_at, size=rest if size is None else size)

    def holding(self, data: bytes) -> "File":
        """A part that has been read already, and need not be unpacked again."""
        return replace(self, read_at=lambda at, count: data[at : at + count], size=len(data))

    def on_disk(self) -> "File":
        """Itself, or a temporary copy if that is the way to read it in any order."""
        if not (self.is_pipe or self.is_sequential):
            return self
        copy = self.storage.files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(self.stream().pieces())
        copy.flush()
        read_at, size = _disk_reader(copy.fileno(), 0), copy.tell()
        return replace(self, read_at=read_at, size=size, is_pipe=False, is_sequential=False)

    def rereadable(self) -> "File":
        return self.on_disk() if self.is_pipe else self


class Reader(io.RawIOBase):
    """A `File` as Python's libraries take it."""

    def __init__(self, file: File) -> None:
        self._file, self._position = file, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._file.size or 0)[whence]
        if position < 0:
            raise OSError("a position before the file's start")
        self._position = position
        return position

    def read1(self, count: int) -> bytes:
        data = self._file.read_at(self._position, count)
        self._position += len(data)
        return data

    def read(self, size: int = -1, /) -> bytes:
        return b"".join(ByteStream(self.read1, "", None).pieces(math.inf if size < 0 else size))

    def readinto(self, buffer: Any, /) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)


class Cursors:
    """Reads at any offset a stream that only goes forward, by opening it again when it must.

    Each read goes on from the nearest place where an earlier one stopped, so a few runs through
    the stream at once cost one pass each.
    """

    def __init__(self, open_stream: Callable[[], ByteStream], pool: "Pool") -> None:
        self._open, self._pool = open_stream, pool
        self._head = b""

    def __call__(self, offset: int, count: int) -> bytes:
        if offset < len(self._head):
            return self._head[offset : offset + count]
        own = (stream for stream, owner in self._pool.items() if owner is self)
        behind = [stream for stream in own if stream.position <= offset]
        stream = max(behind, key=lambda each: each.position) if behind else self._open()
        self._pool[stream] = self._pool.pop(stream, self)
        if len(self._pool) > _CURSORS:
            del self._pool[next(iter(self._pool))]
        stream.skip(offset - stream.position)
        data = next(stream.pieces(count), b"")
        if offset == len(self._head) < HEAD_BYTES:
            self._head += data[: HEAD_BYTES - offset]
        return data


Pool = dict[ByteStream, Cursors]  # open streams and their owners, the longest unused first


class Storage:
    """Owns the files that one recording is read from, and limits what they may expand to."""

    def __init__(self) -> None:
        self.files = ExitStack()
        self.pool: Pool = {}
        self._bytes_read = self._bytes_unpacked = 0
        self._listing = cache(os.listdir)

    def open(self, path: Path | None) -> File:
        """With no path, standard input."""
        name = str(path or "standard input")
        file = self.files.enter_context(io.FileIO(path or 0, closefd=path is not None))
        if file.isatty():
            raise InputError(f"{name} is a terminal: pipe samples into it")
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            read, size = _disk_reader(file.fileno(), file.tell()), status.st_size - file.tell()
        else:
            pipe = ByteStream(file.read, name, None)
            read, size = Cursors(lambda: pipe, {}), None

        def read_at(offset: int, count: int) -> bytes:
            data = read(offset, count)
            self._bytes_read += len(data)
            return data

        def beside(other: str) -> File | None:
            return self.find(path.parent, other) if path else None

        return File(
            name, (path.name if path else "",), read_at, size, self, beside, is_pipe=size is None
        )

    def find(self, folder: Path, name: str) -> File | None:
        """The file called `name`, with its extension in any letter case."""
        if os.path.exists(folder / name):
            return self.open(folder / name)
        stem, extension = os.path.splitext(name)
        try:
            names = sorted(other for other in self._listing(folder) if other.startswith(stem))
        except OSError:
            return None
        same = (other for other in names if other[len(stem) :].lower() == extension.lower())
        return next((self.open(folder / other) for other in same), None)

    def count_unpacked(self, count: int, name: str) -> None:
        self._bytes_unpacked += count
        if self._bytes_unpacked > FREE_EXPANSION_BYTES + MAX_EXPANSION * self._bytes_read:
            raise InputError(
                f"{name} expands past the limit of {MAX_EXPANSION} times its size; "
                "if it is a real recording, unpack it first"
            )


def _disk_reader(descriptor: int, start: int) -> Callable[[int, int], bytes]:
    def read_at(offset: int, count: int) -> bytes:
        return os.pread(descriptor, count, start + offset) if offset < 1 << 62 else b""

    return read_at
