"""Any recording, or standard input, as a receive stream. A flag beats a header, and that a name."""

import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ...proto.errors import InputError, RunError, os_errors_as
from ...proto.settings import Settings
from ...proto.stream import Chunk
from ..address import split_options, whole_number
from ..interface import Source
from ..prefetch import Prefetch
from .containers.detect import read_recording
from .formats import parse_format
from .metadata import META, usable_air
from .names import read_name
from .recording import MAX_CHANNELS, Recording, Selection, StoredChunk
from .storage.file import Storage

log = logging.getLogger(__name__)

_PIPE_SAMPLES = 1 << 20
_CONTAINERS = ("wav", "sigmf")


class Fact(NamedTuple):
    value: Any
    origin: str  # such as "flag", "header", "variable fs" or "name"


class FileSource(Source):
    """`address` is a path or "-", then perhaps `?channel=N`, `recording=NAME` or `variable=NAME`.

    `facts` holds its container, format, sample_rate_hz and, if it is known, centre_hz.
    """

    def __init__(self, address: str, settings: Settings) -> None:
        super().__init__()
        options: dict[str, str] = {}
        if not os.path.exists(address):
            address, options = split_options(address, "channel", "recording", "variable")
        self._name = "standard input" if address == "-" else address
        storage = Storage()
        with storage.files:
            try:
                recording = self._open(storage, address, _selection(options, settings))
            except OSError as error:
                name = error.filename or self._name
                raise InputError(f"cannot read {name}: {error.strerror or error}") from None
            self.facts = self._facts(recording, settings)
            self._files = storage.files.pop_all()
        self.format = recording.layout.format
        if not self.format.is_complex:
            log.warning("%s holds real samples; taking Q as zero", self._name)
        self.sample_rate_hz = self.facts["sample_rate_hz"].value
        self.centre_hz = self.facts["centre_hz"].value if "centre_hz" in self.facts else None
        self.total_samples, self.is_stored = recording.total_samples, not recording.file.is_pipe
        self.air, self.antennas = usable_air(recording.air, settings), recording.layout.antennas
        self._chunks = self._counted(recording.chunks)
        self._pipe = None if self.is_stored else Prefetch(self._chunks, _PIPE_SAMPLES, lossy=False)

    def read(self, timeout_s: float) -> Chunk | None:
        with os_errors_as(RunError, f"cannot read {self._name}"):
            chunk = self._pipe.get(timeout_s) if self._pipe else next(self._chunks, None)
        if not chunk and not self._pipe:
            raise EOFError
        if isinstance(chunk, StoredChunk) and chunk.centre_hz:
            self.centre_hz = chunk.centre_hz
        return self._follow(chunk)

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
        self._files.close()

    def _open(self, storage: Storage, address: str, selection: Selection) -> Recording:
        path = None if address == "-" else Path(address)
        pair = path and not os.path.exists(path) and storage.find(path.parent, path.name + META)
        recording = read_recording(pair or storage.open(path), selection)
        if selection.recording is not None and not {"tar", "zip"} & {*recording.file.packing}:
            raise InputError(f"{self._name} is not an archive, so it takes no ?recording=")
        if selection.variable not in (None, recording.origins.get("format", "").partition(" ")[2]):
            raise InputError(f"{self._name} has no variables, so it takes no ?variable=")
        return recording

    def _facts(self, recording: Recording, settings: Settings) -> dict[str, Fact]:
        layout, named = recording.layout, [read_name(name) for name in recording.file.base_names]
        container = " in ".join([recording.container, *recording.file.packing])
        facts = {}
        for fact, value in {
            "container": container,
            "format": layout.stated.datatype,
            "sample_rate_hz": recording.sample_rate_hz,
            "centre_hz": recording.centre_hz,
        }.items():
            if value:
                facts[fact] = Fact(value, recording.origins.get(fact, "header"))
            elif value := next(filter(None, (getattr(each, fact) for each in named)), None):
                facts[fact] = Fact(value, "name")

        flags = {}
        if layout.selection.format:
            flags["format"] = layout.format.datatype
        if "sample_rate_hz" in settings.model_fields_set:
            flags["sample_rate_hz"] = settings.sample_rate_hz
        for fact, value in flags.items():
            if (stated := facts.get(fact)) and stated.value != value:
                log.warning(
                    "%s says %s in its %s; using %s, as set", self._name, *_texts(stated, value)
                )
            facts[fact] = Fact(value, "flag")

        if not (rate := facts.get("sample_rate_hz")):
            raise InputError(f"{self._name} does not say its sample rate: give --sample-rate")
        if rate.origin == "name":
            log.info("%s: %.10g samples a second, going by its name", self._name, rate.value)
        return facts | {"sample_rate_hz": Fact(float(rate.value), rate.origin)}

    def _counted(self, chunks: Iterator[StoredChunk]) -> Iterator[Chunk]:
        count = 0
        for chunk in chunks:
            count += len(chunk.samples)
            yield chunk
        if count < (total := self.total_samples or 0):
            log.warning("%s is cut off: it has %d of its %d samples", self._name, count, total)


def _texts(stated: Fact, value: float | str) -> tuple[str, str, str]:
    def text(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:.10g} samples a second"

    return text(stated.value), stated.origin, text(value)


def _selection(options: dict[str, str], settings: Settings) -> Selection:
    overrides_header = "antennas" in settings.model_fields_set or "channel" in options
    chosen = (settings.format or "").strip().lower()
    return Selection(
        first=whole_number(options, "channel", 0, MAX_CHANNELS - 1),
        antennas=settings.antennas if overrides_header else None,
        format=parse_format(chosen) if chosen and chosen not in _CONTAINERS else None,
        container=chosen if chosen in _CONTAINERS else "",
        recording=options.get("recording"),
        variable=options.get("variable"),
    )
