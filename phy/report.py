"""From the cascade's outcomes to bursts, in the units of the radio's stream."""

import math

import numpy as np

from ..dsp.arrays import Complexes, Integers, Reals
from ..dsp.jit import brief_kernel, inner
from ..dsp.pulse import half_symbol_pulse
from ..proto.settings import AirSettings
from .burst import (
    CARRIER_HZ,
    COLUMNS,
    ESN0_DB,
    GAIN_I,
    GAIN_Q,
    SAMPLE,
    TAPS_SAMPLE,
    Bursts,
    Interference,
)
from .cascade import Outcome
from .frontend.chain import Filtered
from .frontend.tones import frequencies_at
from .stages import Windows


def report(windows: Windows, outcome: Outcome, stream: Filtered, settings: AirSettings) -> Bursts:
    """For bursts that are all good or all bad. The windows lie in `stream`."""
    channel, rate = outcome.channel, float(settings.samples_per_symbol)
    arrivals = _arrivals(
        windows.starts, channel.time, channel.taps, channel.carrier, channel.noise,
        half_symbol_pulse(windows.layout.rolloff), rate, float(settings.symbol_rate_hz),
    )  # fmt: skip
    origin, ok = stream.start * rate / 2, True in outcome.decoded[0].tolist()
    bursts = Bursts(
        windows.stations,
        origin,
        rate,
        arrivals,
        channel.taps,
        outcome.blocks,
        ok,
        outcome.llr,
        windows.layout.form,
    )
    if stream.tones or stream.erased or outcome.gain_steps_db:
        lows, highs = np.reshape(stream.erased, (-1, 3)).T[:2] - stream.start
        for start in windows.starts:
            erased = np.diff(np.clip([lows, highs], start, start + windows.length), axis=0).sum()
            tones = frequencies_at(stream.tones, stream.start + int(start) + windows.length / 2)
            tones_hz = tuple(each * settings.symbol_rate_hz for each in tones)
            found = Interference(tones_hz, round(erased * rate / 2), outcome.gain_steps_db)
            bursts.interference = [*bursts.interference, found]
    return bursts


@brief_kernel
def _arrivals(
    starts: Integers,
    time: Reals,
    taps: Complexes,
    carrier: Reals,
    noise: Reals,
    pulse: Reals,
    samples_per_symbol: float,
    symbol_rate_hz: float,
) -> Reals:
    arrivals = np.zeros((*time.shape, COLUMNS))
    for n in range(time.size):
        burst, station = n // time.shape[1], n % time.shape[1]
        row, response = arrivals[burst, station], taps[burst, station]
        delay, esn0, gain = _strongest_path(response, noise[burst], pulse)
        row[TAPS_SAMPLE] = (time[burst, station] + starts[burst] / 2) * samples_per_symbol
        row[SAMPLE] = row[TAPS_SAMPLE] + delay / 2 * samples_per_symbol
        row[GAIN_I], row[GAIN_Q] = gain.real, gain.imag
        row[ESN0_DB] = 10 * math.log10(max(esn0, 1e-10))
        row[CARRIER_HZ] = carrier[burst, station] * symbol_rate_hz
    return arrivals


@inner
def _strongest_path(taps: Complexes, noise: Reals, pulse: Reals) -> tuple[float, float, complex]:
    """Its delay in taps; the Es/N0 of all paths; and its gain at the antenna that hears it best."""
    esn0, delay, gain, last, earlier, top, later = 0.0, 0, 0j, 0.0, 0.0, 0.0, 0.0
    for tap in range(taps.shape[1]):
        power, best = 0.0, 0j
        for antenna in range(len(taps)):
            heard = 0j  # the matched filter's output at this tap
            for other in range(max(tap - len(pulse) + 1, 0), min(tap + len(pulse), taps.shape[1])):
                heard += taps[antenna, other] * pulse[abs(tap - other)]
            esn0 += (taps[antenna, tap].conjugate() * heard).real / noise[antenna]
            power += (heard.real**2 + heard.imag**2) / noise[antenna]
            best = heard if heard.real**2 + heard.imag**2 > best.real**2 + best.imag**2 else best
        later = power if tap == delay + 1 else later
        if power > top:
            delay, gain, earlier, top, later = tap, best, last, power, 0.0
        last = power
    earlier, top, later = math.sqrt(earlier), math.sqrt(top), math.sqrt(later)
    return delay + (later - earlier) / (4 * top - 2 * earlier - 2 * later + 1e-300), esn0, gain
