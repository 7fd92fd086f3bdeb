"""SDRangel's .sdriq: a header of 32 bytes, then integers of 16 bits, or of 24 bits in 32."""

import struct
import zlib

from ....proto.errors import InputError
from ..formats import SampleFormat
from ..recording import Layout, Recording, Selection
from ..storage.file import File

_HEADER = struct.Struct("<IQ8xI4xI")  # rate, centre, bits, and a CRC of all before it
_FORMATS = {16: SampleFormat("i", 16, unit=2**15), 24: SampleFormat("i", 32, unit=2**23)}


def is_sdriq(head: bytes) -> bool:
    """It has no magic number, but the CRC does as well."""
    return len(head) >= _HEADER.size and _HEADER.unpack_from(head)[3] == zlib.crc32(head[:28])


def read_sdriq(file: File, selection: Selection) -> Recording:
    header, samples = file.take(0, _HEADER.size), file.part(_HEADER.size)
    if not is_sdriq(header):
        raise InputError(f"{file.name} has no SDRangel header: it is cut off, or fails its CRC")
    rate, centre, bits, _ = _HEADER.unpack(header)
    if bits not in _FORMATS:
        raise InputError(f"{file.name} has {bits}-bit samples; SDRangel's have 16 or 24")
    layout = Layout(_FORMATS[bits], 1, selection, file.name)
    chunks, total = layout.chunks(samples.stream().pieces()), layout.count(samples.size)
    return Recording("SDRangel", file, layout, chunks, total, rate or None, centre or None)
