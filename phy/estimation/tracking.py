"""Follows each station's gain and carrier through the data, by expectation-maximisation."""

import cmath
import math
from enum import IntEnum

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, floats, if_less, load, store, total

KNOT_SYMBOLS = 2 * FLOAT_LANES
DRIFTING = 4.0  # mean squared error of the fit over that of noise, which is under 1 if it is right
RAMP = np.arange(FLOAT_LANES, dtype=np.float32)
_CARRIER_SPREAD = 1.5e-3  # how far a station's carrier may lie from the preambles' common one
_DEEPEST_FADE = 3.0  # in nepers, within one burst
_FAINTEST = 0.01  # of the noise's amplitude
_L = FLOAT_LANES


class Freedom(IntEnum):
    GAIN = 1  # the carrier stays
    CARRIER = 2  # the gain turns at a steady rate
    WANDER = 3  # and strays from that as far as the samples demand


@kernel
def gain_planes(
    gains: Complexes, carriers: Reals, wander: Complexes, starts: Integers, count: int, width: int
) -> tuple[Floats, float]:
    """Each row's gain at each of its `count` symbols; and the highest power among them.

    `wander` [row, knot] is what fading and phase noise add to the gain's logarithm, in the middle
    of each knot's symbols. Straight lines join the knots.
    """
    planes, turns, peak = (
        np.zeros((len(gains), 2, width), np.float32),
        np.empty((2, _L), np.float32),
        0.0,
    )
    for row in range(len(gains)):
        turn, leap = cmath.exp(2j * math.pi * carriers[row]), 1 + 0j
        for lane in range(_L):
            turns[0, lane], turns[1, lane], leap = leap.real, leap.imag, leap * turn
        gain, top = gains[row], 0.0
        left = right = cmath.exp(wander[row, 0])
        for k in range(0, count, _L):
            if k % KNOT_SYMBOLS:
                knot = wander[row, min(k // KNOT_SYMBOLS + 1, wander.shape[1] - 1)]
                left, right = right, cmath.exp(knot) if knot else 1 + 0j
            top = max(top, right.real**2 + right.imag**2)
            rise = gain * (right - left) / KNOT_SYMBOLS
            base, ramp = gain * left + rise * ((k + _L) % KNOT_SYMBOLS + 0.5), load(RAMP, 0)
            x, y = (
                floats(base.real) + floats(rise.real) * ramp,
                floats(base.imag) + floats(rise.imag) * ramp,
            )
            c, s, at = load(turns, 0), load(turns, _L), 2 * row * width + starts[row] + k
            store(planes, at, x * c - y * s)
            store(planes, at + width, x * s + y * c)
            gain *= leap
        store(planes, 2 * row * width + starts[row] + count, floats(0))
        store(planes, (2 * row + 1) * width + starts[row] + count, floats(0))
        peak = max(peak, top * abs(gains[row]) ** 2)
    return planes, peak


@kernel
def product(gains: Floats, means: Floats) -> Floats:
    """What the symbols are expected to bring."""
    sent, width = np.empty_like(gains), gains.shape[2]
    for row in range(len(gains)):
        for at in range(2 * row * width, (2 * row + 1) * width, _L):
            i, q, x, y = (
                load(gains, at),
                load(gains, at + width),
                load(means, at),
                load(means, at + width),
            )
            store(sent, at, i * x - q * y)
            store(sent, at + width, i * y + q * x)
    return sent


@kernel
def measure_gains(
    matched: Floats,
    gains: Floats,
    sent: Floats,
    pulls: Floats,
    low: int,
    high: int,
    stride: float,
    samples: Floats,
) -> None:
    """Sets each station's gain as each of these symbols tells it.

    These are exact expectations under the beliefs, so fitting them is a step of EM, times `stride`.
    """
    width = gains.shape[2]
    for row in range(len(gains)):
        for at in range(2 * row * width + low, 2 * row * width + high, _L):
            i, q, x, y = (
                load(sent, at),
                load(sent, at + width),
                load(matched, at),
                load(matched, at + width),
            )
            x, y = i * x + q * y - load(pulls, at), i * y - q * x - load(pulls, at + width)
            i, q = load(gains, at), load(gains, at + width)
            scale = floats(stride) / (i * i + q * q + floats(1e-20))
            store(samples, at, i + (i * x - q * y) * scale)
            store(samples, at + width, q + (i * y + q * x) * scale)


@kernel
def refit(
    samples: Floats,
    planes: Floats,
    starts: Integers,
    count: int,
    high: int,
    noise: float,
    freedom: int,
    anchors: Reals,
    gains: Complexes,
    carriers: Reals,
    wander: Complexes,
) -> float:
    """One M-step in the last three, from the samples of each row's gain up to step `high`.

    Carriers are held near `anchors`. Returns how far the gains stray from a steady turn, against
    `DRIFTING`. All is linear in the gain's logarithm, whose imaginary part is the unwrapped phase.
    """
    errors, sizes, worst = np.empty(wander.shape[1], np.complex128), np.empty(wander.shape[1]), 0.0
    for row in range(len(gains)):
        known = min(high - starts[row], count)
        knots = -(-known // KNOT_SYMBOLS)
        _knot_errors(samples[row], planes[row], starts[row], known, errors, sizes)
        for knot in range(knots):
            errors[knot] += wander[row, knot]
        variance = noise / abs(gains[row]) ** 2  # of one symbol's error
        # The carrier's prior, as a weight on the phase's slope and the slope that it pulls towards.
        stiffness = (
            variance / 2 / (2 * math.pi * _CARRIER_SPREAD) ** 2 if freedom > Freedom.GAIN else 1e30
        )
        pull = 2 * math.pi * (anchors[row] - carriers[row])
        level, slope = _remove_line(errors[:knots], sizes, stiffness, pull)
        drift = _smooth(errors[:knots], sizes, wander[row]) / variance
        shrink = 1 - 1 / drift if freedom == Freedom.WANDER and drift > 1.5 else 0.0
        for knot in range(wander.shape[1]):
            value = wander[row, knot] * shrink if knot < knots else wander[row, knots - 1]
            wander[row, knot] = complex(
                min(max(value.real, -_DEEPEST_FADE), _DEEPEST_FADE), value.imag
            )
        gain = gains[row] * cmath.exp(level)
        # A station that is not really there would otherwise dwindle to nothing.
        gains[row] = gain * max(1.0, _FAINTEST * math.sqrt(noise) / abs(gain))
        carriers[row] += slope / (2 * math.pi)
        worst = max(worst, drift)
    return worst


@inner
def _knot_errors(
    samples: Floats, gains: Floats, start: int, count: int, errors: Complexes, sizes: Reals
) -> None:
    """Each knot's mean of samples / gains - 1, and its count of symbols."""
    width, zero = gains.shape[1], floats(0)
    for low in range(0, count, KNOT_SYMBOLS):
        real = imag = power = zero
        for k in range(low, low + KNOT_SYMBOLS, _L):
            inside = if_less(load(RAMP, 0), floats(count - k), floats(1), zero)
            i, q = load(gains, start + k) * inside, load(gains, width + start + k) * inside
            x, y = load(samples, start + k), load(samples, width + start + k)
            real, imag, power = real + i * x + q * y, imag + i * y - q * x, power + i * i + q * q
        error = complex(total(real), total(imag)) * (1 / (total(power) + 1e-30)) - 1
        size = math.sqrt(error.real**2 + error.imag**2)
        errors[low // KNOT_SYMBOLS] = error * (1 / max(1.0, size / 2))  # tames spikes
        sizes[low // KNOT_SYMBOLS] = min(count - low, KNOT_SYMBOLS)


@inner
def _remove_line(
    errors: Complexes, sizes: Reals, stiffness: float, pull: float
) -> tuple[complex, float]:
    """Least squares for errors = level + j · slope · symbol."""
    count, middle, mean = 0.0, 0.0, 0j
    for knot in range(len(errors)):
        count, mean = count + sizes[knot], mean + errors[knot] * sizes[knot]
    middle, moment, inertia = (count - 1) / 2, stiffness * pull, stiffness
    for knot in range(len(errors)):
        lever = KNOT_SYMBOLS * knot + (sizes[knot] - 1) / 2 - middle
        moment += sizes[knot] * lever * errors[knot].imag
        inertia += sizes[knot] * lever**2
    slope = moment / inertia
    level = mean * (1 / count) - 1j * slope * middle
    for knot in range(len(errors)):
        errors[knot] -= level + 1j * slope * (KNOT_SYMBOLS * knot + (sizes[knot] - 1) / 2)
    return level, slope


@inner
def _smooth(values: Complexes, sizes: Reals, smooth: Complexes) -> float:
    """Sets triangular means over five knots. Returns their mean square, as of one symbol."""
    squares = 0.0
    for knot in range(len(values)):
        summed, weight, spread = 0j, 0.0, 0.0
        for near in range(max(knot - 2, 0), min(knot + 3, len(values))):
            share = 3.0 - abs(near - knot)
            summed, weight = (
                summed + share * sizes[near] * values[near],
                weight + share * sizes[near],
            )
            spread += share**2 * sizes[near]
        smooth[knot] = summed * (1 / weight)
        squares += (summed.real**2 + summed.imag**2) / spread
    return squares / len(values)
