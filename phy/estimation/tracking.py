"""Follows each station's gain and carrier through the data, by expectation-maximisation."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.jit import kernel
from ...dsp.pulse import curvature
from ...proto.stream import Samples, Station
from ..layout import Layout
from ..sync.detector import MAX_SKEW
from ..sync.preamble_fit import NOISE_FLOOR
from .single_path import KNOT_SYMBOLS, Channel, Path

_CARRIER_SPREAD = 1.5e-3  # how far a station's carrier may lie from the preambles' common one
_CLOCK_SPREAD = 3e-5
_DRIFTING = 4.0  # mean squared error of the fit over that of noise, which is under 1 if it is right
_SMOOTHING = np.array([1.0, 2, 3, 2, 1])  # over knots
_DEEPEST_FADE = 3.0  # in nepers, within one burst
_FAINTEST = 0.01  # of the noise's amplitude


class Freedom(Enum):
    GAIN = auto()  # the carrier stays
    CARRIER = auto()  # the gain turns at a steady rate
    WANDER = auto()  # and strays from that as far as the samples demand


@dataclass(frozen=True, slots=True)
class Refit:
    channel: Channel
    drifting: bool  # the gains do not keep to a steady turn at the fitted carrier


def refit(
    old: Channel,
    samples: Mapping[Station, Samples],
    noise: float,
    freedom: Freedom,
    anchor: Channel | None = None,
) -> Refit:
    """One M-step, from each station's gain as each of its symbols tells it.

    Carriers are held near `anchor`'s, if given.
    """
    noise = max(noise, NOISE_FLOOR * old.power)
    paths: dict[Station, Path] = {}
    drift = 0.0
    for station, path in old.paths.items():
        centre = anchor.paths[station].frequency if anchor else path.frequency
        paths[station], stray = _refit_path(path, samples[station], noise, freedom, centre)
        drift = max(drift, stray)
    return Refit(Channel(paths, noise), drift > _DRIFTING)


def retime(
    channel: Channel, timing_slopes: Mapping[Station, tuple[Floats, Floats]], layout: Layout
) -> Channel:
    """One M-step in each arrival time and clock rate."""
    paths, sharpness = dict(channel.paths), curvature(layout.rolloff)
    symbols = np.arange(layout.burst_symbols, dtype=np.float64)
    stiffness = channel.noise / (2 * sharpness * _CLOCK_SPREAD**2)
    for station, (slopes, powers) in timing_slopes.items():
        path = paths[station]
        # Least squares for slopes / sharpness = powers · (delay + skew · symbol). The preamble's
        # weight pins the start when the beliefs cover only a late part of the burst.
        total = float(powers.sum()) + layout.preamble_symbols * abs(path.gain) ** 2
        moment, inertia = np.sum(powers * symbols), np.sum(powers * symbols**2) + stiffness
        lean, twist = float(slopes.sum()) / sharpness, np.sum(slopes * symbols) / sharpness
        twist -= stiffness * path.skew
        skew = (twist * total - lean * moment) / (inertia * total - moment**2)
        delay = (lean - skew * moment) / total
        paths[station] = replace(
            path,
            time=path.time + min(max(float(delay), -0.25), 0.25),
            skew=min(max(path.skew + float(skew), -MAX_SKEW), MAX_SKEW),
        )
    return Channel(paths, channel.noise)


def _refit_path(
    path: Path, samples: Samples, noise: float, freedom: Freedom, centre: float
) -> tuple[Path, float]:
    # Everything is linear in the gain's logarithm, whose imaginary part is the unwrapped phase.
    errors, counts = _knot_errors(samples, path.gains(len(samples)))
    if path.wander is not None:
        errors += path.wander[np.minimum(np.arange(len(errors)), len(path.wander) - 1)]
    variance = noise / abs(path.gain) ** 2  # of one symbol's error
    # The carrier's prior, as a weight on the phase's slope and the slope that it pulls towards.
    stiffness = variance / 2 / (2 * math.pi * _CARRIER_SPREAD) ** 2
    pull = 2 * math.pi * (centre - path.frequency)
    level, slope, stray = _fit_line(errors, counts, freedom is not Freedom.GAIN, stiffness, pull)

    smooth, weights = _smooth(stray, counts)
    # A smoothed knot errs by about its variance over the count of symbols behind it.
    drift = float(np.abs(smooth) ** 2 @ weights) / len(weights) / variance
    wander = smooth * (1 - 1 / drift) if freedom is Freedom.WANDER and drift > 1.5 else None
    if wander is not None:
        wander.real = np.minimum(np.maximum(wander.real, -_DEEPEST_FADE), _DEEPEST_FADE)
    gain, frequency = path.gain * cmath.exp(level), path.frequency + slope / (2 * math.pi)
    # A station that is not really there would otherwise dwindle to nothing.
    gain *= max(1.0, _FAINTEST * math.sqrt(noise) / abs(gain))
    return Path(path.time, gain, frequency, path.skew, wander), drift


@kernel
def _knot_errors(samples: Samples, gains: Samples) -> tuple[Complexes, Reals]:
    """Each knot's mean of samples / gains - 1, and its count of symbols."""
    knots = -(-len(samples) // KNOT_SYMBOLS)
    errors, counts = np.empty(knots, np.complex128), np.empty(knots)
    for knot in range(knots):
        low, high = knot * KNOT_SYMBOLS, min((knot + 1) * KNOT_SYMBOLS, len(samples))
        product, power = 0j, 1e-30
        for n in range(low, high):
            product += samples[n] * gains[n].conjugate()
            power += gains[n].real ** 2 + gains[n].imag ** 2
        error = product / power - 1
        errors[knot], counts[knot] = error / max(1.0, abs(error) / 2), high - low  # tames spikes
    return errors, counts


@kernel
def _fit_line(
    errors: Complexes,
    counts: Reals,
    sloped: bool,
    stiffness: float,
    pull: float,
) -> tuple[complex, float, Complexes]:
    """Least squares for errors = level + j · slope · symbol. Also returns what is left."""
    times = KNOT_SYMBOLS * np.arange(len(errors)) + (counts - 1) / 2
    middle, mean = (times * counts).sum() / counts.sum(), (errors * counts).sum() / counts.sum()
    moment, inertia = stiffness * pull, stiffness
    for knot in range(len(errors)):
        moment += counts[knot] * (times[knot] - middle) * errors[knot].imag
        inertia += counts[knot] * (times[knot] - middle) ** 2
    slope = moment / inertia if sloped else 0.0
    level = mean - 1j * slope * middle
    return level, slope, errors - level - 1j * slope * times


@kernel
def _smooth(values: Complexes, counts: Reals) -> tuple[Complexes, Reals]:
    """Local means, and how many symbols each is worth."""
    smooth, worth = np.empty_like(values), np.empty_like(counts)
    reach = len(_SMOOTHING) // 2
    for knot in range(len(values)):
        total, weight, squares = 0j, 0.0, 0.0
        for near in range(max(knot - reach, 0), min(knot + reach + 1, len(values))):
            share = _SMOOTHING[near - knot + reach]
            total += share * counts[near] * values[near]
            weight += share * counts[near]
            squares += share**2 * counts[near]
        smooth[knot], worth[knot] = total / weight, weight**2 / squares
    return smooth, worth
