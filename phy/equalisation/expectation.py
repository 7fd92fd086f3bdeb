"""Expectation propagation for symbols' real parts that are seen through a banded linear channel.

Each is a *sign*, or with QAM one of several levels. Its *site* is the Gaussian that stands in for
its prior. Its *cavity* is the posterior without that site: what the samples and the other signs say
of it. Both are exp(field x - precision x² / 2).

Signs are [symbol, station, axis], and flattened they are the rows of the band.
"""

import math
from typing import Any

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, floats, load, store, total
from ...proto.stream import Samples

_SUREST_SITE = 10.0  # its precision over the cavity's, which keeps the band within float32

# `pair_field` and `coupling` are the cavity of both stations' signs together.
SIGN = np.dtype(
    [
        (name, "f8")
        for name in ("site_field", "site_precision", "field", "precision", "pair_field", "coupling")
    ]
)
Signs = Any  # an array of them, whose fields numba reads as attributes


@kernel
def sign_moments(signs: Signs, leans: Reals) -> Reals:
    """[mean or variance, *signs.shape], from the cavities and a prior.

    `leans` is [symbol, A B XOR, axis, bit]: half of each LLR.
    """
    moments = np.empty((2, *signs.shape))
    means = moments[0]
    for k, bit in np.ndindex(len(signs), signs.shape[2]):
        a = signs[k, 0, bit].pair_field + leans[k, 0, bit, 0]
        if signs.shape[1] == 1:
            means[k, 0, bit] = math.tanh(a)
            continue
        b = signs[k, 1, bit].pair_field + leans[k, 1, bit, 0]
        same, opposite = _halves(a + b), _halves(a - b)
        odds = 2 * (leans[k, 2, bit, 0] - signs[k, 0, bit].coupling) + abs(a + b) - abs(a - b)
        alike = same[0] / (same[0] + opposite[0] * math.exp(min(-odds, 50)))
        means[k, 0, bit] = alike * same[1] + (1 - alike) * opposite[1]
        means[k, 1, bit] = alike * same[1] - (1 - alike) * opposite[1]
    for index in np.ndindex(signs.shape):
        moments[1][index] = 1 - means[index] ** 2
    return moments


@kernel
def level_moments(signs: Signs, leans: Reals, levels: Reals, llr: Reals) -> Reals:
    """As `sign_moments`, with each station taken alone. Unless `llr` is empty, it fills that too.

    `llr` is [symbol, station, axis, bit], and leaves out each bit's own prior.
    """
    moments, odds, bits = np.empty((2, *signs.shape)), np.empty(len(levels)), leans.shape[3]
    for k, station, axis in np.ndindex(signs.shape):
        sign, top = signs[k, station, axis], -np.inf
        for label, level in enumerate(levels):
            odds[label] = level * (sign.field - level * sign.precision / 2)
            for bit in range(bits):
                odds[label] += leans[k, station, axis, bit] * (
                    1 - 2 * (label >> bits - 1 - bit & 1)
                )
            top = max(top, odds[label])
        weight = mean = square = 0.0
        for label, level in enumerate(levels):
            odds[label] = math.exp(odds[label] - top) if odds[label] > top - 30 else 1e-13
            weight, mean = weight + odds[label], mean + odds[label] * level
            square += odds[label] * level * level
        moments[0, k, station, axis] = mean / weight
        moments[1, k, station, axis] = max(square / weight - (mean / weight) ** 2, 0.0)
        for bit in range(bits if len(llr) else 0):
            zeros = ones = 0.0
            for label in range(len(levels)):
                is_one = label >> bits - 1 - bit & 1
                zeros, ones = zeros + (1 - is_one) * odds[label], ones + is_one * odds[label]
            llr[k, station, axis, bit] = math.log(zeros / ones) - 2 * leans[k, station, axis, bit]
    return moments


@inner
def _halves(x: float) -> tuple[float, float]:
    """2 cosh(x) exp(-|x|), and tanh(x)."""
    small = math.exp(-2 * min(abs(x), 25))
    return 1 + small, math.copysign((1 - small) / (1 + small), x)


@kernel
def update_sites(signs: Signs, moments: Reals, peak: float) -> None:
    """So that each cavity times its site has this mean and variance.

    A site stays within ±`peak` and no wider than an unknown sign, which does the work of damping.
    """
    for index in np.ndindex(signs.shape):
        sign, mean = signs[index], moments[0][index]
        precision = 1 / max(moments[1][index], 1e-12) - sign.precision
        precision = min(max(precision, 1.0), _SUREST_SITE * (1 + sign.precision))
        field = mean * (sign.precision + precision) - sign.field
        sign.site_precision = precision
        sign.site_field = min(max(field, -peak * precision), peak * precision)


@kernel
def update_cavities(signs: Signs, centres: Reals, inverse: Floats) -> None:
    """From the Gaussian posterior's `centres`, and its covariance as `banded.solve` gives it."""
    _, stations, bits = signs.shape
    middle = inverse.shape[1] // 2
    for row, index in enumerate(np.ndindex(signs.shape)):
        sign, variance = signs[index], np.float64(inverse[row, middle])
        sign.precision = max(1 / variance - sign.site_precision, 0.0)
        sign.pair_field = sign.field = centres[index] / variance - sign.site_field
        if stations == 2 and index[1]:
            first = index[0], 0, index[2]
            own, shared = np.float64(inverse[row - bits, middle]), inverse[row, middle - bits]
            determinant = max(own * variance - shared * shared, 1e-5 * own * variance)
            a, b = centres[first] / determinant, centres[index] / determinant
            signs[first].pair_field = variance * a - shared * b - signs[first].site_field
            sign.pair_field = own * b - shared * a - sign.site_field
            signs[first].coupling = -shared / determinant


@kernel
def gram(amplitudes: Samples, overlaps: Floats) -> Floats:
    """The band of Re(a[i]* a[j] overlap), for `overlaps` [I Q, sign of a step, width + j - i]."""
    _, period, both = overlaps.shape
    width = both // 2
    real, imag = _padded(amplitudes, width)
    band = np.empty((len(amplitudes), width), np.float32)
    for row in range(len(band)):
        own_i, own_q = floats(amplitudes[row].real), floats(amplitudes[row].imag)
        for n in range(width, both, FLOAT_LANES):
            at = row % period * both + n
            c, s = load(overlaps, at), load(overlaps, period * both + at)
            i, q = load(real, row + n), load(imag, row + n)
            store(band, (row - 1) * width + n, own_i * (i * c - q * s) + own_q * (i * s + q * c))
    return band


@kernel
def covariances(amplitudes: Samples, overlaps: Floats, inverse: Floats) -> tuple[Samples, Floats]:
    """Two sums of a[i]* a[j] inverse[i, j]: for each i through the overlaps; and for each j - i.

    The second is shaped like `overlaps`.
    """
    _, period, both = overlaps.shape
    real, imag = _padded(amplitudes, both // 2)
    by_sign, by_offset = np.empty_like(amplitudes), np.zeros_like(overlaps)
    for row in range(len(amplitudes)):
        own_i, own_q = floats(amplitudes[row].real), floats(amplitudes[row].imag)
        sum_i = sum_q = floats(0)
        for n in range(0, both, FLOAT_LANES):
            at, weights = row % period * both + n, load(inverse, row * both + n)
            x, y = load(real, row + n) * weights, load(imag, row + n) * weights
            i, q, at_q = own_i * x + own_q * y, own_i * y - own_q * x, period * both + at
            store(by_offset, at, load(by_offset, at) + i)
            store(by_offset, at_q, load(by_offset, at_q) + q)
            c, s = load(overlaps, at), load(overlaps, at_q)
            sum_i, sum_q = sum_i + i * c - q * s, sum_q + i * s + q * c
        by_sign[row] = complex(total(sum_i), total(sum_q))
    return by_sign, by_offset


@kernel
def _padded(values: Samples, pad: int) -> tuple[Floats, Floats]:
    rows = np.zeros((2, len(values) + 2 * pad), np.float32)
    for n in range(len(values)):
        rows[0, pad + n], rows[1, pad + n] = values[n].real, values[n].imag
    return rows[0], rows[1]
