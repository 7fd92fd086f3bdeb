"""Infers symbols by expectation propagation on `ungerboeck`'s metric: a widely linear MMSE.

If each sign, which with QAM has several levels, had a Gaussian prior, the posterior would be that
of a banded linear system. A sign's *site* is the Gaussian that stands in for its prior. Its
*cavity* is the posterior without that site: what the samples and other signs say of it. Both are
exp(field x - precision x² / 2). Sites are chosen so that the posterior's means and variances agree
with the constellation's, and the first pass is the linear MMSE estimate.
"""

import numpy as np

from ...dsp import banded, lanes
from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import (
    FLOAT_LANES,
    exp,
    floats,
    if_less,
    load,
    log,
    maximum,
    minimum,
    store,
    total,
)
from ...proto.stream import Samples
from ..estimation.tracking import RAMP
from . import ungerboeck
from .leans import pair_chances

_L = FLOAT_LANES
_SUREST_SITE = 10.0  # its precision over the cavity's, which keeps the band within float32
_SUREST = 30.0  # in nats
# The state is planes of these: the cavity, that of a pair of bits to be XORed, and the last site.
FIELD, PRECISION, PAIR_FIELD, COUPLING, SITE_FIELD, SITE_PRECISION = range(PARTS := 6)


def run_up(span: int, rows: int) -> int:
    """In steps. The response of a linear equaliser is much longer than the channel's."""
    return 4 * -(-(span // rows + 6) // 4) if span else 0


@kernel
def infer(
    cavities: Floats,
    levels: Floats,
    damping: float,
    means: Floats,
    matched: Floats,
    gains: Floats,
    shares: Floats,
    overlaps: Samples,
    bounds: Integers,
    scale: float,
    span: int,
    run_up: int,
    late: int,
    leans: Floats,
) -> tuple[Floats, Complexes]:
    """As `trellis.infer`. It updates `cavities` too, and leaves the rest to `extrinsic`.

    Each site keeps `damping` of its last value.
    """
    rows, axes = cavities.shape[1], cavities.shape[2]
    amplitudes, slopes, unknown = ungerboeck.project(matched, gains, shares, bounds, scale)
    first, end, lag = bounds[0, 0], bounds[-1, 1], (2 * late + 1) * axes
    sites = np.ones((2, rows, axes, gains.shape[2]), np.float32)
    _moments(cavities, leans, levels, late, first, end, sites, leans[:0])
    _update_sites(cavities, unknown, means, levels.max(), first, end, damping, sites, slopes)
    steps, covariances = np.zeros_like(means), np.ones((rows, 2 * axes, gains.shape[2]), np.float32)
    pulls, sums = np.zeros_like(means), np.zeros(overlaps.shape, np.complex128)

    while first < end:
        share = lanes.share_of(end - first)
        own = lanes.spread(amplitudes, 2, first, share, run_up)
        band = ungerboeck.gram(own, overlaps, scale, span, axes)
        right = lanes.spread(slopes, axes, first, share, run_up)
        banded.solve(band, lanes.spread(sites[PRECISION], axes, first, share, run_up), right)
        lanes.gather(right, axes, first, share, run_up, steps)
        wanted = np.empty((2 * len(band), _L), np.float32)  # each sign's variance, and its pair's
        for n in range(len(band)):
            store(wanted, 2 * n * _L, load(band, n * band.shape[1] * _L))
            store(wanted, (2 * n + 1) * _L, load(band, (n * band.shape[1] + max(lag, 0)) * _L))
        lanes.gather(wanted, 2 * axes, first, share, run_up, covariances)
        own = ungerboeck.uncertainty(band, own, overlaps, axes, run_up, sums)
        lanes.gather(own, 2, first, share, run_up, pulls)
        first += share * _L

    _update_cavities(sites, steps, covariances, unknown, late, bounds, means, cavities)
    return pulls, sums


@kernel
def extrinsic(
    cavities: Floats, leans: Floats, levels: Floats, late: int, bounds: Integers
) -> Floats:
    """What the samples add to `leans`."""
    found, size = np.zeros_like(leans), leans.size // 3
    if late >= 0:
        for at in range(0, 2 * size, _L):
            store(found, at, load(cavities, PAIR_FIELD * 2 * size + at))
        for at in range(0, size, _L):
            store(found, 2 * size + at, floats(0) - load(cavities, (COUPLING * 2 + 1) * size + at))
    else:
        _moments(
            cavities, leans, levels, late, bounds[0, 0], bounds[-1, 1], cavities[:2].copy(), found
        )
    return found


@kernel
def decide(
    cavities: Floats,
    leans: Floats,
    levels: Floats,
    late: int,
    bounds: Integers,
    gains: Floats,
    means: Floats,
) -> tuple[Floats, Reals]:
    """Sets `means` from the cavities and the prior, with no new solution of the band.

    Returns the pulls, and each row's sum of them, as if the symbols' errors were independent.
    """
    _, rows, axes, width = cavities.shape
    moments, pulls, sums = np.zeros_like(cavities[:2]), np.zeros_like(means), np.zeros(rows)
    _moments(cavities, leans, levels, late, bounds[0, 0], bounds[-1, 1], moments, leans[:0])
    for plane in range(rows * axes):
        (row, axis), summed = divmod(plane, axes), floats(0)
        for low in range(bounds[row, 0], bounds[row, 1], _L):
            inside = if_less(load(RAMP, 0), floats(bounds[row, 1] - low), floats(1), floats(0))
            own, at = 2 * row * width + low, plane * width + low
            i, q = load(gains, own), load(gains, own + width)
            pull = (i * i + q * q) * load(moments, rows * axes * width + at) * inside
            store(pulls, own, load(pulls, own) + pull)
            store(means, own + axis * width, load(moments, at) * inside)
            summed += pull
        sums[row] += total(summed)
    return pulls, sums


@kernel
def _moments(
    cavities: Floats,
    leans: Floats,
    levels: Floats,
    late: int,
    low: int,
    high: int,
    moments: Floats,
    found: Floats,
) -> None:
    """Sets [mean or variance, row, axis, step] from cavities and prior; and `found`, if any."""
    _, rows, axes, width = cavities.shape
    bits, part, odds = (
        leans.shape[1] // axes,
        rows * axes * width,
        np.empty((len(levels), _L), np.float32),
    )
    for plane in range(axes if late >= 0 else 0):
        for k in range(low + late, high, _L):
            one, two = plane * width + k - late, (axes + plane) * width + k
            a = load(cavities, PAIR_FIELD * part + one) + load(leans, one)
            b = load(cavities, PAIR_FIELD * part + two) + load(leans, two)
            c = load(leans, two + axes * width) - load(cavities, COUPLING * part + two)
            p00, p01, p10, p11 = pair_chances(a, b, c)
            store(moments, one, p00 + p01 - p10 - p11)
            store(moments, two, p00 + p10 - p01 - p11)
            store(moments, part + one, floats(4) * (p00 + p01) * (p10 + p11))
            store(moments, part + two, floats(4) * (p00 + p10) * (p01 + p11))
    for plane in range(0 if late >= 0 else rows * axes):
        for k in range(low, high, _L):
            at, own = plane * width + k, plane * bits * width + k
            field, precision = load(cavities, at), load(cavities, PRECISION * part + at)
            top, weight, mean, square = floats(-np.inf), floats(0), floats(0), floats(0)
            for label in range(len(levels)):
                nats = floats(levels[label]) * (field - floats(levels[label] / 2) * precision)
                for bit in range(bits):
                    nats += floats(1 - 2 * (label >> bits - 1 - bit & 1)) * load(
                        leans, own + bit * width
                    )
                store(odds, label * _L, nats)
                top = maximum(top, nats)
            for label in range(len(levels)):
                chance = exp(maximum(load(odds, label * _L) - top, floats(-_SUREST)))
                store(odds, label * _L, chance)
                weight, mean = weight + chance, mean + chance * floats(levels[label])
                square += chance * floats(levels[label] ** 2)
            mean /= weight
            store(moments, at, mean)
            store(moments, part + at, square / weight - mean * mean)
            for bit in range(bits if len(found) else 0):
                zeros = ones = floats(0)
                for label in range(len(levels)):
                    if label >> bits - 1 - bit & 1:
                        ones += load(odds, label * _L)
                    else:
                        zeros += load(odds, label * _L)
                lean = log(zeros / ones) * floats(1 / 2) - load(leans, own + bit * width)
                store(found, own + bit * width, lean)


@inner
def _update_sites(
    cavities: Floats,
    unknown: Floats,
    means: Floats,
    peak: float,
    low: int,
    high: int,
    damping: float,
    sites: Floats,
    slopes: Floats,
) -> None:
    """Turns `sites` from the moments that cavity times site should have into the sites that do so.

    A site stays within ±`peak` and no wider than an unknown sign, which does the work of damping.
    The unknown is the step from the last means, so `slopes` gets each site's slope there.
    """
    _, rows, axes, width = cavities.shape
    part, one = rows * axes * width, floats(1)
    for plane in range(rows * axes):
        for k in range(low, high, _L):
            at, own = plane * width + k, (plane // axes * 2 + plane % axes) * width + k
            cavity, inside = (
                load(cavities, PRECISION * part + at),
                load(unknown, plane // axes * width + k),
            )
            precision = one / maximum(load(sites, part + at), floats(1e-12)) - cavity
            precision = minimum(maximum(precision, one), floats(_SUREST_SITE) * (one + cavity))
            field = load(sites, at) * (cavity + precision) - load(cavities, at)
            field = minimum(maximum(field, floats(-peak) * precision), floats(peak) * precision)
            field += floats(damping) * (load(cavities, SITE_FIELD * part + at) - field)
            precision += floats(damping) * (
                load(cavities, SITE_PRECISION * part + at) + one - precision
            )
            store(cavities, SITE_FIELD * part + at, field)
            store(cavities, SITE_PRECISION * part + at, precision - one)
            store(sites, at, field)
            store(sites, part + at, precision)
            store(slopes, own, load(slopes, own) + (field - precision * load(means, own)) * inside)


@inner
def _update_cavities(
    sites: Floats,
    steps: Floats,
    covariances: Floats,
    unknown: Floats,
    late: int,
    bounds: Integers,
    means: Floats,
    cavities: Floats,
) -> None:
    _, rows, axes, width = cavities.shape
    part = rows * axes * width
    for plane in range(rows * axes):
        row, axis = divmod(plane, axes)
        for k in range(bounds[row, 0], bounds[row, 1], _L):
            at, own = plane * width + k, (2 * row + axis) * width + k
            inside, variance = (
                load(unknown, row * width + k),
                load(covariances, 2 * plane * width + k),
            )
            mean = load(means, own) + load(steps, own) * inside
            store(means, own, mean)
            store(cavities, at, (mean / variance - load(sites, at)) * inside)
            precision = maximum(floats(1) / variance - load(sites, part + at), floats(0))
            store(cavities, PRECISION * part + at, precision * inside)
            if row and late >= 0:
                other, shared = (
                    at - axes * width - late,
                    load(covariances, (2 * plane + 1) * width + k),
                )
                a, spread = (
                    load(means, own - 2 * width - late),
                    load(covariances, 2 * axis * width + k - late),
                )
                product = spread * variance
                scale = inside / maximum(product - shared * shared, floats(1e-5) * product)
                first = (variance * a - shared * mean) * scale - load(sites, other) * inside
                second = (spread * mean - shared * a) * scale - load(sites, at) * inside
                store(cavities, PAIR_FIELD * part + other, first)
                store(cavities, PAIR_FIELD * part + at, second)
                store(cavities, COUPLING * part + at, floats(0) - shared * scale)
