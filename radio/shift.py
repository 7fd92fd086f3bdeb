"""Mixes a signal that lies away from its stream's centre down to it."""

import logging

import numpy as np

from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.stream import Chunk
from .interface import Source, Wrapper

log = logging.getLogger(__name__)


def tuning_for(settings: Settings) -> Settings:
    """For a radio, which is tuned `shift_hz` below the signal to keep its DC spike out of it."""
    if not (settings.frequency_hz and settings.shift_hz):
        return settings
    if settings.shift_hz >= settings.frequency_hz:
        raise InputError("--shift is an offset from the tuning, so it is less than --frequency")
    return settings.replace(frequency_hz=settings.frequency_hz - settings.shift_hz)


def shifted(source: Source, settings: Settings) -> Source:
    """`source` with the signal at its centre. Closing one closes both."""
    is_asked = settings.shift_hz or (settings.frequency_hz and settings.shift_hz is None)
    return _Shifted(source, settings) if is_asked else source


def shift_of(source: Source, settings: Settings) -> float:
    """How far above the centre of `source` the signal lies, at the last chunk read."""
    if settings.shift_hz is not None:
        return settings.shift_hz
    if not (settings.frequency_hz and source.centre_hz):
        return 0.0
    offset = settings.frequency_hz - source.centre_hz
    return offset if abs(offset) < (source.sample_rate_hz or settings.sample_rate_hz) / 2 else 0.0


class _Shifted(Wrapper):
    """Follows a source that is retuned. The mixer's phase goes by the count, so gaps keep it."""

    def __init__(self, source: Source, settings: Settings) -> None:
        super().__init__(source)
        self._settings, self._rate = settings, source.sample_rate_hz or settings.sample_rate_hz
        if abs(settings.shift_hz or 0) > self._rate / 2:
            source.close()
            raise InputError(f"--shift is within half the sample rate, +-{self._rate / 2:.10g} Hz")
        self._retune()

    def read(self, timeout_s: float) -> Chunk | None:
        chunk = self._source.read(timeout_s)
        if self._source.centre_hz != self._tuned_hz:
            self._retune()
        if not (chunk and self._shift_hz):
            return chunk
        from ..dsp.oscillator import rotation  # numba is slow to import

        tone = rotation(-self._shift_hz / self._rate, float(chunk.start), len(chunk.samples))
        with np.errstate(over="ignore", invalid="ignore"):  # the receiver deals with inf and NaN
            samples = chunk.samples * (tone if chunk.samples.ndim == 1 else tone[:, None])
        return Chunk(chunk.start, samples)

    def _retune(self) -> None:
        tuned, wanted = self._source.centre_hz, self._settings.frequency_hz
        self._tuned_hz, self._shift_hz = tuned, shift_of(self._source, self._settings)
        self.centre_hz = tuned + self._shift_hz if tuned else wanted
        if wanted and tuned and abs(wanted - tuned - self._shift_hz) > 1:
            reason = "--shift overrides it" if self._settings.shift_hz else "it is out of the band"
            log.warning(
                "the centre is %.10g Hz; ignoring --frequency %.10g, as %s", tuned, wanted, reason
            )
        elif wanted and not tuned and not self._shift_hz and self.is_stored:
            log.warning("the recording's centre is unknown; if it is not --frequency, give --shift")
