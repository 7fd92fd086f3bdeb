"""Reads a source to its end, and gathers all that `apnc inspect` shows of it."""

import math
from collections import Counter, deque
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp.pulse import pulse_span, root_raised_cosine
from ...phy.burst import Burst
from ...phy.layout import Layout
from ...phy.receiver import Link, Receiver
from ...phy.warmup import warm_up
from ...proto.settings import Settings
from ...proto.stream import Chunk, first_antennas, superposed
from ...radio.files.source import Fact, FileSource
from ...radio.interface import Source
from ...radio.open import settings_for
from ...radio.shift import shift_of, shifted
from .cause import likely_cause
from .excerpt import Excerpt
from .survey import Survey, decibels

VERSION = 1  # of the report
_MOST_TONES = 16
_MOST_MARKS = 2000
_SHOWN_SYMBOLS = 2000


class Mark(NamedTuple):
    """A burst's place among the samples that were read, so not counting lost ones."""

    start: float
    length: float
    ok: bool


class Constellation(NamedTuple):
    title: str
    points: NDArray[np.complexfloating[Any, Any]]


class Inspection:
    """Levels and spectra are of the first antenna, before any shift."""

    def __init__(self, source: Source, asked: Settings, link: Link) -> None:
        self._source, self._asked = source, asked
        self._link: Link = link
        self.settings = settings = settings_for(source, asked)
        self.survey = Survey(settings.samples_per_symbol)
        self.marks: list[Mark] = []  # of many bursts, every second, or fourth, ...
        self.constellation: Constellation | None = None
        self._excerpt = Excerpt(source, settings.samples_per_symbol)
        self._receiver, self._layout = Receiver(settings, link), Layout(settings)
        self._recent: deque[Chunk] = deque()
        self._count, self._mark_every, self._shown = 0, 1, (False, -math.inf)
        self._senders: Counter[str] = Counter()  # of good bursts
        self._failed, self._esn0_db, self._carrier_hz = 0, 0.0, 0.0

    @property
    def shift_hz(self) -> float:
        return shift_of(self._source, self._asked)

    def run(self, duration_s: float) -> None:
        """Until the end, `duration_s` or Ctrl-C."""
        source = shifted(self._excerpt, self._asked)
        warm_up(self.settings)
        wanted = duration_s * self.settings.sample_rate_hz
        with suppress(EOFError, KeyboardInterrupt):
            while self._count < wanted:
                if chunk := source.read(0.5):
                    count = math.ceil(min(len(chunk.samples), wanted - self._count))
                    self.survey.add(first_antennas(self._excerpt.last.samples[:count], 1))
                    self._hear(Chunk(chunk.start, chunk.samples[:count]))
        self._note(self._receiver.flush())
        self.survey.finish()
        if not self.constellation:
            samples = self._excerpt.contents()[0]
            shown = samples[:: 1 + len(samples) // (2 * _SHOWN_SYMBOLS)]
            self.constellation = Constellation(
                "No burst: the raw samples", shown[np.isfinite(shown)]
            )

    def report(self) -> dict[str, Any]:
        """As JSON values."""
        survey, source, rate = self.survey, self._source, self.settings.sample_rate_hz
        good = self._senders.total()
        bands = [
            {
                "centre_hz": round(band.centre * rate),
                "width_hz": round(band.width * rate),
                "above_rest_db": _rounded_db(band.contrast),
            }
            for band in survey.bands(most=1)
        ]
        return {
            "version": VERSION,
            **{name: fact and fact._asdict() for name, fact in self._facts().items()},
            "antennas": source.antennas,
            "samples": survey.count,
            "duration_s": survey.count / rate,
            "level_dbfs": _rounded_db(survey.power),
            "peak_dbfs": _rounded_db(survey.peak**2),
            "clipped_share": survey.clipped_share,
            "spikes": survey.spikes,
            "invalid_samples": survey.invalid,
            "dc": {
                "i": survey.dc.real,
                "q": survey.dc.imag,
                "dbfs": _rounded_db(abs(survey.dc) ** 2),
            },
            "band": bands[0] if bands else None,
            "tones": [
                {"offset_hz": round(tone.frequency * rate), "level_dbfs": _rounded_db(tone.power)}
                for tone in survey.tones()[:_MOST_TONES]
            ],
            "bursts": {
                "link": self._link,
                "symbol_rate_hz": self.settings.symbol_rate_hz,
                "shift_hz": self.shift_hz,
                "good": good,
                "failed": self._failed,
                "nodes": dict(self._senders),
                "esn0_db": round(self._esn0_db / good, 1) if good else None,
                "carrier_hz": round(self._carrier_hz / good) if good else None,
            },
            "faults": asdict(source.faults),
            "likely_cause": None
            if good
            else likely_cause(source, self._excerpt, self._asked, self._link),
        }

    def _facts(self) -> dict[str, Fact | None]:
        source, names = self._source, ("container", "format", "sample_rate_hz", "centre_hz")
        if isinstance(source, FileSource):
            return {name: source.facts.get(name) for name in names}
        is_set = "sample_rate_hz" in self._asked.model_fields_set
        origin = "radio" if source.sample_rate_hz else "flag" if is_set else "default"
        centre = Fact(source.centre_hz, "radio") if source.centre_hz else None
        return dict(
            zip(
                names, [None, None, Fact(self.settings.sample_rate_hz, origin), centre], strict=True
            )
        )

    def _hear(self, chunk: Chunk) -> None:
        self._count += len(chunk.samples)
        self._recent.append(Chunk(chunk.start, first_antennas(chunk.samples, 1)))
        longest = 2 * max(self._layout.burst_symbols, 10_000) * self.settings.samples_per_symbol
        while self._recent[0].end < chunk.start - longest:
            self._recent.popleft()
        self._note(self._receiver.feed(chunk))

    def _note(self, bursts: Iterable[Burst]) -> None:
        for burst in bursts:
            arrivals = burst.arrivals.values()
            esn0_db = sum(each.esn0_db for each in arrivals) / len(arrivals)
            if (self._senders.total() + self._failed) % self._mark_every == 0:
                self._mark(burst)
            if burst.ok:
                self._excerpt.is_wanted = False
                self._senders[burst.nodes] += 1
                self._esn0_db += esn0_db
                self._carrier_hz += sum(each.carrier_hz for each in arrivals) / len(arrivals)
            else:
                self._failed += 1
            if (burst.ok, esn0_db - 1) > self._shown:
                self._shown, self.constellation = (burst.ok, esn0_db), self._symbols(burst)

    def _mark(self, burst: Burst) -> None:
        later = sum(max(0, each.end - max(each.start, burst.sample)) for each in self._recent)
        length = (burst.form or self._layout).burst_symbols * self.settings.samples_per_symbol
        self.marks.append(Mark(self._count - later, length, burst.ok))
        if len(self.marks) > _MOST_MARKS:
            self.marks, self._mark_every = self.marks[::2], 2 * self._mark_every

    def _symbols(self, burst: Burst) -> Constellation:
        """The matched filter's output for the data, at the stronger station's instants."""
        station, arrival = max(burst.arrivals.items(), key=lambda each: abs(each[1].gain))
        shape, rolloff = burst.form or self._layout, self.settings.rolloff
        rate, first = self.settings.samples_per_symbol, shape.burst_symbols - shape.data_symbols
        times = np.arange(first, min(shape.burst_symbols, first + _SHOWN_SYMBOLS)) * rate
        reach = math.ceil(pulse_span(rolloff) * rate)
        start = math.floor(arrival.sample) - reach
        with np.errstate(all="ignore"):
            heard = np.nan_to_num(
                superposed(self._recent, start, start + round(times[-1]) + 2 * reach + 3)
            )
            heard = (heard.conj() if self._receiver.iq_swapped else heard).astype(complex)
        lags = start + np.arange(len(heard)) - arrival.sample
        turns = arrival.carrier_hz / self.settings.sample_rate_hz * lags
        heard = (heard - heard.mean()) * np.exp(-2j * np.pi * turns) / (arrival.gain * rate)
        spans = (slice(round(time), round(time) + 2 * reach + 2) for time in times)
        points = [
            heard[span] @ root_raised_cosine((lags[span] - time) / rate, rolloff)
            for span, time in zip(spans, times, strict=True)
        ]
        title = (
            f"{'Good' if burst.ok else 'Failed'} burst of {burst.nodes}, at {station}'s instants"
        )
        return Constellation(title, np.array(points))


def _rounded_db(power: float) -> float | None:
    return round(decibels(power), 1) if power > 0 else None
