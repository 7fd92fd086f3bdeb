"""GNU Radio's File Meta Sink: segments of samples, each with a header before it or in FILE.hdr."""

import logging
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ....proto.errors import InputError
from ...gnuradio import pmt
from ..formats import SampleFormat, full_range
from ..recording import Layout, Recording, Selection, StoredChunk
from ..storage.file import ByteStream, File

log = logging.getLogger(__name__)

DETACHED = ".hdr"
_FIXED_BYTES = 149  # of a header, before the dict of its tags
_START = re.compile(rb"[\x07\x09]\x07\x02\x00.(strt|bytes|cplx|type|size|rx_time|rx_rate|version)")
# gr_file_types: byte, short, int, long (whose size GNU Radio gives as an int's), long long, ...
_TYPES = dict(
    enumerate([("i", 8), ("i", 16), ("i", 32), ("i", 32), ("i", 64), ("f", 32), ("f", 64)])
)
_LONGEST_GAP_S = 86_400  # a longer jump means that somebody set the radio's clock


class _Header(NamedTuple):
    format: SampleFormat
    rate: float
    time: tuple[float, float]
    data_bytes: int
    centre_hz: float | None


def is_meta_sink(head: bytes) -> bool:
    return bool(_START.match(head))


def read_meta_sink(file: File, selection: Selection, detached: File | None = None) -> Recording:
    samples = file.stream()
    headers = detached.stream() if detached else samples
    first = _read_header(headers)
    layout = Layout(first.format, 1, selection, file.name)
    chunks, total = _segments(first, headers, samples, layout), None
    if detached:
        total = layout.count(file.size)
    rate = first.rate or None
    return Recording("File Meta Sink", file, layout, chunks, total, rate, first.centre_hz)


def _segments(
    header: _Header, headers: ByteStream, samples: ByteStream, layout: Layout
) -> Iterator[StoredChunk]:
    position, anchor, anchor_position = 0, header, 0
    while True:
        # A segment gets its size when it ends, so after a crash the last one has none.
        is_last = not header.data_bytes and not is_meta_sink(headers.peek(16))
        end = samples.position + header.data_bytes
        pieces = samples.pieces(math.inf if is_last else header.data_bytes)
        position += yield from layout.chunks(pieces, position, header.centre_hz)
        if samples.position < end:
            log.warning("%s is cut off, %d bytes short", samples.name, end - samples.position)
        elif samples.position > end:
            log.warning("%s was not closed; its last segment is read to the end", samples.name)
        if not samples.peek(1):
            return
        last = header
        try:
            header = _read_header(headers)
        except InputError as error:
            log.warning("%s; the samples after it are left out", error)
            return
        if (header.format, header.rate) != (last.format, last.rate):
            log.warning("%s changes its rate or type at sample %d", samples.name, position)
        # A radio stamps the time after an overflow. Other tags start a segment with a stale time.
        elapsed = (header.time[0] - anchor.time[0]) + (header.time[1] - anchor.time[1])
        if any(anchor.time) and header.rate == anchor.rate and 0 <= elapsed < _LONGEST_GAP_S:
            position = max(position, anchor_position + round(elapsed * header.rate))
        elif any(anchor.time):
            anchor, anchor_position = header, position


def _read_header(stream: ByteStream) -> _Header:
    place = f"{stream.name}: the File Meta Sink header at byte {stream.position:,}"
    try:
        fields, _ = pmt.read_dict(stream.take(_FIXED_BYTES))
        version, size, kind, is_complex, start, data_bytes = (
            int(pmt.number(fields[name]))
            for name in ("version", "size", "type", "cplx", "strt", "bytes")
        )
        if start > pmt.MAX_BYTES:
            raise InputError(f"{place} is larger than the limit of {pmt.MAX_BYTES:,} bytes")
        if version:
            raise InputError(f"{place} has version {version}; this apnc reads 0")
        tags, _ = pmt.read_dict(stream.take(start - _FIXED_BYTES))
        rate, (letter, bits) = pmt.number(fields["rx_rate"]), _TYPES[kind]
        if not (0 <= rate < 1e12 and data_bytes >= 0):
            raise ValueError
        # A vector of two shorts is I and Q, whatever the Complex box says.
        sample_format = full_range(letter, bits, False, bool(is_complex) or size == bits // 4)
        time = pmt.time_stamp(fields["rx_time"])
    except InputError:
        raise
    except (*pmt.MALFORMED, ValueError, OverflowError):
        raise InputError(f"{place} is cut off or damaged") from None
    return _Header(sample_format, rate, time, data_bytes, pmt.frequency(tags.get("rx_freq", b"")))
