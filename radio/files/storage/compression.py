"""gzip, bzip2, xz and zstd, unpacked a piece at a time. Each library is imported on first use."""

import logging
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

from ....proto.errors import InputError
from .file import ByteStream, Cursors, File

log = logging.getLogger(__name__)

MAX_WINDOW_BYTES = 1 << 27  # zstd's own limit, and twice what `xz -9` needs
MAX_LAYERS = 4  # of compression and archives
_INPUT_BYTES, _OUTPUT_BYTES = 1 << 14, 1 << 16


class DamageError(Exception):
    """Its text says what is wrong with the packed bytes."""


class Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


Codec = Callable[[], tuple[Decompressor, type[Exception]]]  # a new one, and what it raises


class _Inflater:
    """zlib, with the interface of the other three."""

    def __init__(self, window_bits: int) -> None:
        self._zlib = zlib.decompressobj(window_bits)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        output = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(output) < max_length
        return output


def deflate(window_bits: int) -> Codec:
    """As zlib counts them: 15 with its own header, 31 with gzip's, and -15 with none."""
    return lambda: (_Inflater(window_bits), zlib.error)


def bzip2() -> tuple[Decompressor, type[Exception]]:
    import bz2

    return bz2.BZ2Decompressor(), OSError


def xz() -> tuple[Decompressor, type[Exception]]:
    import lzma

    return lzma.LZMADecompressor(memlimit=MAX_WINDOW_BYTES), lzma.LZMAError


def zstd() -> tuple[Decompressor, type[Exception]]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    return zstd.ZstdDecompressor(), zstd.ZstdError


class Compression(NamedTuple):
    name: str
    magic: bytes  # a pattern
    codec: Codec


# By suffix. pzstd begins with a skippable frame.
COMPRESSIONS = {
    ".gz": Compression("gzip", rb"\x1f\x8b\x08[\x00-\x1f]", deflate(31)),
    ".bz2": Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bzip2),
    ".xz": Compression("xz", rb"\xfd7zXZ\x00", xz),
    ".zst": Compression("zstd", rb"\x28\xb5\x2f\xfd|P\x2a\x4d\x18\x04\x00", zstd),
}
SUFFIXES = {*COMPRESSIONS, ".tgz", ".tbz2", ".txz", ".tzst", ".gzip", ".zstd"}


def unwrapped(file: File) -> File:
    """What `file` holds, if its first bytes show it to be compressed; otherwise `file`."""
    if len(file.packing) > MAX_LAYERS:
        raise InputError(f"{file.name} is packed past the limit of {MAX_LAYERS} layers")
    head = file.take(0, 10)
    for name, magic, codec in COMPRESSIONS.values():
        if re.match(magic, head):
            stem = os.path.splitext(file.base_name)[0] if file.suffix in SUFFIXES else None
            names = (stem or file.base_name, *file.base_names[1:])
            inner = replace(file, base_names=names, packing=(name, *file.packing))
            return unwrapped(decompressed(inner, codec))
    return file


def find_beside(file: File, name: str) -> File | None:
    """The file called `name` in the folder of `file`, or what a compressor has left of it."""
    if plain := file.beside(name):
        return plain
    packed = next(filter(None, (file.beside(name + suffix) for suffix in COMPRESSIONS)), None)
    return packed and unwrapped(packed)


def decompressed(file: File, codec: Codec) -> File:
    return unpacked(file, lambda: decompress(file.stream(), codec))


def decompress(packed: ByteStream, codec: Codec) -> Iterator[bytes]:
    """Of all the members of `packed`, which `cat` and the parallel compressors put in a row."""
    data, members = b"", 0
    while data or (data := packed.take(_INPUT_BYTES)):
        if members and not (data := data.lstrip(b"\0")):  # padding
            continue
        decompressor, error_type = codec()
        while not decompressor.eof:
            if decompressor.needs_input and not (data := data or packed.take(_INPUT_BYTES)):
                raise DamageError("it ends in the middle of its compressed data")
            try:
                piece, data = decompressor.decompress(data, _OUTPUT_BYTES), b""
            except error_type as error:
                raise DamageError(error) from None
            yield piece
        data, members = decompressor.unused_data, members + 1


def unpacked(file: File, open_pieces: Callable[[], Iterator[bytes]]) -> File:
    """The bytes that `open_pieces` gets out of `file`. They end, with a warning, at any damage."""
    has_warned = False

    def checked() -> Iterator[bytes]:
        nonlocal has_warned
        count = 0
        try:
            for piece in open_pieces():
                count += len(piece)
                file.storage.count_unpacked(len(piece), file.name)
                yield piece
        except DamageError as damage:
            if not count:
                raise InputError(f"{file.name} cannot be unpacked: {damage}") from None
            if not has_warned:
                log.warning("%s is cut off or damaged: %s", file.name, damage)
            has_warned = True

    def open_stream() -> ByteStream:
        return ByteStream(_reader(checked()), file.name, None)

    read_at = Cursors(open_stream, file.storage.pool)
    return replace(file, read_at=read_at, size=None, is_sequential=True)


def _reader(pieces: Iterator[bytes]) -> Callable[[int], bytes]:
    """Each read is filled, as the receiver is faster on long chunks."""
    held = bytearray()

    def read(count: int) -> bytes:
        while len(held) < count and (piece := next(pieces, None)) is not None:
            held.extend(piece)
        data = bytes(held[:count])
        del held[:count]
        return data

    return read
