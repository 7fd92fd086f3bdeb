"""Fits all the stations' impulse responses together to their preambles.

There are about as many possible taps as samples, but few are in use. So orthogonal least squares
takes taps one at a time, for as long as each explains more than noise would. Ridge regression
then fills in the weak ones between them. Antennas share which taps are in use.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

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


def fit_taps(window: Windows, start: ChannelEstimate) -> Taps:
    """For one burst, at the carriers of `start` and round its strongest path."""
    strongest, length = (
        np.abs(start.taps[0]).max(axis=(1, 2)).argmax(),
        window.layout.sequence_length,
    )
    centres = [round(2 * start.time[0, strongest])]
    if window.is_erased(0, -length // 2, window.layout.preamble_symbols + length // 2):
        # What is left of one node's preamble is as like the other's, half a sequence away.
        peak, step = int(window.peaks[0] - window.starts[0]), min(length, _REACH + _LEAD)
        centres = [peak, peak - step, peak + step]
    return max((_fit_round(window, start, centre) for centre in centres), key=lambda fit: fit.nats)


def _fit_round(window: Windows, start: ChannelEstimate, centre: int) -> Taps:
    layout, heard, first = window.layout, window.normalised(0), centre - _REACH
    count, earliest = _LEAD + 2 * layout.preamble_symbols - 2, _REACH
    whiten = _whitener(count, layout.rolloff)
    shifts = [
        _shifts(layout, *each) for each in zip(window.stations, start.carrier[0], strict=True)
    ]
    distances = np.tile(np.abs(np.arange(-_REACH, _REACH + 1)), len(shifts))
    prices = _TAP_NATS + _NATS_A_TAP * distances + _NATS_AN_ANTENNA * (len(heard.rows) - 1)
    for _ in range(3):  # the samples that count end where the first path's data begins
        low = earliest - _LEAD
        samples = heard.rows[:, max(first + low, 0) :][:, :count]
        kept = samples.any(axis=0)
        columns = np.concatenate([each[:, low + _REACH :][:, :count] for each in shifts]) * kept
        columns, samples = columns @ whiten, samples @ whiten
        freedom = max(whiten.shape[1] * np.count_nonzero(kept) / count, 2.0)
        chosen, nats, noise = _choose(columns, samples, prices, freedom)
        paths = chosen[nats >= min(nats[0], _PATH)] % (2 * _REACH + 1)
        if earliest - 1 <= paths.min():
            break
        earliest = paths.min()

    stations, lags = np.divmod(chosen, 2 * _REACH + 1)
    present = np.bincount(stations, nats, len(shifts)) > _SECOND_STATION
    present[stations[0]] = True
    chosen, lags = chosen[present[stations]], lags[present[stations]]
    low, high = max(lags.min() - 2, 0), min(lags.max() + 3, 2 * _REACH + 1)
    span = (np.flatnonzero(present)[:, None] * (2 * _REACH + 1) + np.arange(low, high)).ravel()
    values = _ridge(columns[span], samples, np.searchsorted(span, chosen), noise)
    taps = np.zeros((len(shifts), len(samples), high - low), np.complex128)
    taps[present] = values.reshape(len(samples), -1, high - low).swapaxes(0, 1) * heard.scale
    time, noises = np.full_like(start.time, (first + low) / 2), noise[None] * heard.scale**2
    return Taps(ChannelEstimate(time, taps[None], start.carrier, 0 * time, noises), nats.sum())


@cache
def _whitener(count: int, rolloff: float) -> Samples:
    """[sample, dimension]. It leaves out the dimensions that the matched filter all but removes."""
    lags = np.arange(count)
    powers, vectors = np.linalg.eigh(raised_cosine((lags[:, None] - lags) / 2, rolloff))
    return (vectors / np.sqrt(np.abs(powers)))[:, powers > 0.1].astype(np.complex64)


@lru_cache(8)
def _shifts(layout: Layout, station: Station, carrier: float) -> Samples:
    """[tap, sample]: the preamble through each tap, from `_REACH` samples before the first."""
    pulse, length = half_symbol_pulse(layout.rolloff), layout.preamble_symbols
    spaced = np.zeros(2 * length + 6 * _REACH, np.complex64)
    spaced[3 * _REACH :: 2][:length] = layout.preambles[station] * rotation(carrier, 0.0, length)
    shaped = np.convolve(spaced, np.r_[pulse[:0:-1], pulse].astype(np.float32), "same")
    return sliding_window_view(shaped, 2 * length + 2 * _REACH)[2 * _REACH :: -1]


@kernel
def _choose(
    columns: Samples, samples: Samples, prices: Reals, freedom: float
) -> tuple[Integers, Reals, Reals]:
    """The columns chosen, at least one; what each explained beyond its price; each antenna's N0."""
    antennas, width = samples.shape
    basis = np.zeros((min(_MOST_TAPS, int(freedom / 4) + 1), width), np.complex64)
    matches, along = np.empty((antennas, len(columns)), np.complex64), columns[:, 0].copy()
    sizes, rest = np.empty(len(columns), np.float32), np.empty(antennas)
    for n in range(len(columns)):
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
def _dot(a: Samples, b: Samples) -> complex:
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
