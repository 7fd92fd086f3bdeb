"""Reads a SigMF recording: captures with headers and gaps, channels, and foreign data files."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace

from ....proto.errors import InputError
from ..formats import find_format
from ..metadata import DATA, META, Capture, Metadata, read_metadata
from ..recording import Layout, Recording, Selection, StoredChunk
from ..storage.compression import find_beside
from ..storage.file import File

log = logging.getLogger(__name__)

_OTHER_SUFFIXES = (".bin", ".dat", ".iq", ".raw")  # of samples that the metadata does not name


def read_sigmf(meta: File, selection: Selection) -> Recording:
    metadata = read_metadata(meta)
    overall, file = metadata.overall, _dataset(metadata, meta)
    if overall.trailing_bytes and file.size is None:
        file = file.on_disk()
    stream = file.stream()
    selection = replace(selection, antennas=selection.antennas or overall.antennas)
    layout = _layout(metadata, selection, stream.name)
    captures = sorted(metadata.captures, key=lambda capture: capture.sample_start) or [Capture()]
    # Writers disagree on whether indices include core:offset.
    offset = overall.offset if captures[0].sample_start >= overall.offset else 0
    starts = [capture.sample_start - offset for capture in captures]

    limit, total = math.inf, None
    if stream.size is not None:
        limit = stream.size - overall.trailing_bytes
        headers = sum(capture.header_bytes for capture in captures)
        total = layout.count(limit - headers)

    def chunks() -> Iterator[StoredChunk]:
        count = lost = 0
        centre_hz = None
        gaps = _gaps(captures, stream.name)
        for index, end in enumerate([*starts, math.inf]):
            if index:
                stream.skip(captures[index - 1].header_bytes)
                lost += next(gaps)
                centre_hz = captures[index - 1].frequency
            size = min((end - count) * layout.frame_bytes, limit - stream.position)
            count += yield from layout.chunks(stream.pieces(size), count + lost, centre_hz)
        described = max(starts[-1], metadata.annotated_until - offset)
        if count < described:
            log.warning(
                "%s is cut off: it has %d samples, and its metadata reaches sample %d",
                stream.name,
                count,
                described,
            )

    rate = overall.sample_rate or captures[0].sample_rate
    centre = captures[0].frequency or overall.frequency
    return Recording("SigMF", file, layout, chunks(), total, rate, centre, overall.air)


def _dataset(metadata: Metadata, meta: File) -> File:
    if metadata.overall.metadata_only:
        raise InputError(f"{meta.name} is marked core:metadata_only: it comes with no samples")
    stem, named = meta.base_name[: -len(META)], metadata.overall.dataset
    if named and ("/" in named or "\0" in named):
        raise InputError(f"{meta.name}: core:dataset must be a bare file name, not {named!r}")
    for name in [named] if named else [stem + suffix for suffix in (DATA, *_OTHER_SUFFIXES)]:
        if file := find_beside(meta, name):
            return file
    raise InputError(
        f"{meta.name}: its samples, {named or stem + DATA!r}, are not in the same folder"
    )


def _layout(metadata: Metadata, selection: Selection, name: str) -> Layout:
    datatype, channels = metadata.overall.datatype, metadata.overall.num_channels
    sample_format = find_format(datatype)
    if not sample_format:
        raise InputError(f"{name}: {datatype!r} is not a SigMF datatype")
    if not sample_format.is_complex and channels == 2:
        log.warning("%s has two real channels; taking them as I and Q", name)
        return Layout(replace(sample_format, is_complex=True), 1, selection, name)
    return Layout(sample_format, channels, selection, name)


def _gaps(captures: list[Capture], name: str) -> Iterator[int]:
    """The samples that were lost before each capture."""
    lead = None  # of the radio's count over the file's
    for capture in captures:
        lost = 0
        if capture.global_index is not None:
            previous, lead = lead, capture.global_index - capture.sample_start
            lost = 0 if previous is None else lead - previous
        if lost < 0:
            log.warning("%s: core:global_index runs back at sample %d", name, capture.sample_start)
        yield max(0, lost)
