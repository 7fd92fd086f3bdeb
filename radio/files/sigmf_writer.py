"""Writes a SigMF recording that is valid at every moment, so that a kill cannot spoil it."""

import bisect
import contextlib
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import IO, Any

from ...proto.errors import InputError
from ...proto.settings import Settings
from ...proto.settings.air import AirSettings
from ...proto.stream import Chunk
from .formats import SampleFormat
from .metadata import DATA, EXTENSION_VERSION, LADDER_SETTINGS, META
from .output import Output

SIGMF_VERSION = "1.2.0"
_ENDING = b'\n ],\n "annotations": []\n}\n'


def pair_paths(path: Path) -> tuple[Path, Path]:
    """The metadata and data files that `path` names, with a SigMF extension or none."""
    base = path.with_suffix("") if path.suffix.lower() in (META, DATA, ".sigmf") else path
    if os.path.isdir(base) and base == path:
        raise InputError(f"{path} is a folder: name a recording inside it")
    return Path(f"{base}{META}"), Path(f"{base}{DATA}")


def _opening(sample_format: SampleFormat, settings: Settings) -> bytes:
    air = AirSettings.model_fields.keys() - {"sample_rate_hz"}
    if settings.profile != "auto":
        air -= LADDER_SETTINGS
    overall = {
        "core:version": SIGMF_VERSION,
        "core:datatype": sample_format.datatype,
        "core:sample_rate": settings.sample_rate_hz,
        "core:recorder": "apnc",
        "core:extensions": [
            {"name": "apnc", "version": f"{EXTENSION_VERSION}.0.0", "optional": True}
        ],
        "apnc:version": EXTENSION_VERSION,
        "apnc:air": settings.model_dump(mode="json", include=air),
    }
    if settings.antennas > 1:
        overall |= {"core:num_channels": settings.antennas, "apnc:antennas": settings.antennas}
    text = json.dumps({"global": overall}, indent=1).removesuffix("\n}")
    return f'{text},\n "captures": [\n  '.encode()


class SigmfWriter:
    """Each unbroken run of samples is one capture. Annotations join the file when it closes."""

    def __init__(self, path: Path, sample_format: SampleFormat, settings: Settings) -> None:
        self.meta_path, self.data_path = pair_paths(path)
        self._format = sample_format
        self._frequency_hz = settings.frequency_hz
        self._runs: list[tuple[int, int]] = []  # each one's start in the stream and in the file
        self._count = 0
        self._position: int | None = None
        self._annotations: IO[bytes] | None = None
        self._meta = Output(self.meta_path, self.data_path)
        try:
            self._data = Output(self.data_path, self.meta_path)
        except InputError:
            self._meta.close()
            self.meta_path.unlink()
            raise
        opening = _opening(sample_format, settings)
        self._captures_end = len(opening)
        self._meta.write(opening + _ENDING)

    def write(self, chunk: Chunk) -> None:
        if chunk.start != self._position:
            self._add_capture(chunk.start)
        self._data.write(self._format.encode(chunk.samples))
        self._count += len(chunk.samples)
        self._position = chunk.end

    def annotate(self, start: int, count: int, label: str, fields: dict[str, Any]) -> None:
        """Marks `count` samples from `start` on the stream's clock. Call in order of `start`."""
        first = self._index_in_file(start)
        annotation = {
            "core:sample_start": first,
            "core:sample_count": self._index_in_file(start + count) - first,
            "core:label": label,
            **{f"apnc:{name}": value for name, value in fields.items()},
        }
        separator = ",\n  " if self._annotations else "\n  "
        try:
            if not self._annotations:
                self._annotations = tempfile.TemporaryFile(dir=self.meta_path.parent)  # noqa: SIM115
            self._annotations.write((separator + json.dumps(annotation)).encode())
        except OSError as error:
            raise self._meta.give_up(error) from None

    def close(self) -> None:
        failed = self._data.closed or self._meta.closed
        self._data.close()
        self._meta.close()
        annotations, self._annotations = self._annotations, None
        if annotations and failed:
            with contextlib.suppress(OSError):
                annotations.close()
        elif annotations:
            self._merge(annotations)

    def _add_capture(self, start: int) -> None:
        capture: dict[str, float] = {"core:sample_start": self._count, "core:global_index": start}
        if self._frequency_hz:
            capture["core:frequency"] = self._frequency_hz
        entry = ((",\n  " if self._runs else "") + json.dumps(capture)).encode()
        # One write replaces the old ending with the entry and a new ending.
        self._meta.write(entry + _ENDING, at=self._captures_end)
        self._captures_end += len(entry)
        self._runs.append((start, self._count))

    def _index_in_file(self, sample: int) -> int:
        """Where `sample` is or will be stored; for a lost one, where the next is."""
        run = bisect.bisect_right(self._runs, sample, key=lambda run: run[0]) - 1
        if run < 0:
            return 0
        start, index = self._runs[run]
        index += sample - start
        return min(index, self._runs[run + 1][1]) if run + 1 < len(self._runs) else index

    def _merge(self, annotations: IO[bytes]) -> None:
        draft = Path(f"{self.meta_path}.{os.getpid()}.part")
        try:
            with annotations, draft.open("wb") as file:
                file.write(self.meta_path.read_bytes().removesuffix(b"]\n}\n"))
                annotations.seek(0)
                shutil.copyfileobj(annotations, file)
                file.write(b"\n ]\n}\n")
            draft.replace(self.meta_path)
        except OSError as error:
            raise self._meta.give_up(error) from None
        finally:
            draft.unlink(missing_ok=True)
