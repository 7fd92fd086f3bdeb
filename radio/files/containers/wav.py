"""I/Q in WAV files: RIFF and RF64, with the sizes that recorders really leave in them."""

import logging
import re
import struct
from collections.abc import Iterator

from ....proto.errors import InputError
from ..formats import SampleFormat
from ..recording import Layout, Recording, Selection
from ..storage.file import ByteStream, File

log = logging.getLogger(__name__)

UNKNOWN_SIZE = 0xFFFFFFFF
MAX_SIDE_CHUNK_BYTES = 1 << 24
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK = struct.Struct("<4sI")
_FMT = struct.Struct("<HHIIHH")
_DS64 = struct.Struct("<QQQI")
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")

ENCODINGS = {
    (_PCM, 8): SampleFormat("u", 8, unit=128, zero=128),
    (_PCM, 16): SampleFormat("i", 16, unit=2**15),
    (_PCM, 24): SampleFormat("i", 24, unit=2**23),
    (_PCM, 32): SampleFormat("i", 32, unit=2**31),
    (_FLOAT, 32): SampleFormat("f", 32, unit=1),
    (_FLOAT, 64): SampleFormat("f", 64, unit=1),
}


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE"


def read_wav(file: File, selection: Selection) -> Recording:
    """Each pair of audio channels is one channel of I and Q."""
    stream = file.stream()
    if not is_wav(stream.take(12)):
        raise InputError(f"{stream.name} has no WAV header; for raw samples give --format")
    fmt, long_size, centre_hz = b"", None, None
    while len(header := stream.take(_CHUNK.size)) == _CHUNK.size:
        name, size = _CHUNK.unpack(header)
        if name == b"data":
            break
        body = stream.take(min(size, 64))
        stream.skip(size + size % 2 - len(body))
        if name == b"fmt ":
            fmt = body
        elif name == b"ds64" and len(body) >= 16:
            long_size = int.from_bytes(body[8:16], "little")
        elif name == b"auxi" and len(body) >= 36 and body[3] == 0 and 1 <= body[2] <= 12:
            # It starts with a year and a month, unless it is SDR Console's, which is XML.
            centre_hz = int.from_bytes(body[32:36], "little") or None
    else:
        raise InputError(f"{stream.name} ends before its first sample: it has no data chunk")

    layout, rate = _parse_fmt(fmt, selection, stream.name)
    declared = long_size if size == UNKNOWN_SIZE else size
    ends_file = declared is not None and stream.position + declared == stream.size
    total = layout.count(declared if ends_file else None)
    chunks = layout.chunks(_data(stream, declared))
    return Recording("WAV", file, layout, chunks, total, rate or None, centre_hz)


def _parse_fmt(fmt: bytes, selection: Selection, name: str) -> tuple[Layout, int]:
    if len(fmt) < _FMT.size:
        raise InputError(f"{name} has no whole fmt chunk before its samples")
    code, channels, rate, _, _, bits = _FMT.unpack_from(fmt)
    if code == _EXTENSIBLE:
        code = int.from_bytes(fmt[24:26], "little")
    if (code, bits) not in ENCODINGS:
        raise InputError(
            f"{name} has {bits}-bit samples in WAV encoding {code}; apnc reads "
            "PCM of 8, 16, 24 or 32 bits and floats"
        )
    if channels % 2:
        raise InputError(f"{name} has {channels} audio channel(s); I and Q need a stereo pair")
    return Layout(ENCODINGS[code, bits], channels // 2, selection, name), rate


def _data(stream: ByteStream, size: int | None) -> Iterator[bytes]:
    """The bytes of every data chunk, the first of which starts here."""
    name = b"data"
    while size is not None:
        end = stream.position + size
        if name == b"data":
            yield from stream.pieces(size)
        else:
            stream.skip(size + size % 2)
        if stream.position < end:
            log.warning("%s is cut off, %d bytes short", stream.name, end - stream.position)
            return
        header = stream.peek(_CHUNK.size)
        if not header:
            return
        if len(header) < _CHUNK.size and _CHUNK_NAME.match(header.ljust(4, b"_")):
            log.warning("%s is cut off in a chunk header", stream.name)
            return
        if not _starts_chunk(header):
            break
        name, size = _CHUNK.unpack(stream.take(_CHUNK.size))
    # A size of zero after a crash, or one that wrapped at 4 GiB. Only a pipe has an excuse.
    if size is not None or stream.size is not None:
        log.warning("%s has a wrong size in its header; reading to the end", stream.name)
    yield from stream.pieces()


def _starts_chunk(header: bytes) -> bool:
    """Samples can spell four letters, but seldom with a small size after them."""
    if len(header) < _CHUNK.size:
        return False
    name, size = _CHUNK.unpack(header)
    return name == b"data" or (bool(_CHUNK_NAME.match(name)) and size < MAX_SIDE_CHUNK_BYTES)


def wav_encoding(wanted: SampleFormat) -> SampleFormat:
    for encoding in ENCODINGS.values():
        if (encoding.datatype, encoding.unit) == (wanted.datatype, wanted.unit):
            return encoding
    raise InputError("a WAV file holds cu8, ci16, ci32, cf32 or cf64: choose one with --format")


def wav_header(encoding: SampleFormat, rate: int, data_bytes: int | None) -> bytes:
    """A header of fixed length, so that it can be replaced once the size is known."""
    code = _FLOAT if encoding.kind == "f" else _PCM
    frame = encoding.sample_bytes
    fmt = _FMT.pack(code, 2, rate, min(rate * frame, UNKNOWN_SIZE), frame, encoding.bits)
    magic, spare_name, spare = b"RIFF", b"JUNK", bytes(_DS64.size)
    riff_size = data_size = UNKNOWN_SIZE
    if data_bytes is not None:
        total = 4 + 3 * _CHUNK.size + len(spare) + len(fmt) + data_bytes
        if total < UNKNOWN_SIZE:
            riff_size, data_size = total, data_bytes
        else:
            magic, spare_name = b"RF64", b"ds64"
            spare = _DS64.pack(total, data_bytes, data_bytes // frame, 0)
    return b"".join(
        (
            _CHUNK.pack(magic, riff_size) + b"WAVE",
            _CHUNK.pack(spare_name, len(spare)) + spare,
            _CHUNK.pack(b"fmt ", len(fmt)) + fmt,
            _CHUNK.pack(b"data", data_size),
        )
    )
