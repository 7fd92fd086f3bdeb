"""Fits all the stations' impulse responses together to their preambles.

There are about as many possible taps as samples, but few are in use. So orthogonal least squares
takes taps one at a time, for as long as each explains more than noise would. Ridge regression
then fills in the weak ones between them. Antennas share which taps are in use.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.arrays import Floats, Integers, Reals
from ...dsp.jit import kernel
from ...dsp.oscillator import rotation
from ...dsp.pulse import half_symbol_pulse, raised_cosine
from ...proto.stream import Samples, Station
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from ..sync.preamble_fit import NOISE_FLOOR

_REACH = 26  # taps on each side of the strongest path: the default cyclic guard, and a pulse
_TAPS = 2 * _REACH + 1
_LEAD = 8  # samples before the first path that count, as silence
_MOST_TAPS = 28
_TAP_NATS = 4.5  # what a tap must explain, next to the strongest path
_NATS_A_TAP = 0.08  # and more for each tap further out
_NATS_AN_ANTENNA = 2.0
_SECOND_STATION = 3.0  # in nats, beyond those prices
_PATH = 7.0  # and for a tap to say where the data begins
_PATIENCE = 3  # taps that do not pay their price, in case the next make up for them
_WEAK_TAP = 0.5  # the prior variance of the others, over that of one tap's estimate


class Taps(NamedTuple):
    channel: ChannelEstimate
    nats: float  # the evidence for them


class _Choice(NamedTuple):
    columns: Samples  # [station and tap, dimension]: the preamble through each, whitened
    samples: Samples  # [antenna, dimension]
    chosen: Integers  # of the columns
    nats: Reals  # what each explained, beyond its price
    noise: Reals  # [antenna]
    first: int  # the sample of the first possible tap


def fit_taps(window: Windows, start: ChannelEstimate) -> Taps:
    """For one burst, at the carriers of `start` and round its strongest path."""
    layout, heard = window.layout, window.normalised(0)
    centres = [round(2 * start.time[0, np.abs(start.taps[0]).max(axis=(1, 2)).argmax()])]
    if window.preamble_is_erased(0):
        # What is left of one node's preamble is as like the other's, half a sequence away.
        peak, step = (
            int(window.peaks[0] - window.starts[0]),
            min(layout.sequence_length, _REACH + 8),
        )
        centres = [peak, peak - step, peak + step]
    pairs = zip(window.stations, start.carrier[0].tolist(), strict=True)
    shifts = np.concatenate([_shifts(layout, *pair) for pair in pairs])
    choices = (_choose(layout, heard.rows, shifts, centre - _REACH) for centre in centres)
    columns, samples, chosen, nats, noise, first = max(choices, key=lambda each: each.nats.sum())
    if not samples.any():
        return Taps(start, -math.inf)

    stations, lags = np.divmod(chosen, _TAPS)
    present = np.bincount(stations, nats, len(window.stations)) > _SECOND_STATION
    present[stations[0]] = True
    chosen, lags = chosen[present[stations]], lags[present[stations]]
    low, high = max(lags.min() - 2, 0), min(lags.max() + 3, _TAPS)
    span = (np.flatnonzero(present)[:, None] * _TAPS + np.arange(low, high)).ravel()
    values = _ridge(columns[span], samples, np.searchsorted(span, chosen), noise)
    taps = np.zeros((len(present), len(samples), high - low), np.complex128)
    taps[present] = values.reshape(len(samples), -1, high - low).swapaxes(0, 1) * heard.scale
    time, noise = np.full_like(start.time, (first + low) / 2), noise[None] * heard.scale**2
    return Taps(ChannelEstimate(time, taps[None], start.carrier, 0 * time, noise), nats.sum())


def _choose(
    layout: Layout, rows: Samples, shifts: Samples, first: int, earliest: int = _REACH
) -> _Choice:
    """From the samples up to where the data begins, if `earliest` is the first tap in use."""
    low, count = earliest - _LEAD, _LEAD + 2 * layout.preamble_symbols - 2
    whiten, samples = _whitener(count, layout.rolloff), rows[:, first + low :][:, :count]
    kept = samples.any(axis=0, keepdims=True).T
    whiten = whiten * kept
    columns, samples = shifts[:, low + _REACH :][:, :count] @ whiten, samples @ whiten
    freedom = max(whiten.shape[1] * np.count_nonzero(kept) / count, 2.0)
    chosen, nats, noise = _least_squares(columns, samples, freedom)
    found = (chosen[nats >= min(nats[0], _PATH)] % _TAPS).min()
    if found < earliest - 1:
        return _choose(layout, rows, shifts, first, found)
    return _Choice(columns, samples, chosen, nats, noise, first)


@cache
def _whitener(count: int, rolloff: float) -> Samples:
    """[sample, dimension]. It leaves out the dimensions that the matched filter all but removes."""
    lags = np.arange(count)
    powers, vectors = np.linalg.eigh(raised_cosine((lags[:, None] - lags) / 2, rolloff))
    return (vectors[:, powers > 0.1] / np.sqrt(powers[powers > 0.1])).astype(np.complex64)


@lru_cache(8)
def _shifts(layout: Layout, station: Station, carrier: float) -> Samples:
    """[tap, sample]: the preamble through each tap, from `_REACH` samples before the first."""
    pulse, length = half_symbol_pulse(layout.rolloff), layout.preamble_symbols
    spaced = np.zeros(2 * length + 6 * _REACH, np.complex64)
    spaced[3 * _REACH :: 2][:length] = layout.preambles[station] * rotation(carrier, 0.0, length)
    shaped = np.convolve(spaced, np.r_[pulse[:0:-1], pulse].astype(np.float32), "same")
    return sliding_window_view(shaped.astype(np.complex64), 2 * (length + _REACH))[2 * _REACH :: -1]


@kernel
def _least_squares(
    columns: Samples, samples: Samples, freedom: float
) -> tuple[Integers, Reals, Reals]:
    """The columns chosen, at least one; what each explained beyond its price; each antenna's N0."""
    antennas, width = samples.shape
    basis = np.zeros((min(_MOST_TAPS, int(freedom / 4) + 1), width), np.complex64)
    matches, along = np.empty((antennas, len(columns)), np.complex64), columns[:, 0].copy()
    sizes, rest = np.empty(len(columns), np.float32), np.empty(antennas)
    prices = np.full(len(columns), _TAP_NATS + _NATS_AN_ANTENNA * (antennas - 1))
    for n in range(len(columns)):
        prices[n] += _NATS_A_TAP * abs(n % _TAPS - _REACH)
        sizes[n] = _dot(columns[n], columns[n]).real
        for antenna in range(antennas):
            matches[antenna, n] = _dot(columns[n], samples[antenna])
    for antenna in range(antennas):
        rest[antenna] = _dot(samples[antenna], samples[antenna]).real
    floor, least = NOISE_FLOOR * rest.max() + 1e-20, 0.02 * sizes.max()
    chosen, nats, count = np.empty(len(basis), np.int64), np.empty(len(basis)), 0
    used, debt, noise = 0, 0.0, rest + floor
    while count < min(len(basis), used + _PATIENCE):
        best, most = _best(matches, sizes, least, rest + floor, prices, freedom - count)
        if count and most == -np.inf:
            break
        chosen[count], nats[count], unit = best, max(most, -prices[best]), basis[count]
        unit += columns[best]
        for earlier in basis[:count]:
            unit -= earlier * _dot(earlier, unit)
        unit *= np.float32(1 / math.sqrt(_dot(unit, unit).real + 1e-20))
        for n in range(len(columns)):
            along[n] = _dot(columns[n], unit)
            sizes[n] -= along[n].real ** 2 + along[n].imag ** 2
        for antenna in range(antennas):
            part = _dot(unit, samples[antenna])
            rest[antenna] = max(rest[antenna] - part.real**2 - part.imag**2, 0.0)
            for n in range(len(columns)):
                matches[antenna, n] -= along[n] * part
        count, debt = count + 1, debt - most
        if debt < 0 or count == 1:
            used, debt, noise = count, 0.0, (rest + floor) / max(freedom - 1.5 * count, 1.0)
    return chosen[:used], nats[:used], noise


@kernel
def _best(
    matches: Samples, sizes: Floats, least: float, rest: Reals, prices: Reals, freedom: float
) -> tuple[int, float]:
    """The column that raises the likelihood most, whatever the noise, and by how much."""
    best, most = 0, -np.inf
    for n in range(len(sizes)):
        if sizes[n] > least:
            left = 1.0
            for antenna in range(len(rest)):
                explained = (matches[antenna, n].real ** 2 + matches[antenna, n].imag ** 2) / sizes[
                    n
                ]
                left *= max(1 - explained / rest[antenna], 1e-6)
            nats = -freedom * math.log(left) - prices[n]
            if nats > most:
                best, most = n, nats
    return best, most


@kernel
def _dot(a: Samples, b: Samples) -> Any:
    """Σ a* b"""
    total = np.complex64(0)
    for n in range(len(a)):
        total += a[n].conjugate() * b[n]
    return total


def _ridge(columns: Samples, samples: Samples, chosen: Integers, noise: Reals) -> np.ndarray:
    """[antenna, column], with each column's variance learnt by a step of EM."""
    gram = (columns.conj() @ columns.T).astype(np.complex128)
    matches, size = columns.conj() @ samples.T, gram.diagonal().real.max() + 1e-20
    loads = np.full(len(columns), size / _WEAK_TAP)
    loads[chosen] = 1e-3 * size
    covariance = np.linalg.inv(gram + np.diag(loads))
    snr = np.mean(np.abs(covariance @ matches) ** 2 / noise, axis=1) + covariance.diagonal().real
    return np.linalg.solve(gram + np.diag(1 / snr), matches).T
