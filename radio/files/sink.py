"""A file, or standard output, as a transmit stream."""

import contextlib
import logging
import os
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ...proto.errors import InputError
from ...proto.settings import Settings
from ...proto.stream import Chunk, Samples
from ..level import Limiter
from ..untimed import UntimedSink
from .containers.wav import UNKNOWN_SIZE, wav_encoding, wav_header
from .formats import SampleFormat, parse_format
from .metadata import DATA, META
from .names import read_name
from .output import Output, WriteError
from .sigmf_writer import SigmfWriter

log = logging.getLogger(__name__)


class FileSink(UntimedSink):
    """Floats are stored as they are; integers fill their range at `full_scale`."""

    def __init__(self, name: str, sample_format: SampleFormat, settings: Settings) -> None:
        super().__init__(settings.antennas)
        self.format = sample_format
        self.limiter = None if sample_format.kind == "f" else Limiter(settings.full_scale, name)

    def _fit(self, samples: Samples) -> Samples:
        return self.limiter(samples) if self.limiter else samples


class RawSink(FileSink):
    def __init__(self, path: Path | None, sample_format: SampleFormat, settings: Settings) -> None:
        name = str(path or "standard output")
        if settings.antennas > 1:
            raise InputError(
                f"{name} holds one channel, and antennas is {settings.antennas}: name a SigMF file"
            )
        super().__init__(name, sample_format, settings)
        self._output = Output(path)

    def _send(self, samples: Samples) -> None:
        self._output.write(self.format.encode(self._fit(samples)))

    def close(self) -> None:
        self._output.close()


class WavSink(RawSink):
    def __init__(self, path: Path | None, sample_format: SampleFormat, settings: Settings) -> None:
        self._rate = round(settings.sample_rate_hz)
        if self._rate != settings.sample_rate_hz or self._rate > UNKNOWN_SIZE:
            raise InputError("a WAV file's sample rate is a whole number below 2^32")
        super().__init__(path, wav_encoding(sample_format), settings)
        self._output.write(wav_header(self.format, self._rate, None))

    def close(self) -> None:
        if self._output.is_new_file and not self._output.closed:
            size = self._position * self.format.sample_bytes
            self._output.write(wav_header(self.format, self._rate, size), at=0)
        super().close()


class SigmfSink(FileSink):
    def __init__(self, path: Path, sample_format: SampleFormat, settings: Settings) -> None:
        super().__init__(str(path), sample_format, settings)
        self.writer = SigmfWriter(path, sample_format, settings)

    def _send(self, samples: Samples) -> None:
        self.writer.write(Chunk(self._position, self._fit(samples)))

    def close(self) -> None:
        self.writer.close()


class ArchiveSink(SigmfSink):
    """A tar header holds its member's size, so the pair is packed when it is complete."""

    def __init__(self, path: Path, sample_format: SampleFormat, settings: Settings) -> None:
        self._path = path
        Output(path).close()
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        with self._all_or_nothing():
            self._folder = tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent)
            super().__init__(Path(self._folder.name, path.name), sample_format, settings)

    def _send(self, samples: Samples) -> None:
        with self._all_or_nothing():
            super()._send(samples)

    def close(self) -> None:
        if not self._folder or not os.path.exists(self._folder.name):
            super().close()
            return
        with self._all_or_nothing(), self._folder:
            super().close()
            with tarfile.open(self._path, "w", format=tarfile.PAX_FORMAT) as tar:
                # Metadata first: then a cut-off archive can still be read.
                for member in (self.writer.meta_path, self.writer.data_path):
                    tar.add(member, f"{self._path.stem}/{member.name}")

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        try:
            yield
        except (WriteError, OSError) as error:
            if self._folder:
                self._folder.cleanup()
            self._path.unlink(missing_ok=True)
            cause = error.cause if isinstance(error, WriteError) else str(error.strerror)
            raise WriteError(str(self._path), cause) from None


def open_file_sink(address: str, settings: Settings) -> FileSink:
    """The extension chooses the container, and `--format` or the name the samples in it."""
    path = None if address == "-" else Path(address)
    suffix = path.suffix.lower() if path else ""
    chosen = (settings.format or "").strip().lower()
    given = parse_format(chosen) if chosen not in ("", "wav", "sigmf") else None
    named = read_name(path.name).format if path else None
    sample_format = given or named
    if sample_format and not sample_format.is_complex:
        raise InputError(f"{sample_format.datatype} is a real format, and the signal has I and Q")
    if chosen == "wav" or suffix == ".wav":
        return WavSink(path, given or parse_format("ci16"), settings)
    if not path:
        if chosen == "sigmf":
            raise InputError("SigMF cannot go to standard output: name a file, or use --format wav")
        return RawSink(None, given or parse_format("cf32"), settings)
    if suffix == ".sigmf":
        return ArchiveSink(path, sample_format or parse_format("cf32"), settings)
    is_special = os.path.exists(path) and not os.path.isfile(path)
    if suffix in (META, DATA) or chosen == "sigmf" or not (suffix or is_special):
        return SigmfSink(path, sample_format or parse_format("cf32"), settings)
    if not sample_format and not is_special:
        raise InputError(
            f"{path} names no sample format: end it in .sigmf-meta, .wav, .cf32, .ci16, .ci8 "
            "or .cu8, or give --format"
        )
    if given and named not in (None, given):
        log.warning("the name %s does not match --format %s", path.name, chosen)
    if read_name(path.name).sample_rate_hz not in (None, settings.sample_rate_hz):
        log.warning(
            "the name %s does not match the rate, %.10g", path.name, settings.sample_rate_hz
        )
    return RawSink(path, sample_format or parse_format("cf32"), settings)
