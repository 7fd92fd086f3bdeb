"""From the cascade's outcomes to bursts, in the units of the radio's stream."""

import math

import numpy as np

from ..dsp.arrays import Complexes, Integers, Reals
from ..dsp.jit import kernel
from ..proto.settings import AirSettings
from .burst import CARRIER_HZ, COLUMNS, ESN0_DB, GAIN_I, GAIN_Q, SAMPLE, Bursts
from .cascade import Outcome
from .stages import Windows


def report(windows: Windows, outcome: Outcome, start: int, settings: AirSettings) -> Bursts:
    """For bursts that are all good or all bad. `start` numbers the first of `windows.stream`."""
    channel, rate = outcome.channel, float(settings.samples_per_symbol)
    arrivals = _arrivals(
        windows.starts, channel.time, channel.taps, channel.carrier, channel.noise,
        rate, float(settings.symbol_rate_hz),
    )  # fmt: skip
    origin, ok = start * rate / 2, True in outcome.decoded[0].tolist()
    return Bursts(windows.stations, origin, rate, arrivals, outcome.blocks, ok, outcome.llr)


@kernel
def _arrivals(
    starts: Integers,
    time: Reals,
    taps: Complexes,
    carrier: Reals,
    noise: Reals,
    samples_per_symbol: float,
    symbol_rate_hz: float,
) -> Reals:
    arrivals = np.zeros((*time.shape, COLUMNS))
    for burst, station in np.ndindex(time.shape):
        row, esn0, gain, delay = arrivals[burst, station], 0.0, 0j, 0
        for antenna, tap in np.ndindex(taps.shape[2:]):
            value = taps[burst, station, antenna, tap]
            esn0 += (value.real**2 + value.imag**2) / noise[burst, antenna]
            if value.real**2 + value.imag**2 > gain.real**2 + gain.imag**2:
                gain, delay = value, tap
        row[SAMPLE] = (time[burst, station] + (starts[burst] + delay) / 2) * samples_per_symbol
        row[GAIN_I], row[GAIN_Q] = gain.real, gain.imag
        row[ESN0_DB] = 10 * math.log10(max(esn0, 1e-10))
        row[CARRIER_HZ] = carrier[burst, station] * symbol_rate_hz
    return arrivals
