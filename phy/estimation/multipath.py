"""Fits all the stations' impulse responses together to their preambles.

There are about as many possible taps as samples, but few are in use. So orthogonal least squares
takes taps one at a time, for as long as each explains more than noise would. Ridge regression
then fills in the weak ones between them. Antennas share which taps are in use.

The noise is whitened by a short filter, so every tap's column is a shift of its station's one
waveform. Each entry of their Gram matrix then follows from its neighbour on the diagonal, as in
the covariance method of linear prediction, and both fits work on that matrix alone.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Complexes, Floats, Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.oscillator import rotation
from ...dsp.pulse import half_symbol_pulse, raised_cosine
from ...dsp.split_complex import argmax, correlate, split
from ...dsp.vectors import FLOAT_LANES, Vector, floats, if_less, load, log, maximum, store
from ...proto.stream import Samples
from ..stages import ChannelEstimate, Windows
from ..sync.preamble_fit import NOISE_FLOOR, templates

_REACH = 26  # taps on each side of the strongest path: the default cyclic guard, and a pulse
_LAST = 2 * _REACH  # column `_COLUMNS · station + n` is for tap `_LAST - n`
_COLUMNS = 4 * FLOAT_LANES  # a station's, of which those past `_LAST` are spare
_LEAD = 6  # samples before the first path that count, as silence
_ORDER = 6  # of the whitening filter
_STOPBAND = 0.03  # it does not raise what the matched filter has put this far down
_MOST_TAPS = 28
_TAP_NATS = 4.5  # what a tap must explain, next to the strongest path
_NATS_A_TAP = 0.08  # and more for each tap further out
_NATS_AN_ANTENNA = 2.0
_SECOND_STATION = 3.0  # in nats, beyond those prices
_PATH = 7.0  # and for a tap to say where the data begins
_PATIENCE = 3  # taps that do not pay their price, in case the next make up for them
_WEAK_TAP = 0.5  # the prior variance of the others, over that of one tap's estimate
_PRICES = np.tile(_TAP_NATS + _NATS_A_TAP * abs(np.arange(_COLUMNS) - _REACH), 2).astype("f4")


class Taps(NamedTuple):
    channel: ChannelEstimate
    nats: float  # the evidence for them


class Choice(NamedTuple):
    """The taps in use."""

    nats: float  # the evidence for them
    heard: list[bool]  # [station]
    columns: list[int]
    products: Floats  # see `_products`
    noise: Reals  # [antenna]
    scale: float  # that the samples were divided by
    first: int  # the window's sample of the first possible tap


def fit_taps(window: Windows, start: ChannelEstimate) -> Taps:
    """For one burst, at the carriers of `start` and round its strongest path."""
    choice = choose_taps(window, start)
    if choice.nats == -math.inf:
        return Taps(start, choice.nats)
    taps, lag = _ridge(choice.products, np.array(choice.columns), choice.noise, choice.scale)
    clock, noise = np.zeros(start.time.shape), choice.noise[None] * choice.scale**2
    time = clock + (choice.first + lag) / 2
    return Taps(ChannelEstimate(time, taps, start.carrier, clock, noise), choice.nats)


def choose_taps(window: Windows, start: ChannelEstimate) -> Choice:
    """The first half of `fit_taps`, for a caller that wants only the evidence."""
    layout, strongest = window.layout, int(np.abs(start.taps).argmax()) // start.taps[0, 0].size
    centres = [round(2 * start.time.item(strongest))]
    if window.preamble_is_erased(0):
        # What is left of one node's preamble is as like the other's, half a sequence away.
        peak = window.peaks.item() - window.starts.item()
        step = min(layout.sequence_length, _REACH + 8)
        centres = [peak, peak - step, peak + step]
    preambles = templates(layout, window.stations).preambles
    shaped = _shaped(preambles, start.carrier[0], _whitening(layout.rolloff).pulse)
    choices = [_choose(window, shaped, centre - _REACH) for centre in centres]
    return max(choices, key=lambda each: each.nats)


def _choose(window: Windows, shaped: Floats, first: int, earliest: int = _REACH) -> Choice:
    """From the samples up to where the data begins, if `earliest` is the first tap in use."""
    whitening, stations = _whitening(window.layout.rolloff), len(window.stations)
    low = window.starts.item(0) + first + earliest - _LEAD - _ORDER
    high = low + _ORDER + _LEAD + 2 * window.layout.preamble_symbols - 2
    samples, kept, scale = _whitened(window.stream, low, high, whitening.taps)
    products, energies, count = _products(shaped, stations, earliest, samples, kept)
    freedom = max(count * whitening.freedom, 2.0)
    chosen, worth, noise = _least_squares(products, energies, freedom)
    columns, nats = chosen.tolist(), worth.tolist()
    bar, by_station, found = min(nats[0], _PATH), [0.0] * stations, earliest
    for column, each in zip(columns, nats, strict=True):
        by_station[column // _COLUMNS] += each
        if each >= bar and _LAST - column % _COLUMNS < found:
            found = _LAST - column % _COLUMNS
    if found < earliest - 1:
        return _choose(window, shaped, first, found)
    heard = [each > _SECOND_STATION for each in by_station]
    heard[columns[0] // _COLUMNS] = True
    columns = [column for column in columns if heard[column // _COLUMNS]]
    return Choice(sum(nats) if count else -math.inf, heard, columns, products, noise, scale, first)


class _Whitening(NamedTuple):
    taps: Samples
    pulse: Samples  # the raised cosine after it, with `_ORDER` more taps after its peak than before
    freedom: float  # the dimensions of noise in a sample


@cache
def _whitening(rolloff: float) -> _Whitening:
    """The prediction-error filter, at the gain that leaves N0 in each dimension of a signal."""
    lags, half = np.arange(_ORDER + 1), half_symbol_pulse(rolloff)
    covariance = raised_cosine((lags[:, None] - lags) / 2, rolloff) + _STOPBAND * np.eye(len(lags))
    taps = np.linalg.inv(covariance)[0]
    pulse = np.convolve(np.r_[half[:0:-1], half], taps)
    noise = np.convolve(pulse, taps[::-1])  # its autocorrelation
    gain = math.sqrt(noise.max() / (noise @ noise))
    return _Whitening(
        (gain * taps).astype("c8"), (gain * pulse).astype("c8"), gain**2 * noise.max()
    )


@kernel
def _shaped(preambles: Samples, carriers: Reals, pulse: Samples) -> Floats:
    """[I or Q, station and sample]: each preamble, whitened. Column n begins at its sample n."""
    (stations, length), pad = preambles.shape, len(pulse)
    pitch = FLOAT_LANES * ((_LEAD + _REACH + 2 * length + _COLUMNS) // FLOAT_LANES + 1)
    shaped = np.zeros((2, stations * pitch), np.float32)
    spikes = np.zeros((2, pitch + 2 * pad), np.float32)
    for station in range(stations):
        tone = rotation(carriers[station], 0.0, length)
        for k in range(length):
            symbol, at = preambles[station, k] * tone[k], pad + _LEAD + _LAST + 2 * k
            spikes[0, at], spikes[1, at] = symbol.real, symbol.imag
        for n in range(0, pitch, FLOAT_LANES):
            i, q = correlate(spikes[0], spikes[1], pulse, pad + n + (pad - _ORDER) // 2, -1)
            store(shaped[0], station * pitch + n, i)
            store(shaped[1], station * pitch + n, q)
    return shaped


@kernel
def _whitened(stream: Samples, low: int, high: int, taps: Samples) -> tuple[Samples, Floats, float]:
    """[antenna, sample], from `low + _ORDER` on; 0 for each that an erasure spoils, or else 1."""
    real, imag, scale = split(stream, low, high)
    width, count, run = high - low, high - low - _ORDER, 0
    kept, white = np.zeros(count, np.float32), np.zeros((2, width + FLOAT_LANES), np.float32)
    for n in range(width):
        run = run + 1 if real[n] or imag[n] or real[n + width * (len(stream) - 1)] else 0
        if run > _ORDER:
            kept[n - _ORDER] = 1
    samples = np.empty((len(stream), count), np.complex64)
    for antenna in range(len(stream)):
        for n in range(0, count, FLOAT_LANES):
            i, q = correlate(real, imag, taps, antenna * width + _ORDER + n, -1)
            store(white[0], n, i)
            store(white[1], n, q)
        for n in range(count):
            samples[antenna, n] = complex(white[0, n] * kept[n], white[1, n] * kept[n])
    return samples, kept, scale


@kernel
def _products(
    shaped: Floats, stations: int, offset: int, samples: Samples, kept: Floats
) -> tuple[Floats, Reals, int]:
    """[I or Q, row, column]: Σ row* · column, over the samples kept, which begin at `offset`.

    The rows are the columns and then the antennas. Also their energies, and the samples' count.
    """
    real, imag, pitch = shaped[0], shaped[1], shaped.shape[1] // stations
    (antennas, length), width = samples.shape, stations * _COLUMNS
    products = np.empty((2, width + antennas, width), np.float32)
    out_i, out_q = products[0], products[1]
    own, energies = np.empty(length, np.complex64), np.zeros(antennas)
    for row in range(stations + antennas):  # each station's first column, and the antennas
        target = row * _COLUMNS if row < stations else width + row - stations
        for n in range(length):
            if row < stations:
                at = row * pitch + offset + n
                own[n] = complex(real[at] * kept[n], imag[at] * kept[n])
            else:
                own[n] = samples[row - stations, n]
                energies[row - stations] += own[n].real ** 2 + own[n].imag ** 2
        for n in range(0, width, FLOAT_LANES):
            i, q = correlate(real, imag, own, n // _COLUMNS * pitch + n % _COLUMNS + offset, 1)
            store(out_i, target * width + n, i)
            store(out_q, target * width + n, q)

    # A step down the diagonal drops the first product of each run of samples, and adds the next.
    edges, count, runs = np.empty(length + 2, np.int64), 0, 0
    for n in range(length + 1):
        if (n < length and kept[n] > 0) != (runs % 2 == 1):
            edges[runs], count, runs = offset + n, count + (n if runs % 2 else -n), runs + 1
    for column in range(_LAST):
        for station in range(stations):
            row = station * _COLUMNS + column
            for n in range(0, width, FLOAT_LANES):
                i, q = load(out_i, row * width + n), load(out_q, row * width + n)
                for run in range(0, runs, 2):
                    mine, theirs = station * pitch + column, n // _COLUMNS * pitch + n % _COLUMNS
                    i0, q0 = _product(real, imag, edges[run] + mine, edges[run] + theirs)
                    i1, q1 = _product(real, imag, edges[run + 1] + mine, edges[run + 1] + theirs)
                    i, q = i + (i1 - i0), q + (q1 - q0)
                store(out_i, (row + 1) * width + n + 1, i)
                store(out_q, (row + 1) * width + n + 1, q)
            for n in range(0, width, _COLUMNS):
                out_i[row + 1, n], out_q[row + 1, n] = out_i[n, row + 1], -out_q[n, row + 1]
    return products, energies, count


@inner
def _product(real: Floats, imag: Floats, one: int, many: int) -> tuple[Vector, Vector]:
    """Of one sample's conjugate and a vector of them."""
    a, b = floats(real[one]), floats(imag[one])
    i, q = load(real, many), load(imag, many)
    return a * i + b * q, a * q - b * i


@inner
def _eliminate(
    matrix: Floats, factor: Floats, weights: Samples, pivot: int, added: float, low: int, high: int
) -> float:
    """One step of Cholesky's method, on columns `low` to `high`. Arrays are [I or Q, row, column].

    The `factor` has as many rows so far as there are `weights`, which are scratch. It gets the
    `pivot` row, with `added` on its diagonal, less what those explain, times the scale returned.
    """
    count, width, size = len(weights), factor.shape[2], matrix[0, pivot, pivot]
    for k in range(count):
        i, q = factor[0, k, pivot], factor[1, k, pivot]
        weights[k], size = complex(i, q), size - i * i - q * q
    scale = 1 / math.sqrt(max(size, 0.0) + added + 1e-20)
    for n in range(low, high, FLOAT_LANES):
        i, q = correlate(factor[0], factor[1], weights, n, width)
        store(
            factor[0], count * width + n, (load(matrix[0], pivot * width + n) - i) * floats(scale)
        )
        store(
            factor[1], count * width + n, (load(matrix[1], pivot * width + n) - q) * floats(scale)
        )
    return scale


@kernel
def _least_squares(
    products: Floats, energies: Reals, freedom: float
) -> tuple[Integers, Reals, Reals]:
    """The columns chosen, at least one; what each explained beyond its price; each antenna's N0."""
    antennas, width = len(energies), products.shape[2]
    most = min(_MOST_TAPS, int(freedom / 4) + 1)
    factor, weights = np.empty((2, most, width), np.float32), np.empty(most, np.complex64)
    # Of what the chosen leave of each column: its products with the antennas, and its energy.
    matches, sizes = np.empty((2, antennas, width), np.float32), np.zeros(width, np.float32)
    rest, noise, floor = np.empty(antennas), np.empty(antennas), 1e-20
    for antenna in range(antennas):
        rest[antenna], floor = energies[antenna], max(floor, NOISE_FLOOR * energies[antenna])
        for n in range(0, width, FLOAT_LANES):
            for part in range(2):
                at = antenna * width + n
                store(matches[part], at, load(products[part], width * width + at))
    for n in range(width):
        sizes[n] = products[0, n, n] if n % _COLUMNS <= _LAST else 0
    least = floats(0.02 * sizes[argmax(sizes, 0, width)] + 1e-20)
    chosen, nats, scores = np.empty(most, np.int64), np.empty(most), np.empty(width, np.float32)
    count, used, debt, price = 0, 0, 0.0, _NATS_AN_ANTENNA * (antennas - 1)
    while count < min(most, used + _PATIENCE):
        for n in range(0, width, FLOAT_LANES):  # the rise in likelihood, whatever the noise
            left, size = floats(1), maximum(load(sizes, n), least)
            for antenna in range(antennas):
                i, q = load(matches[0], antenna * width + n), load(matches[1], antenna * width + n)
                explained = (i * i + q * q) * floats(1 / (rest[antenna] + floor)) / size
                left *= maximum(floats(1) - explained, floats(1e-6))
            score = floats(count - freedom) * log(left) - load(_PRICES, n) - floats(price)
            store(scores, n, if_less(least, size, score, floats(-np.inf)))
        best = argmax(scores, 0, width)
        if count and scores[best] == -np.inf:
            break
        chosen[count], nats[count] = best, max(scores[best], -_PRICES[best] - price)
        scale = _eliminate(products, factor, weights[:count], best, 0.0, 0, width)
        for antenna in range(antennas):
            a, b = matches[0, antenna, best] * scale, matches[1, antenna, best] * scale
            rest[antenna] = max(rest[antenna] - a * a - b * b, 0.0)
            for n in range(0, width, FLOAT_LANES):
                i, q = load(factor[0], count * width + n), load(factor[1], count * width + n)
                at = antenna * width + n
                store(matches[0], at, load(matches[0], at) - floats(a) * i + floats(b) * q)
                store(matches[1], at, load(matches[1], at) - floats(a) * q - floats(b) * i)
                if not antenna:
                    store(sizes, n, load(sizes, n) - i * i - q * q)
        count, debt = count + 1, debt - scores[best]
        if debt < 0 or count == 1:
            used, debt = count, 0.0
            for antenna in range(antennas):
                noise[antenna] = (rest[antenna] + floor) / max(freedom - 1.5 * count, 1.0)
    return chosen[:used], nats[:used], noise


@kernel
def _ridge(products: Floats, chosen: Integers, noise: Reals, scale: float) -> tuple[Complexes, int]:
    """The taps round those `chosen`, with variances learnt by a step of EM; and the first's lag."""
    antennas, columns = len(noise), products.shape[2]
    low, high, first, last = _LAST, 0, 1, 0
    for column in chosen:
        station, n = column // _COLUMNS, column % _COLUMNS
        low, high = min(low, max(n - 2, 0)), max(high, min(n + 2, _LAST))
        first, last = min(first, station), max(last, station)
    span = high + 1 - low
    count = (last + 1 - first) * span
    # Eliminating [Gram + loads | matches | 1] leaves the inverse of its factor in place of the 1.
    unit, places = count + antennas, np.empty(count, np.int64)
    width = FLOAT_LANES * ((unit + count) // FLOAT_LANES + 2)
    system, factor = (
        np.zeros((2, count, width), np.float32),
        np.zeros((2, count, width), np.float32),
    )
    loads, weights, size = np.empty(count), np.empty(count, np.complex64), 1e-20
    for j in range(count):
        places[j] = (first + j // span) * _COLUMNS + low + j % span
    for j in range(count):
        row = places[j]
        for k in range(j - j % span, count, span):  # what the last vector overruns is set below
            for n in range(0, span, FLOAT_LANES):
                at = row * columns + places[k] + n
                store(system[0], j * width + k + n, load(products[0], at))
                store(system[1], j * width + k + n, load(products[1], at))
        store(system[0], j * width + count, floats(0))
        store(system[1], j * width + count, floats(0))
        for k in range(antennas):
            system[0, j, count + k] = products[0, columns + k, row]
            system[1, j, count + k] = -products[1, columns + k, row]
        system[0, j, unit + j], size = 1, max(size, system[0, j, j])
    for j in range(count):
        loads[j] = size / _WEAK_TAP
    for column in chosen:
        loads[(column // _COLUMNS - first) * span + column % _COLUMNS - low] = 1e-3 * size

    taps = np.zeros((1, columns // _COLUMNS, antennas, span), np.complex128)
    solved, snr = np.empty((2, width), np.float32), np.zeros(width, np.float32)
    for step in range(2):
        for j in range(count):
            _eliminate(system, factor, weights[:j], j, loads[j], j & -FLOAT_LANES, unit + j + 1)
            for n in range(0, j + 1 if step == 0 else 0, FLOAT_LANES):  # the estimates' variances
                i, q = load(factor[0], j * width + unit + n), load(factor[1], j * width + unit + n)
                store(snr, n, load(snr, n) + i * i + q * q)
        for antenna in range(antennas):
            for j in range(count):
                weights[j] = complex(factor[0, j, count + antenna], factor[1, j, count + antenna])
            for n in range(0, count, FLOAT_LANES):
                i, q = correlate(factor[0], factor[1], weights, unit + n, width)
                store(solved[0], n, i)
                store(solved[1], n, q)
            for j in range(count):
                tap = complex(solved[0, j], -solved[1, j])
                snr[j] += (tap.real**2 + tap.imag**2) / (antennas * noise[antenna])
                taps[0, places[j] // _COLUMNS, antenna, high - places[j] % _COLUMNS] = tap * scale
                loads[j] = 1 / (snr[j] + 1e-20)
    return taps, _LAST - high
