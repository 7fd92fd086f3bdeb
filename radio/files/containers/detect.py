"""Tells what a file is, by its first bytes or else by its name, and hands it to that reader."""

import os
from collections.abc import Iterator
from dataclasses import replace

from ....proto.errors import InputError
from ..metadata import DATA, META
from ..names import read_name
from ..recording import Layout, Recording, Selection, StoredChunk
from ..storage.compression import SUFFIXES, find_beside, unwrapped
from ..storage.file import HEAD_BYTES, File
from .meta_sink import DETACHED, is_meta_sink, read_meta_sink
from .sdriq import is_sdriq, read_sdriq
from .sigmf import read_sigmf
from .wav import is_wav, read_wav

_COMPANIONS = (
    DETACHED,
    ".txt",
    ".md",
    ".pdf",
    ".png",
    ".jpg",
    ".json",
    ".xml",
    ".py",
    ".m",
    ".grc",
)


def read_recording(file: File, selection: Selection) -> Recording:
    if file.suffix != DATA:
        file = unwrapped(file)
    stem = os.path.splitext(file.base_name)[0]
    if file.suffix == META:
        return read_sigmf(file, selection)
    if file.suffix == DATA and (meta := find_beside(file, stem + META)):
        return read_sigmf(meta, selection)
    if file.suffix == DETACHED:
        if not (samples := find_beside(file, stem)):
            raise InputError(f"{file.name}: its samples, {stem!r}, are not in the same folder")
        return read_meta_sink(samples, selection, file)
    head = file.take(0, HEAD_BYTES)
    for is_its_head, _, read in _CONTAINERS:
        if is_its_head(head):
            return read(file, selection)
    headers = find_beside(file, file.base_name + DETACHED)
    if headers and is_meta_sink(headers.take(0, HEAD_BYTES)):
        return read_meta_sink(file, selection, headers)
    for _, suffixes, read in _CONTAINERS:
        # A name that only promises a header gives way to --format; else its reader tells the fault.
        if not selection.format and (selection.container or file.suffix[1:]) in suffixes:
            return read(file, selection)
    return _read_raw(file, selection)


def _read_raw(file: File, selection: Selection) -> Recording:
    if file.suffix in SUFFIXES and not selection.format:
        raise InputError(f"{file.name} is not compressed as its name says: it is empty or damaged")
    named = next(filter(None, (read_name(name).format for name in file.base_names)), None)
    if not (sample_format := selection.format or named):
        lacking = f"no {META} beside it" if file.suffix == DATA else "no known sample format"
        raise InputError(
            f"{file.name} has {lacking}: give --format (cu8, ci8, ci16, sc16q11, cf32)"
        )
    layout = Layout(sample_format, 1, selection, file.name)
    chunks, origins = (
        layout.chunks(file.stream().pieces()),
        {"format": "name", "container": "default"},
    )
    return Recording("raw", file, layout, chunks, layout.count(file.size), origins=origins)


# The larger readers are imported when they are needed, so that a plain recording opens sooner.
def _read_npy(file: File, selection: Selection) -> Recording:
    from .npy import read_npy

    return read_npy(file, selection)


def _read_matlab(file: File, selection: Selection) -> Recording:
    from .matlab import read_matlab

    return read_matlab(file, selection)


def _read_tar(file: File, selection: Selection) -> Recording:
    from ..storage.archive import tar_members

    return _read_members(file, list(tar_members(file).values()), selection)


def _read_zip(file: File, selection: Selection) -> Recording:
    from ..storage.archive import zip_members
    from .npy import read_npz

    members = list(zip_members(file).values())
    is_npz = file.suffix == ".npz" or (members[1:] and selection.recording is None)
    if is_npz and all(each.suffix == ".npy" for each in members):
        return read_npz(replace(file, is_pipe=False), members, selection)
    return _read_members(file, members, selection)


_CONTAINERS = (
    (is_wav, ("wav",), read_wav),
    (lambda head: head.startswith(b"\x93NUMPY"), ("npy",), _read_npy),
    (lambda head: head.startswith(b"MATLAB "), ("mat",), _read_matlab),
    (is_meta_sink, (), read_meta_sink),
    (is_sdriq, ("sdriq",), read_sdriq),
    (lambda head: head.startswith(b"PK\3\4"), ("zip", "npz"), _read_zip),
    (lambda head: head[257:262] == b"ustar", ("tar", "sigmf"), _read_tar),
)


def _read_members(archive: File, members: list[File], selection: Selection) -> Recording:
    """The recording that is asked for, or the only one. Several of SigMF play in turn."""
    members = [each for each in members if not each.base_name.startswith(".")]  # as macOS adds
    metas = [each for each in members if META in each.base_name.lower()]
    found = metas or [each for each in members if each.suffix not in _COMPANIONS]
    if not found:
        raise InputError(f"{archive.name} holds no recording")
    names = [
        each.base_name[: each.base_name.lower().rfind(META) if metas else None] for each in found
    ]
    listing = ", ".join(map(repr, names[:20])) + (", ..." if names[20:] else "")
    choose = f"choose one of {listing} with {archive.name}?recording=NAME"
    if selection.recording is not None:
        found = [
            each for each, name in zip(found, names, strict=True) if name == selection.recording
        ]
        if not found:
            raise InputError(
                f"{archive.name} has no recording {selection.recording!r}, only {listing}"
            )
    if found[1:] and not metas:
        raise InputError(f"{archive.name} holds several files: {choose}")
    parts = [read_recording(each, replace(selection, recording=None)) for each in found]
    if not parts[1:]:
        return parts[0]
    kinds = [(part.sample_rate_hz, part.air, part.layout.antennas) for part in parts]
    if any(kind != kinds[0] for kind in kinds):
        raise InputError(f"the recordings in {archive.name} differ in rate or settings: {choose}")
    totals = [part.total_samples for part in parts]
    total = None if None in totals else sum(filter(None, totals))
    return replace(parts[0], chunks=_in_turn(parts), total_samples=total)


def _in_turn(parts: list[Recording]) -> Iterator[StoredChunk]:
    end = 0
    for part in parts:
        base = end
        for chunk in part.chunks:
            end = base + chunk.end
            yield replace(chunk, start=base + chunk.start)
