"""Infers BPSK or QPSK symbols by BCJR on `ungerboeck`'s metric, with L symbols in a branch."""

import numpy as np

from ...dsp import lanes
from ...dsp.arrays import Complexes, Floats, Integers
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, floats, load, log, store
from ...proto.stream import Samples
from . import bcjr, ungerboeck

_L = FLOAT_LANES


def trellis_memory(truncation: int, bits_per_symbol: int) -> int:
    return truncation * bits_per_symbol - 1


def run_up(span: int, rows: int) -> int:
    """In steps."""
    return 4 * (1 + span // (2 * rows))


@kernel
def infer(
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
) -> tuple[Floats, Floats, Complexes]:
    """Updates `means`. Returns what the samples add to `leans`, and `ungerboeck.uncertainty`.

    Bits to be XORed are `late` steps apart. If that is negative, each station's is taken alone.
    """
    rows, axes, width = len(gains), leans.shape[1], gains.shape[2]
    amplitudes, slopes, unknown = ungerboeck.project(matched, gains, shares, bounds, scale)
    first, end, lag = bounds[0, 0], bounds[-1, 1], max((2 * late + 1) * axes, 1)
    new, found, pulls = np.zeros_like(means), np.zeros_like(leans), np.zeros_like(means)
    sums = np.zeros(overlaps.shape, np.complex128)
    for plane in range(rows * axes):
        for k in range(first, end, _L):
            at = (plane // axes * 2 + plane % axes) * width + k
            store(slopes, at, load(slopes, at) + load(leans, plane * width + k))

    while first < end:
        share = lanes.share_of(end - first)
        own = lanes.spread(amplitudes, 2, first, share, run_up)
        band = ungerboeck.gram(own, overlaps, scale, span, axes)
        field = lanes.spread(slopes, axes, first, share, run_up)
        _restore_means(band, lanes.spread(means, axes, first, share, run_up), field)
        if late >= 0:
            bonds = lanes.spread(leans[2:], axes, first, share, run_up)
            for n in range(len(bonds)):
                at = ((n + n // axes * axes + axes) * band.shape[1] + lag) * _L
                store(band, at, load(band, at) - load(bonds, n * _L))
        pairs = bcjr.sum_product(field, band, lag)
        lanes.gather(field, axes, first, share, run_up, new)
        lanes.gather(_leans(pairs, rows, axes, late), axes, first, share, run_up, found)
        own = ungerboeck.uncertainty(band, own, overlaps, axes, run_up, sums)
        lanes.gather(own, 2, first, share, run_up, pulls)
        first += share * _L

    for plane in range(3 * axes):
        row = plane // axes
        for k in range(bounds[0, 0], end, _L):
            store(
                found,
                plane * width + k,
                load(found, plane * width + k) - load(leans, plane * width + k),
            )
            if row < rows:
                at, inside = (2 * row + plane % axes) * width + k, load(unknown, row * width + k)
                store(means, at, load(means, at) + (load(new, at) - load(means, at)) * inside)
    return found, pulls, sums


@inner
def _restore_means(band: Floats, means: Floats, field: Floats) -> None:
    """Every mean has been cancelled, but the trellis does the near ones itself."""
    lags = band.shape[1]
    for i in range(len(field)):
        mean = load(means, i * _L)
        lean = load(field, i * _L) + load(band, i * lags * _L) * mean
        for lag in range(1, min(lags, i + 1)):
            bond, j = load(band, (i * lags + lag) * _L), (i - lag) * _L
            lean += bond * load(means, j)
            store(field, j, load(field, j) + bond * mean)
        store(field, i * _L, lean)


@kernel
def _leans(pairs: Floats, rows: int, axes: int, late: int) -> Floats:
    """[step and term and axis, lane], from the trellis's chances."""
    steps = len(pairs) // (rows * axes)
    leans = np.zeros((steps * 3 * axes, _L), np.float32)
    for step in range(max(late, 0), steps):
        for sign in range(axes if late >= 0 else 0, rows * axes):
            at, into = (step * rows * axes + sign) * 4 * _L, (step * 3 * axes + sign) * _L
            a, b = load(pairs, at), load(pairs, at + _L)
            c, d = load(pairs, at + 2 * _L), load(pairs, at + 3 * _L)
            if late < 0:
                store(leans, into, log((a + c) / (b + d)) * floats(1 / 2))
                continue
            a, b, c, d = log(a), log(b), log(c), log(d)
            store(leans, into - (3 * late + 1) * axes * _L, (a + b - c - d) * floats(1 / 4))
            store(leans, into, (a - b + c - d) * floats(1 / 4))
            store(leans, into + axes * _L, (a - b - c + d) * floats(1 / 4))
    return leans
