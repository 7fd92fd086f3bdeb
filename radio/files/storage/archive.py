"""The members of tar and zip archives, read in place."""

import posixpath
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Self

from ....proto.errors import InputError
from . import compression
from .compression import DamageError
from .file import File, Reader

MAX_MEMBERS = 10_000
MAX_TAR_HEADER_BYTES = 1 << 20
MAX_ZIP_DIRECTORY_BYTES = 1 << 22
_EXTENDED = (b"K", b"L", b"X", b"g", b"x")  # types of tar header
_LOCAL_HEADER = struct.Struct("<26xHH")  # of a zip member: the lengths of its name and extras
_ENCRYPTED, _HAS_END_MARK = 1, 2  # its flags
_CODECS = {
    zipfile.ZIP_DEFLATED: compression.deflate(-15),
    zipfile.ZIP_BZIP2: compression.bzip2,
    zipfile.ZIP_LZMA: compression.xz,
    93: compression.zstd,
}
# Both libraries use the names and numbers in a damaged header unchecked.
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    OSError,
    ValueError,
    OverflowError,
    IndexError,
    RuntimeError,
)


def tar_members(file: File) -> dict[str, File]:
    """By path; those before any damage."""
    file, members = file.rereadable(), {}
    with _unless_damaged(), tarfile.open(None, "r:", file.reader(), tarinfo=_BoundedHeader) as tar:
        for count, entry in enumerate(tar, 1):
            _check_count(file, count)
            if entry.issparse():
                raise InputError(f"{file.name} holds a sparse file: unpack it first")
            if entry.isfile():
                members[entry.name] = file.part(entry.offset_data, entry.size)
    if not members:
        raise InputError(f"{file.name} is not a readable tar archive: it is cut off or damaged")
    return _in_folders(file, members, "tar")


def zip_members(file: File) -> dict[str, File]:
    """By path."""
    file, members = file.on_disk(), {}  # the directory is at the end
    with _unless_damaged():
        entries = zipfile.ZipFile(_DirectoryReader(file)).infolist()
        _check_count(file, len(entries))
        for entry in [entry for entry in entries if not entry.filename.endswith("/")]:
            member = compression.unpacked(file, partial(_unzip, file, entry))
            members[entry.filename] = replace(member, size=entry.file_size)
    if not members:
        raise InputError(f"{file.name} is not a readable zip archive: it is cut off or damaged")
    return _in_folders(file, members, "zip")


@contextmanager
def _unless_damaged() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        return


def _check_count(file: File, count: int) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{file.name} has more members than the limit of {MAX_MEMBERS:,}")


def _in_folders(archive: File, members: dict[str, File], kind: str) -> dict[str, File]:
    """Names the members, and lets each find its neighbours."""

    def beside(folder: str, name: str) -> File | None:
        path = posixpath.join(folder, name)
        return named.get(path) or by_lower_case.get(path.lower())

    named = {
        path: replace(
            member,
            name=f"{archive.name}: {path!r}",
            base_names=(posixpath.basename(path), *archive.base_names),
            beside=partial(beside, posixpath.dirname(path)),
            packing=(kind, *archive.packing),
        )
        for path, member in members.items()
    }
    by_lower_case = {path.lower(): member for path, member in named.items()}
    return named


class _BoundedHeader(tarfile.TarInfo):
    """tarfile reads a long name or an extended header whole, whatever size it claims."""

    @classmethod
    def frombuf(cls, buf: bytes | bytearray, encoding: str, errors: str) -> Self:
        header = super().frombuf(buf, encoding, errors)
        if header.size < 0 or (header.size > MAX_TAR_HEADER_BYTES and header.type in _EXTENDED):
            raise tarfile.ReadError(f"a header claims {header.size} bytes")
        return header


class _DirectoryReader(Reader):
    """zipfile reads the directory at one go, whatever its size."""

    def read(self, size: int = -1, /) -> bytes:
        if size > MAX_ZIP_DIRECTORY_BYTES:
            raise InputError(
                f"{self._file.name} has a directory past the limit of "
                f"{MAX_ZIP_DIRECTORY_BYTES:,} bytes"
            )
        return super().read(size)


def _unzip(file: File, entry: zipfile.ZipInfo) -> Iterator[bytes]:
    """zipfile would unpack all that a piece of bzip2 or LZMA expands to, in memory."""
    header = file.take(max(entry.header_offset, 0), _LOCAL_HEADER.size)
    if len(header) < _LOCAL_HEADER.size or not header.startswith(b"PK\3\4"):
        raise DamageError(f"{entry.filename!r} is not where the directory says")
    if entry.flag_bits & _ENCRYPTED:
        raise DamageError(f"{entry.filename!r} needs a password")
    start = entry.header_offset + len(header) + sum(_LOCAL_HEADER.unpack(header))
    packed, crc = file.part(start, entry.compress_size).stream(), 0
    if entry.compress_type == zipfile.ZIP_LZMA:  # into the header of an .lzma file
        size = -1 if entry.flag_bits & _HAS_END_MARK else entry.file_size
        packed.put_back(packed.take(9)[4:] + (size % 2**64).to_bytes(8, "little"))
    if entry.compress_type == zipfile.ZIP_STORED:
        pieces = packed.pieces()
    elif entry.compress_type in _CODECS:
        pieces = compression.decompress(packed, _CODECS[entry.compress_type])
    else:
        raise DamageError(f"{entry.filename!r} has the unknown zip method {entry.compress_type}")
    for piece in pieces:
        crc = zlib.crc32(piece, crc)
        yield piece
    if crc != entry.CRC:
        raise DamageError(f"{entry.filename!r} fails its CRC")
