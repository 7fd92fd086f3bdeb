"""Reads a SigMF recording: captures with headers and gaps, channels, and foreign data files."""

import dataclasses
import logging
import math
import os
from collections.abc import Iterator
from pathlib import Path

from ...proto.errors import InputError
from ...proto.stream import Chunk
from .formats import find_format
from .metadata import DATA, META, Capture, Metadata, read_metadata
from .recording import ByteStream, Layout, Recording, Selection

log = logging.getLogger(__name__)


def _beside(path: Path, name: str) -> Path | None:
    """The file called `name` in the folder of `path`, with its extension in any letter case."""
    stem, extension = os.path.splitext(name)
    exact = path.parent / name
    if os.path.exists(exact):
        return exact
    try:
        others = sorted(path.parent.iterdir())
    except OSError:
        return None
    same = (other for other in others if (other.stem, other.suffix.lower()) == (stem, extension))
    return next(same, None)


def find_metadata(path: Path) -> Path | None:
    """The metadata file of the pair that `path` names, by either file or by their base name."""
    suffix = path.suffix.lower()
    if suffix == META:
        return path
    if suffix == DATA:
        return _beside(path, path.stem + META)
    return None if os.path.exists(path) else _beside(path, path.name + META)


def load_pair(meta_path: Path) -> tuple[Metadata, Path]:
    """The metadata, and where its samples are."""
    with meta_path.open("rb") as file:
        metadata = read_metadata(ByteStream(file, str(meta_path), meta_path.stat().st_size))
    name = dataset_name(metadata, meta_path.name)
    data_path = _beside(meta_path, name)
    if not data_path:
        raise InputError(f"{meta_path}: its samples, {name!r}, are not in the same folder")
    return metadata, data_path


def dataset_name(metadata: Metadata, meta_name: str) -> str:
    if metadata.overall.metadata_only:
        raise InputError(f"{meta_name} is marked core:metadata_only: it comes with no samples")
    name = metadata.overall.dataset or meta_name[: -len(META)] + DATA
    if "/" in name or "\0" in name:
        raise InputError(f"{meta_name}: core:dataset must be a bare file name, not {name!r}")
    return name


def read_sigmf(metadata: Metadata, stream: ByteStream, selection: Selection) -> Recording:
    overall = metadata.overall
    selection = Selection(selection.first, selection.antennas or overall.antennas)
    layout = _layout(metadata, selection, stream.name)
    captures = sorted(metadata.captures, key=lambda capture: capture.sample_start) or [Capture()]
    # Writers disagree on whether indices include core:offset.
    offset = overall.offset if captures[0].sample_start >= overall.offset else 0
    starts = [capture.sample_start - offset for capture in captures]

    limit, total = math.inf, None
    if stream.size is not None:
        limit = stream.size - overall.trailing_bytes
        headers = sum(capture.header_bytes for capture in captures)
        total = max(0, limit - headers) // layout.frame_bytes

    def chunks() -> Iterator[Chunk]:
        count = lost = 0
        gaps = _gaps(captures, stream.name)
        for index, end in enumerate([*starts, math.inf]):
            if index:
                stream.skip(captures[index - 1].header_bytes)
                lost += next(gaps)
            size = min((end - count) * layout.frame_bytes, limit - stream.position)
            count += yield from layout.chunks(stream.pieces(size), count + lost)
        described = max(starts[-1], metadata.annotated_until - offset)
        if count < described:
            log.warning(
                "%s is cut off: it has %d samples, and its metadata reaches sample %d",
                stream.name,
                count,
                described,
            )

    return Recording(
        chunks(), layout.format, overall.sample_rate, total, overall.air, layout.antennas
    )


def _layout(metadata: Metadata, selection: Selection, name: str) -> Layout:
    datatype, channels = metadata.overall.datatype, metadata.overall.num_channels
    sample_format = find_format(datatype)
    if not sample_format:
        raise InputError(f"{name}: {datatype!r} is not a SigMF datatype")
    if not sample_format.is_complex and channels == 2:
        log.warning("%s has two real channels; taking them as I and Q", name)
        return Layout(dataclasses.replace(sample_format, is_complex=True), 1, selection, name)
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
