"""Says why no burst decoded: the flags that mend it if a trial finds some, or what is there."""

import math
from collections.abc import Iterator

import numpy as np

from ...phy.layout import Layout
from ...phy.receiver import Link
from ...proto.settings import AirSettings, Settings
from ...proto.stream import Samples
from ...radio.files.source import FileSource
from ...radio.interface import Source
from ...radio.open import settings_for
from ...radio.shift import shift_of
from .excerpt import Excerpt, loudest
from .sample_types import Types, other_types
from .survey import Survey, decibels
from .trials import Outcome, Reading, Trials

_CLIPPED = 0.02  # of the values
_DECODABLE_DB = 3.0
_UNSTEADY = 1.5  # the loudest frame's power over the median, which noise does not reach
_FRAME = 1024  # samples
_RECEIVER_CHOICES = ("solution", "estimator", "equaliser", "decoder", "swap_iq", "iterations")


def hertz_text(hertz: float, digits: int = 9) -> str:
    """As a flag takes it.

    >>> hertz_text(-250e3), hertz_text(2.048e6), hertz_text(1234.5, 3)
    ('-250k', '2.048M', '1.23k')
    """
    hertz = float(f"{hertz:.{digits}g}")
    thousands = (abs(hertz) >= 1e3) + (abs(hertz) >= 1e6)
    return f"{hertz / 1000**thousands:z.12g}{('', 'k', 'M')[thousands]}"


@np.errstate(all="ignore")  # misread samples overflow
def likely_cause(source: Source, excerpt: Excerpt, asked: Settings, link: Link) -> str:
    """One sentence. `excerpt` has listened to `source`, which was opened with `asked`."""
    settings, (samples, data) = settings_for(source, asked), excerpt.contents()
    stated = source.format if isinstance(source, FileSource) else None
    if not len(samples):
        return "there are no samples"
    if (samples == samples[0]).all():
        return f"every sample is {samples[0]:.3g}: the recorder or the radio gave no signal"

    # What the user typed outlasts a change of profile, and so does what the recording says.
    air = settings.model_dump(include=set(AirSettings.model_fields), exclude_unset=True)
    shift = shift_of(source, asked) / settings.sample_rate_hz
    given = Reading(link, settings.samples_per_symbol, shift)
    types = other_types(data, stated) if stated else Types([], None)
    best = Trials(samples, data, air).search(given, types)
    flags = _flags(best.reading, given, source, settings)
    if best.is_good and flags:
        return f"{', '.join(_faults(best.reading, given))}: a burst decodes with {flags}"
    chosen = [
        f"--{name.replace('_', '-')}" for name in _RECEIVER_CHOICES if name in asked.changed()
    ]
    if best.is_good and chosen:
        return f"the default receiver decodes a burst: leave out {' and '.join(chosen)}"
    if types.likely:
        return f"the bytes look more like {types.likely}: try --format {types.likely}"
    return _description(samples, best, flags, settings)


def _faults(found: Reading, given: Reading) -> Iterator[str]:
    if found.format:
        yield f"the samples are {found.format}"
    if found.link != given.link:
        yield f"it is the {found.link}"
    if found.profile:
        yield f"it has the profile {found.profile}"
    if found.samples_per_symbol != given.samples_per_symbol:
        yield f"there are {found.samples_per_symbol:.5g} samples a symbol"
    if found.shift != given.shift:
        yield "the signal is off centre" if abs(found.shift) > 1e-3 else "it needs no shift"


def _flags(found: Reading, given: Reading, source: Source, settings: Settings) -> str:
    """Samples cannot tell a wrong sample rate from a wrong symbol rate, so it offers both."""
    link = found.link if found.link != given.link else None
    named = {"format": found.format, "link": link, "profile": found.profile}
    common = [f"--{name} {value}" for name, value in named.items() if value]
    rate, baud = settings.sample_rate_hz, settings.symbol_rate_hz

    def at(rate_hz: float, *flags: str) -> str:
        if found.shift == given.shift and (not found.shift or rate_hz == rate):
            return " ".join([*common, *flags])
        decimals = 3 - round(math.log10(rate_hz / found.samples_per_symbol))
        shift, centre = round(found.shift * rate_hz, decimals), source.centre_hz
        if centre and settings.frequency_hz and not (source.is_stored and settings.shift_hz):
            return " ".join([*common, *flags, f"--frequency {hertz_text(centre + shift)}"])
        return " ".join([*common, *flags, f"--shift {hertz_text(shift)}"])

    if found.samples_per_symbol == given.samples_per_symbol:
        return at(rate)
    by_baud = at(rate, f"--symbol-rate {hertz_text(rate / found.samples_per_symbol, 6)}")
    if source.sample_rate_hz and not isinstance(source, FileSource):  # a radio knows its rate
        return by_baud
    other_rate = baud * found.samples_per_symbol
    by_rate = at(other_rate, f"--sample-rate {hertz_text(other_rate)}")
    return f"{by_rate} (or, if {hertz_text(rate)} is right, {by_baud})"


def _description(samples: Samples, best: Outcome, flags: str, settings: Settings) -> str:
    rate, survey = settings.sample_rate_hz, Survey(settings.samples_per_symbol)
    survey.add(loudest(samples, round(20_000 * settings.samples_per_symbol)))
    survey.finish()
    tones, bands = survey.tones(), survey.bands(most=1)
    tone_share = sum(tone.power for tone in tones) / max(float(survey.spectrum.sum()), 1e-99)
    needed = Layout(settings).burst_symbols * settings.samples_per_symbol
    if len(samples) < max(needed, _FRAME):
        return f"there are only {len(samples):,} samples, and one burst takes {needed:,.0f}"
    if survey.invalid > 0.1 * survey.count:
        return f"{survey.invalid / survey.count:.0%} of the samples are no numbers: check --format"
    if survey.clipped_share > _CLIPPED:
        return f"{survey.clipped_share:.0%} of the values are clipped: lower the gain (--rx-gain)"
    if best.esn0_db > -math.inf:
        found = " with ".join(filter(None, ["preambles are found", flags]))
        found += f", at Es/N0 {best.esn0_db:z.0f} dB"
        if best.esn0_db < _DECODABLE_DB or best.rung is not None:
            code = "their code" if best.rung is None else f"rung {best.rung}"
            return f"{found}, which may be too weak for {code}: check --rx-gain and the antenna"
        return f"{found}, but their data fail: check --profile, --code, --modulation and --rolloff"

    advice, level = "check --frequency and --rx-gain", f"{decibels(survey.power):z.0f} dBFS"
    place = "with a flat spectrum"
    for band in bands:
        width, centre = band.width * rate, round(band.centre, 3) * rate
        place = f"{hertz_text(width, 2)}Hz wide at {hertz_text(centre, 3)}Hz"
    if not _is_steady(samples):
        return f"a signal comes and goes, {place}, but no preamble of ours is found: {advice}"
    if tone_share > 0.5:
        return (
            f"a tone at {hertz_text(tones[0].frequency * rate, 3)}Hz holds {tone_share:.0%} of the "
            "power, and no preamble is found beside it: remove it, or move away with --frequency"
        )
    if bands or tones:
        return (
            f"there is only a steady {level}, {place}, which may be noise through a radio's "
            f"filter, another kind of signal, or ours too weak: {advice}"
        )
    return f"the samples look like noise alone, steady and flat at {level}: {advice}"


def _is_steady(samples: Samples) -> bool:
    frames = samples[: len(samples) - len(samples) % _FRAME].reshape(-1, _FRAME)
    sizes = np.abs(np.nan_to_num(frames).astype(complex))
    powers = np.mean(np.minimum(sizes, np.quantile(sizes, 0.9999)) ** 2, axis=1)
    return bool(powers.max() <= _UNSTEADY * np.median(powers))
