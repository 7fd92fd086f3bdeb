"""Seeks the flags that make a burst decode, by running the receiver on a short excerpt.

The samples suggest a few readings. Only a good CRC confirms one, so noise confirms none.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean, median
from typing import Any

import numpy as np

from ...dsp.oscillator import rotation
from ...phy.burst import Burst
from ...phy.receiver import SENDERS, Link, Receiver
from ...proto.errors import InputError
from ...proto.settings import AirSettings, Settings
from ...proto.settings.fields import choices
from ...proto.stream import Samples
from ...radio.files.formats import parse_format
from .excerpt import loudest
from .sample_types import Types
from .survey import Band, Survey

_TRIAL_SYMBOLS = 18_000  # so that one of the longest bursts lies whole among them
_STEP_SYMBOLS = 1500
_PATIENCE = 3  # failed bursts
_SURE_DB = 3.0  # Es/N0
_RADIO_RATES_HZ = 1e6 * np.array(
    [
        *(0.25, 0.5, 1, 1.024, 1.8, 1.92, 2, 2.048, 2.4, 2.5, 2.56, 2.88, 3, 3.2, 3.84, 4, 5, 6),
        *(7.68, 8, 10, 12, 12.5, 15.36, 16, 20, 23.04, 25, 30.72, 40, 50, 56, 61.44),
    ]
)
_WIDTH_ERROR = 0.3  # of a band's width, as an estimate of the symbol rate
_PROFILES = choices(AirSettings.model_fields["profile"].annotation)
_CARRIER_RANGE = 0.05  # of the symbol rate: an offset that the receiver takes in its stride
_CLOCK_RANGE = 1e-4  # likewise
_SAME_RATE = 1e-3


@dataclass(frozen=True)
class Reading:
    """One way to take the samples. None is as the user has it."""

    link: Link
    samples_per_symbol: float
    shift: float  # in cycles a sample
    format: str | None = None
    profile: str | None = None


@dataclass(frozen=True)
class Outcome:
    reading: Reading
    bursts: list[Burst]

    @property
    def is_good(self) -> bool:
        return any(burst.ok for burst in self.bursts)

    @property
    def rung(self) -> int | None:
        return next((burst.form.rung for burst in self.bursts if burst.form), None)

    @property
    def esn0_db(self) -> float:
        """Of the preambles' stronger stations, if they are too strong or too alike for chance."""
        found = [
            max(burst.arrivals.values(), key=lambda each: each.esn0_db) for burst in self.bursts
        ]
        levels = [each.esn0_db for each in found] or [-math.inf]
        is_alike = len(levels) >= _PATIENCE and max(levels) - min(levels) < 4
        return median(levels) if is_alike or median(levels) > _SURE_DB else -math.inf


class Trials:
    """`air` holds the waveform's settings that the user or the recording gave."""

    def __init__(self, samples: Samples, data: bytes, air: Mapping[str, Any]) -> None:
        self._data, self._air = data, air
        self._symbol_rate_hz = Settings(**air).symbol_rate_hz
        self._samples: dict[str | None, Samples] = {None: samples}

    def search(self, given: Reading, types: Types) -> Outcome:
        """The first reading that decodes, or else the one with the strongest preambles."""
        best = Outcome(given, [])
        for reading in self._readings(given, types):
            outcome = self._run(reading)
            if outcome.is_good:
                return self._refined(outcome, given)
            # Among many readings some find weak preambles by chance, and a near miss finds the
            # true ones again. So another than the user's has to be clearly better.
            bar = -math.inf if reading == given else max(best.esn0_db + 3, _SURE_DB)
            if outcome.esn0_db > bar and reading.format == types.likely:
                best = outcome
        # All profiles share their preambles. A header means that the profile is auto.
        if best.esn0_db > -math.inf and best.rung is None:
            tried = (self._air.get("profile", "default"), "auto")
            for profile in [each for each in _PROFILES if each not in tried]:
                if (outcome := self._run(replace(best.reading, profile=profile))).is_good:
                    return self._refined(outcome, given)
        return best

    def _readings(self, given: Reading, types: Types) -> Iterator[Reading]:
        """Single faults first. Other rates are tried on the strongest band only."""
        yield from _on_each_link(given)
        yield from (replace(given, format=name) for name in types.possible)
        if types.likely:
            yield from _on_each_link(given := replace(given, format=types.likely))
        samples = self._window(given)
        survey = Survey(given.samples_per_symbol)
        survey.add(samples)
        for rank, band in enumerate(survey.finish().bands(most=3)):
            own = given.samples_per_symbol
            is_centred = abs(band.centre - given.shift) < _CARRIER_RANGE * band.width
            rates = [own] * (not is_centred and 0.5 < own * band.width < 2)
            for rate in self._rates(samples, band) if rank == 0 else ():
                if not any(
                    math.isclose(rate, other, rel_tol=_CLOCK_RANGE) for other in [own, *rates]
                ):
                    rates.append(rate)
            for rate in rates:
                shift = given.shift if is_centred and not given.shift else band.centre
                yield from _on_each_link(replace(given, samples_per_symbol=rate, shift=shift))

    def _rates(self, samples: Samples, band: Band) -> list[float]:
        """In samples a symbol: round figures near the symbol clock's line, then radios' own."""
        radios = _RADIO_RATES_HZ / self._symbol_rate_hz
        rates = sorted(radios.tolist(), key=lambda rate: abs(math.log(rate * band.width)))[:3]
        rates = [rate for rate in rates if abs(rate * band.width - 1) < _WIDTH_ERROR]
        if line := _clock_line(samples, band):
            own = [rate for rate in rates if abs(rate * line - 1) < _SAME_RATE]
            figures = [
                float(f"{self._symbol_rate_hz / line:.{digits}g}") for digits in (2, 3, 4, 6)
            ]
            near = [rate / self._symbol_rate_hz for rate in figures]
            rates = [*own, *(rate for rate in near if abs(rate * line - 1) < _SAME_RATE), *rates]
        return rates

    def _refined(self, outcome: Outcome, given: Reading) -> Outcome:
        """With the shift that the bursts' carriers show, if it needs another than was given."""
        reading = outcome.reading
        if reading.shift == given.shift:
            return outcome
        if (plain := self._run(replace(reading, shift=given.shift))).is_good:
            return plain
        heard = [each for burst in outcome.bursts if burst.ok for each in burst.arrivals.values()]
        error = fmean(each.carrier_hz for each in heard) / self._symbol_rate_hz
        shift = reading.shift + error / reading.samples_per_symbol
        refined = self._run(replace(reading, shift=(shift + 0.5) % 1 - 0.5))
        return refined if refined.is_good else outcome

    def _window(self, reading: Reading) -> Samples:
        if reading.format and reading.format not in self._samples:
            sample_format = parse_format(reading.format)
            whole = len(self._data) - len(self._data) % sample_format.sample_bytes
            self._samples[reading.format] = sample_format.decode(self._data[:whole])
        count = round(_TRIAL_SYMBOLS * reading.samples_per_symbol)
        return loudest(self._samples[reading.format], count)

    def _run(self, reading: Reading) -> Outcome:
        air = {**self._air, "sample_rate_hz": reading.samples_per_symbol * self._symbol_rate_hz}
        try:
            settings = Settings(**air | ({"profile": reading.profile} if reading.profile else {}))
            receiver, bursts = Receiver(settings, reading.link), []
        except InputError:
            return Outcome(reading, [])
        receiver.shed_load = True
        samples, step = self._window(reading), round(_STEP_SYMBOLS * reading.samples_per_symbol)
        samples = samples * rotation(-reading.shift, 0.0, len(samples))
        for start in range(0, len(samples), step):
            bursts += receiver.feed(samples[start : start + step])
            if len(bursts) >= _PATIENCE or any(burst.ok for burst in bursts):
                return Outcome(reading, bursts)
        return Outcome(reading, bursts + receiver.flush())


def _on_each_link(reading: Reading) -> Iterator[Reading]:
    yield reading
    yield from (replace(reading, link=link) for link in SENDERS if link != reading.link)


def _clock_line(samples: Samples, band: Band) -> float | None:
    """The symbol rate in cycles a sample, from the line that it puts in the signal's envelope."""
    length = 1 << round(math.log2(2048 / band.width))  # each burst has its own timing
    sizes = np.nan_to_num(np.abs(samples), posinf=0).astype(float)
    power = np.minimum(sizes, np.quantile(sizes, 0.999)) ** 2
    frames = np.pad(power - power.mean(), (0, -len(power) % length)).reshape(-1, length)
    spectrum = (np.abs(np.fft.rfft(frames, 8 * length)) ** 2).sum(axis=0)
    frequencies = np.fft.rfftfreq(8 * length)
    is_near = np.abs(frequencies / band.width - 1) < _WIDTH_ERROR
    return float(frequencies[is_near][spectrum[is_near].argmax()]) if is_near.any() else None
