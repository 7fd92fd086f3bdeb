"""Reads SigMF archives in place: tar, compressed or not, and zip."""

import gzip
import io
import logging
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Self

from ...proto.errors import InputError
from ...proto.stream import Chunk
from .metadata import META, read_metadata
from .recording import ByteStream, Recording, Selection
from .sigmf_reader import dataset_name, read_sigmf

log = logging.getLogger(__name__)

SUFFIXES = (".sigmf", ".tar", ".gz", ".tgz", ".xz", ".bz2", ".zip")
MAX_TAR_HEADER_BYTES = 1 << 20
_EXTENDED = (b"K", b"L", b"X", b"g", b"x")  # types of tar header
_DAMAGE = (
    EOFError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    # Both libraries use the names and numbers in a damaged header unchecked.
    ValueError,
    OverflowError,
    IndexError,
    RuntimeError,  # zipfile, for a password or an unknown compression
)


def is_tar(start: bytes) -> bool:
    return start[257:262] == b"ustar"


@dataclass(frozen=True)
class _Member:
    size: int
    open: Callable[[], IO[bytes] | None]


class _MemberFile(io.RawIOBase):
    """A member that is opened at its first read, and ends where the archive is damaged."""

    def __init__(self, member: _Member, name: str) -> None:
        self._member = member
        self._name = name
        self._file: IO[bytes] | None = None
        self._damaged = False

    def read(self, size: int = -1) -> bytes:
        data = bytearray()
        try:
            self._file = self._file or self._member.open()
            # A failed read gives nothing, so small ones save the most of a cut-off member.
            while self._file and not self._damaged and len(data) < size:
                more = self._file.read(min(size - len(data), io.DEFAULT_BUFFER_SIZE))
                if not more:
                    break
                data += more
        except _DAMAGE as error:
            self._damaged = True
            log.warning("%s is cut off or damaged: %s", self._name, error)
        return bytes(data)


class _BoundedHeader(tarfile.TarInfo):
    """tarfile reads a long name or an extended header whole, whatever size it claims."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        header = super().frombuf(buf, encoding, errors)
        if header.size < 0 or (header.size > MAX_TAR_HEADER_BYTES and header.type in _EXTENDED):
            raise tarfile.ReadError(f"a header claims {header.size} bytes")
        return header


def _open_tar(file: IO[bytes]) -> tarfile.TarFile:
    file.seek(0)
    return tarfile.open(fileobj=file, tarinfo=_BoundedHeader)


def _members(file: IO[bytes], name: str) -> dict[str, _Member]:
    try:
        if file.read(4) == b"PK\3\4":
            bundle = zipfile.ZipFile(file)
            return {
                entry.filename: _Member(entry.file_size, partial(bundle.open, entry))
                for entry in bundle.infolist()
            }
        listing = _open_tar(file)
        entries = []
        with suppress(*_DAMAGE):  # reading the last member will report it
            for entry in listing:
                if entry.isfile():
                    entries.append(entry)
        tar = _open_tar(file)  # afresh: a decompressor that has failed no longer knows its place
    except _DAMAGE:
        raise InputError(f"{name} is not a readable tar or zip archive of SigMF") from None
    return {entry.name: _Member(entry.size, partial(tar.extractfile, entry)) for entry in entries}


def read_archive(file: IO[bytes], name: str, selection: Selection, wanted: str | None) -> Recording:
    """The recording called `wanted`, or all of them, one after another."""
    members = _members(file, name)
    by_lower_case = {path.lower(): path for path in members}

    def stream(path: str) -> ByteStream:
        label = f"{name}: {path!r}"
        return ByteStream(_MemberFile(members[path], label), label, members[path].size)

    def recording(path: str) -> Recording:
        metadata = read_metadata(stream(path))
        folder, meta_name = posixpath.split(path)
        data = posixpath.join(folder, dataset_name(metadata, meta_name))
        if data.lower() not in by_lower_case:
            raise InputError(f"{name} lacks {data!r}")
        data = data if data in members else by_lower_case[data.lower()]
        return read_sigmf(metadata, stream(data), selection)

    stems = {
        path: posixpath.basename(path)[: -len(META)]
        for path in members
        # macOS's tar adds a "._" twin of each file.
        if path.lower().endswith(META) and not posixpath.basename(path).startswith("._")
    }
    if not stems:
        raise InputError(f"{name} holds no {META} file: it is cut off, or not SigMF")
    listing = ", ".join(map(repr, stems.values()))
    parts = [recording(path) for path, stem in stems.items() if wanted in (None, stem)]
    if not parts:
        raise InputError(f"{name} has no recording {wanted!r}, only {listing}")
    first = parts[0]
    kinds = [(part.sample_rate_hz, part.air, part.antennas) for part in parts]
    if any(kind != kinds[0] for kind in kinds):
        raise InputError(
            f"the recordings in {name} differ in rate or settings: "
            f"choose one of {listing} with {name}?recording=NAME"
        )
    total = sum(part.total_samples or 0 for part in parts)
    return replace(first, chunks=_in_turn(parts), total_samples=total)


def _in_turn(parts: list[Recording]) -> Iterator[Chunk]:
    end = 0
    for part in parts:
        base = end
        for chunk in part.chunks:
            end = base + chunk.end
            yield Chunk(base + chunk.start, chunk.samples)
