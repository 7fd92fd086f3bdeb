"""Any recording, or standard input, as a receive stream."""

import io
import logging
import os
import stat
import tempfile
from contextlib import ExitStack
from pathlib import Path

from ...proto.errors import InputError, RunError, os_errors_as
from ...proto.settings import Settings
from ...proto.stream import Chunk
from ..address import split_options, whole_number
from ..interface import Source
from ..prefetch import Prefetch
from . import archive
from .formats import parse_format
from .metadata import DATA, META, usable_air
from .names import format_in_name, rate_in_name
from .recording import MAX_CHANNELS, ByteStream, Layout, Recording, Selection
from .sigmf_reader import find_metadata, load_pair, read_sigmf
from .wav import is_wav, read_wav

log = logging.getLogger(__name__)

_PIPE_SAMPLES = 1 << 20
_CONTAINERS = ("wav", "sigmf")


class FileSource(Source):
    """`address` is a path or "-", then perhaps `?channel=N` or `?recording=NAME`."""

    def __init__(self, address: str, settings: Settings) -> None:
        super().__init__()
        options: dict[str, str] = {}
        if not os.path.exists(address):
            address, options = split_options(address, "channel", "recording")
        self._name = "standard input" if address == "-" else address
        self._is_pipe = False
        with ExitStack() as self._files:
            try:
                recording = self._open(address, options, settings)
            except OSError as error:
                name = error.filename or self._name
                raise InputError(f"cannot read {name}: {error.strerror or error}") from None
            self.sample_rate_hz = self._choose_rate(recording, Path(address).name, settings)
            self._files = self._files.pop_all()
        if not recording.format.is_complex:
            log.warning("%s holds real samples; taking Q as zero", self._name)
        self.total_samples = recording.total_samples
        self.air, self.antennas = usable_air(recording.air, settings), recording.antennas
        self._chunks = recording.chunks
        self._pipe = Prefetch(self._chunks, _PIPE_SAMPLES, lossy=False) if self._is_pipe else None

    def read(self, timeout_s: float) -> Chunk | None:
        with os_errors_as(RunError, f"cannot read {self._name}"):
            chunk = self._pipe.get(timeout_s) if self._pipe else next(self._chunks, None)
        if not chunk and not self._pipe:
            raise EOFError
        return self._follow(chunk)

    def close(self) -> None:
        if self._pipe:
            self._pipe.close()
        self._files.close()

    def _open_bytes(self, path: Path | None) -> tuple[io.FileIO, ByteStream]:
        file = self._files.enter_context(io.FileIO(path or 0, closefd=path is not None))
        if file.isatty():
            raise InputError(f"{self._name} is a terminal: pipe samples into it")
        status = os.fstat(file.fileno())
        self._is_pipe = not stat.S_ISREG(status.st_mode)
        size = None if self._is_pipe else status.st_size - file.tell()
        return file, ByteStream(file, str(path or self._name), size)

    def _open(self, address: str, options: dict[str, str], settings: Settings) -> Recording:
        overrides_header = "antennas" in settings.model_fields_set or "channel" in options
        selection = Selection(
            whole_number(options, "channel", 0, MAX_CHANNELS - 1),
            settings.antennas if overrides_header else None,
        )
        chosen = (settings.format or "").strip().lower()
        raw_format = parse_format(chosen) if chosen and chosen not in _CONTAINERS else None
        path = None if address == "-" else Path(address)
        suffix = path.suffix.lower() if path else ""
        claimed = chosen or suffix.removeprefix(".")

        if path and (meta_path := find_metadata(path)):
            metadata, data_path = load_pair(meta_path)
            recording = read_sigmf(metadata, self._open_bytes(data_path)[1], selection)
        else:
            file, stream = self._open_bytes(path)
            if is_wav(stream.peek(12)) or claimed == "wav":
                recording = read_wav(stream, selection)
            elif (
                claimed == "sigmf"
                or suffix in archive.SUFFIXES
                or (not chosen and archive.is_tar(stream.peek(512)))
            ):
                recording = self._open_archive(
                    file, stream, selection, options.pop("recording", None)
                )
            else:
                raw_format = raw_format or format_in_name(Path(address).name)
                if not raw_format:
                    lacking = f"no {META} beside it" if suffix == DATA else "no known sample format"
                    raise InputError(
                        f"{self._name} has {lacking}: give --format (cu8, ci8, ci16, sc16q11, cf32)"
                    )
                layout = Layout(raw_format, 1, selection, self._name)
                total = None if stream.size is None else stream.size // layout.frame_bytes
                recording = Recording(layout.chunks(stream.pieces()), raw_format, None, total)

        if "recording" in options:
            raise InputError(f"{self._name} is not an archive, so it takes no ?recording=")
        if raw_format and raw_format.datatype != recording.format.datatype:
            datatype = recording.format.datatype
            log.warning("%s says that it holds %s; ignoring --format", self._name, datatype)
        return recording

    def _open_archive(
        self, file: io.FileIO, stream: ByteStream, selection: Selection, wanted: str | None
    ) -> Recording:
        if self._is_pipe:
            # Archives put the metadata after the samples, so a pipe has to go through the disk.
            whole = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            whole.writelines(stream.pieces())
            self._is_pipe = False
        else:
            whole = io.BufferedReader(file)
        whole.seek(0)
        return archive.read_archive(whole, self._name, selection, wanted)

    def _choose_rate(self, recording: Recording, file_name: str, settings: Settings) -> float:
        stated = recording.sample_rate_hz
        if "sample_rate_hz" in settings.model_fields_set:
            if stated and stated != settings.sample_rate_hz:
                log.warning(
                    "%s says %.10g samples a second; using %.10g, as set",
                    self._name,
                    stated,
                    settings.sample_rate_hz,
                )
            return settings.sample_rate_hz
        if stated:
            return float(stated)
        named = rate_in_name(file_name)
        if not named:
            raise InputError(f"{self._name} does not say its sample rate: give --sample-rate")
        log.info("%s: %.10g samples a second, going by its name", self._name, named)
        return named
