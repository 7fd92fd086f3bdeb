"""Ungerboeck's metric, which takes the matched filter's coloured noise as it is.

It needs no whitening, even at tau = 0. Each axis of a symbol is one real unknown x[i], a *sign*,
with a complex amplitude a[i]. With y the output of the filter matched to it, and R the overlap of
two pulses:

    N0 log P(y | x) = Σ 2 Re(a[i]* y[i]) x[i] - Σ Re(a[i]* a[j] R[i, j]) x[i] x[j]

In order, the signs go by step, then by row (a station), then by axis. An equaliser takes the pairs
whose symbols are within `span` of each other in that order. The rest are cancelled with their
means. `overlaps` is R as [row, other row, how many steps later the other is], centred.
"""

import math

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, Vector, floats, load, store, total
from ...proto.stream import Samples

_L = FLOAT_LANES


@inner
def _overlap(overlaps: Samples, row: int, back: int) -> complex:
    """With the symbol so many places back."""
    steps, other = divmod(row - back, len(overlaps))
    at = overlaps.shape[2] // 2 + steps
    return overlaps[row, other, at] if at >= 0 else 0j


@kernel
def choose_span(
    overlaps: Samples, gains: Complexes, least: int, most: int, sizes: float, powers: float
) -> tuple[int, float]:
    """The shortest within those bounds, and the share of the interference's power beyond it.

    The overlaps that it leaves out, times both gains, may add up to `sizes`; that share may be
    `powers`.
    """
    rows, share = len(overlaps), 0.0
    for span in range(max(rows * (overlaps.shape[2] // 2 + 1), least), least - 1, -1):
        largest = more = 0.0
        for row in range(rows):
            overlap = _overlap(overlaps, row, span)
            pair = gains[row] * gains[(row - span) % rows] * overlap
            largest = max(largest, pair.real**2 + pair.imag**2)
            more += overlap.real**2 + overlap.imag**2
        sizes -= math.sqrt(largest)
        if span == least or (span <= most and (sizes < 0 or share + more > powers)):
            return span, share
        share += more
    return least, share


@kernel
def project(
    matched: Floats, gains: Floats, shares: Floats, bounds: Integers, scale: float
) -> tuple[Floats, Floats, Floats]:
    """Planes of each symbol's amplitude, of the metric's slope, and of 1 if it is to be inferred.

    All are zero outside each row's `bounds`. `matched` has had every symbol's mean taken out.
    """
    rows, _, width = gains.shape
    amplitudes, slopes = np.zeros_like(gains), np.zeros_like(gains)
    unknown = np.zeros((rows, width), np.float32)
    for row in range(rows):
        unknown[row, bounds[row, 0] : bounds[row, 1]] = 1
        for k in range(bounds[row, 0], bounds[row, 1], _L):
            at, inside = 2 * row * width + k, load(unknown, row * width + k)
            i, q = load(gains, at) * inside, load(gains, at + width) * inside
            x, y = load(matched, at) * floats(scale), load(matched, at + width) * floats(scale)
            store(slopes, at, i * x + q * y)
            store(slopes, at + width, i * y - q * x)
            store(amplitudes, at, i * load(shares, row * width + k))
            store(amplitudes, at + width, q * load(shares, row * width + k))
    return amplitudes, slopes, unknown


@kernel
def gram(amplitudes: Floats, overlaps: Samples, scale: float, span: int, axes: int) -> Floats:
    """The band of scale · Re(a[i]* a[j] R[i, j]), for amplitudes that are spread over lanes."""
    symbols, rows, lags = len(amplitudes) // 2, len(overlaps), (span + 1) * axes
    band = np.zeros((symbols * axes, lags, _L), np.float32)
    for row in range(rows):
        for back in range(span + 1):
            overlap = _overlap(overlaps, row, back)
            c, s = floats(scale * overlap.real), floats(scale * overlap.imag)
            for n in range(back + (row - back) % rows, symbols if overlap else 0, rows):
                x, y = _product(amplitudes, n, back)
                real, at = x * c - y * s, (n * lags + back) * axes * _L
                store(band, at, real)
                if axes == 2:
                    store(band, at + lags * _L, real)
                    if back:
                        store(band, at + (lags + 1) * _L, x * s + y * c)
                        store(band, at - _L, floats(0) - (x * s + y * c))
    return band


@kernel
def uncertainty(
    band: Floats, amplitudes: Floats, overlaps: Samples, axes: int, run_up: int, sums: Complexes
) -> Floats:
    """From the band of the signs' covariances: a[i]* a[j] Cov(x[i], x[j]), summed in two ways.

    It is added to `sums`, which is shaped like `overlaps`. The result has it through the overlaps
    for each symbol, spread over lanes. Overlapping symbols tend to be wrong together, and a refit
    that ignores this does more harm than good.
    """
    symbols, rows, lags = len(amplitudes) // 2, len(overlaps), band.shape[1]
    pulls, centre = np.zeros_like(amplitudes), overlaps.shape[2] // 2
    for row in range(rows):
        for back in range(min(lags // axes, rows * centre + row + 1)):
            overlap = _overlap(overlaps, row, back)
            c, s, sum_i, sum_q = floats(overlap.real), floats(overlap.imag), floats(0), floats(0)
            end = symbols - run_up * rows
            for n in range(run_up * rows + row, min(end + back, symbols), rows):
                at = (n * lags + back) * axes * _L
                real, imag = load(band, at), floats(0)
                if axes == 2:
                    real += load(band, at + lags * _L)
                    if back:
                        imag = load(band, at - _L) - load(band, at + (lags + 1) * _L)
                x, y = _product(amplitudes, n, back)
                x, y = x * real - y * imag, x * imag + y * real
                if n < end:
                    sum_i, sum_q = sum_i + x, sum_q + y
                x, y, at = x * c - y * s, x * s + y * c, 2 * n * _L
                store(pulls, at, load(pulls, at) + x)
                store(pulls, at + _L, load(pulls, at + _L) + y)
                if back:
                    at -= 2 * back * _L
                    store(pulls, at, load(pulls, at) + x)
                    store(pulls, at + _L, load(pulls, at + _L) - y)
            steps, other = divmod(row - back, rows)
            sums[row, other, centre + steps] += complex(total(sum_i), total(sum_q))
            if back:
                sums[other, row, centre - steps] += complex(total(sum_i), -total(sum_q))
    return pulls


@inner
def _product(amplitudes: Floats, n: int, back: int) -> tuple[Vector, Vector]:
    """a[n]* a[n - back]"""
    i, q = load(amplitudes, 2 * n * _L), load(amplitudes, (2 * n + 1) * _L)
    x, y = load(amplitudes, 2 * (n - back) * _L), load(amplitudes, (2 * (n - back) + 1) * _L)
    return i * x + q * y, i * y - q * x
