"""Finds narrow tones in the spectrum, follows each one's amplitude and phase, and subtracts it.

Following a tone with an LMS loop is the same as an adaptive notch, whose width is the loop's step.
The step grows while successive errors agree, so a tone with phase noise gets a wider notch.
"""

import cmath
import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import brief_kernel, inner, kernel
from ...proto.stream import Samples
from .dc import LARGEST_SAMPLE

MAX_TONES = 16
_SPECTRUM_SYMBOLS = 1024
_SEARCH_EVERY = 64  # spectra's lengths
_BLOCKS = 32  # of the loop, in a spectrum's length
_FLOOR_BINS = 64  # over which the floor beneath a tone is taken
_FOUND = 30.0  # times that floor; noise gets there in one spectrum of a million
_LOST = 0.25  # of the power that would be found
_GUARD_BINS = 3  # round each known tone
_SPIKE = 32.0  # times the mean size
_SMALLEST_STEP = 1 / 32
_JUMP = 12.0  # times its variance: an error that is a change in the tone, not noise

# Frequencies are in cycles a sample, and an amplitude is that at the next sample.
_TONE = np.dtype(
    [("frequency", "f8"), ("amplitude", "c16"), ("step", "f8"), ("error", "c16"), ("rest", "f8")]
)


class Tone(NamedTuple):
    """One that is cancelled from a search up to the next, counted at two samples a symbol."""

    start: float
    end: float
    frequency: float  # in cycles a symbol


def frequencies_at(tones: Iterable[Tone], sample: float) -> list[float]:
    """In rising order. A tone that several antennas hear counts once."""
    found = sorted(tone.frequency for tone in tones if tone.start <= sample < tone.end)
    steps = zip([-math.inf, *found], found, strict=False)
    return [each for last, each in steps if each - last > 1 / _SPECTRUM_SYMBOLS]


def spectrum_length(samples_per_symbol: float) -> int:
    return 1 << min(round(math.log2(_SPECTRUM_SYMBOLS * samples_per_symbol)), 18)


class ToneCanceller:
    """For one antenna. Its `opening` is the one given, less the tones that were found in it."""

    def __init__(self, samples_per_symbol: float, opening: Samples, start: int) -> None:
        self._rate, self._searched = samples_per_symbol, start  # the sample of the last search
        self._news: list[Tone] = []
        self._length = length = spectrum_length(samples_per_symbol)
        self._block, self._period = length // _BLOCKS, length * _SEARCH_EVERY
        self._tones = np.zeros(0, _TONE)
        self._held = self._recent = opening[:0]  # short of a block; for the next search
        self._count = 0  # since the last search
        if len(opening) >= 4 * _FLOOR_BINS:
            self._search(opening, at=0)
        self.opening = opening[: len(opening) - len(opening) % self._block].copy()
        _cancel(self.opening, self._tones.copy(), self._block)

    def news(self) -> list[Tone]:
        """What the searches have found since the last call."""
        news, self._news = self._news, []
        return news

    def remove(self, samples: Samples) -> Samples:
        """The next samples without their tones. While there are any, it gives whole blocks."""
        if not len(self._tones) and self._count + len(samples) < self._period - self._length:
            self._count += len(samples)
            return samples
        if len(self._held):
            samples = np.concatenate([self._held, samples])
        low, is_copy = 0, False
        while True:
            high = min(low + self._period - self._count, len(samples))
            if len(self._tones):
                high -= (high - low) % self._block
                samples, is_copy = samples if is_copy else samples.astype(np.complex64), True
                _cancel(samples[low:high], self._tones, self._block)
            self._count += high - low
            if (wanted := self._count + self._length - self._period) > 0:
                last = samples[max(low, high - wanted) : high]
                self._recent = np.concatenate([self._recent, last])
            if wanted < self._length:
                self._held = samples[high:]
                return samples[:high]
            self._searched += self._period
            self._search(self._recent, at=self._length)
            self._recent, self._count, low = self._recent[:0], 0, high

    def finish(self) -> Samples:
        held, self._held = self._held.astype(np.complex64), self._held[:0]
        if len(held):
            _cancel(held, self._tones, len(held))
        return held

    def _search(self, samples: Samples, at: int) -> None:
        """Takes on the tones still in `samples`, strongest first. The loop goes on from `at`."""
        low, count = _unbroken(samples)
        samples, at = samples[low : low + count].astype(np.complex64), at - low
        rest = _blank_spikes(samples.view(np.float32)) ** 2
        self._period = self._length * _SEARCH_EVERY
        for _ in range(MAX_TONES if count >= 4 * _FLOOR_BINS else 0):
            scale, windowed = _windowed(samples, _hann(count))
            spectrum = np.fft.fft(windowed).astype(np.complex64, copy=False)
            peak, floors = _strongest_line(spectrum, self._tones)
            if len(self._tones):
                bins = (self._tones["frequency"] % 1 * count).astype(int) // _FLOOR_BINS
                heights = np.abs(self._tones["amplitude"] / scale * count / 2) ** 2
                self._tones = self._tones[heights > _LOST * _FOUND * floors.take(bins, mode="clip")]
            if peak < 0 or len(self._tones) == MAX_TONES:
                break
            # For a lone tone under a Hann window, this interpolation is exact.
            below, top, above = np.abs(spectrum.take([peak - 1, peak, peak + 1], mode="wrap"))
            between = peak + 2 * float(above - below) / float(below + 2 * top + above)
            frequency = (between / count + 0.5) % 1 - 0.5
            unit = np.exp(2j * np.pi * frequency * np.arange(count))
            amplitude = np.vdot(unit, windowed) * 2 / count * scale
            samples -= amplitude * unit
            tone = frequency, amplitude * cmath.exp(2j * math.pi * frequency * at), 1 / 8, 0, rest
            self._tones = np.append(self._tones, np.array(tone, _TONE))
            self._period = 2 * self._length  # it may have hidden a neighbour
        start, end = (
            2 * self._searched / self._rate,
            2 * (self._searched + self._period) / self._rate,
        )
        frequencies = self._tones["frequency"].tolist()
        self._news += [Tone(start, end, each * self._rate) for each in frequencies]


def _unbroken(samples: Samples) -> tuple[int, int]:
    """The start and length of a long stretch with no blank, whose edges would pass for tones."""
    if not len(blanks := np.flatnonzero(np.isnan(samples))):
        return 0, len(samples)
    edges = np.r_[-1, blanks, len(samples)]
    longest = np.diff(edges).argmax()
    count = int(edges[longest + 1] - edges[longest] - 1)
    return int(edges[longest] + 1), count - count % _FLOOR_BINS


@brief_kernel
def _blank_spikes(pairs: Floats) -> float:
    """One would hide every tone. Returns the mean size of what is left."""
    limit, mean = LARGEST_SAMPLE, 0.0
    for _ in range(2):
        total = 0.0
        for n in range(len(pairs)):
            pairs[n] = pairs[n] if abs(pairs[n]) <= limit else 0
            total += abs(pairs[n])
        mean = total / max(len(pairs), 1)
        limit = _SPIKE * mean
    return mean


@cache
def _hann(count: int) -> Floats:
    return np.hanning(count + 1)[:-1].astype(np.float32)


@brief_kernel
def _windowed(samples: Samples, window: Floats) -> tuple[float, Samples]:
    """A scale, and the samples over it, so that no square overflows. Blanks and DC are left out."""
    pairs, windowed = samples.view(np.float32), np.empty_like(samples)
    out, size = windowed.view(np.float32), np.float32(1e-30)
    for n in range(len(pairs)):
        out[n] = pairs[n] if abs(pairs[n]) < LARGEST_SAMPLE else 0
        size += abs(out[n])
    scale, i, q = np.float32(1 / size), np.float32(0), np.float32(0)
    for n in range(len(window)):
        i, q = i + out[2 * n] * scale * window[n], q + out[2 * n + 1] * scale * window[n]
    i, q = i * np.float32(2 / len(window)), q * np.float32(2 / len(window))
    for n in range(len(window)):
        out[2 * n] = (out[2 * n] * scale - i) * window[n]
        out[2 * n + 1] = (out[2 * n + 1] * scale - q) * window[n]
    return float(size), windowed


@brief_kernel
def _strongest_line(spectrum: Samples, known: np.ndarray) -> tuple[int, Floats]:
    """Its bin, or -1 if none stands out; and the floor's mean power in each stretch of bins."""
    count, powers = len(spectrum), np.empty(len(spectrum), np.float32)
    for n in range(count):
        powers[n] = spectrum[n].real ** 2 + spectrum[n].imag ** 2
    floors, peak, height = np.empty(count // _FLOOR_BINS, np.float32), -1, 0.0
    for index in range(len(floors)):
        part = powers[index * _FLOOR_BINS :][:_FLOOR_BINS]
        floor = np.float32(np.inf)
        for _ in range(4):  # each mean leaves out what stood above the last
            total, below = np.float32(0), np.float32(0)
            for power in part:
                total += power if power <= 5 * floor else np.float32(0)
                below += np.float32(power <= 5 * floor)
            floor = total / below
        floors[index] = max(floor, 1e-8)  # rounding errors have lines of their own
    for index in range(len(floors)):
        # At a band's edge, the floor is that of the louder side.
        bar = _FOUND * max(floors[index - 1], floors[index], floors[(index + 1) % len(floors)])
        for n in range(index * _FLOOR_BINS, (index + 1) * _FLOOR_BINS):
            if powers[n] > max(bar, height) and _is_new_peak(powers, n, known):
                peak, height = n, powers[n]
    return peak, floors


@inner
def _is_new_peak(powers: Floats, n: int, known: np.ndarray) -> bool:
    count, nearest = len(powers), np.inf
    for tone in known:
        nearest = min(nearest, abs((n - tone.frequency * count + count / 2) % count - count / 2))
    return nearest >= _GUARD_BINS and powers[n] >= max(powers[n - 1], powers[(n + 1) % count])


@kernel
def _cancel(samples: Samples, tones: np.ndarray, block: int) -> None:
    units, rest = np.empty((len(tones), block), np.complex128), np.empty(block, np.complex128)
    for low in range(0, len(samples), block):
        part, whole = samples[low : low + block], True
        for n in range(block):
            rest[n] = part[n]
            whole &= abs(part[n].real) < LARGEST_SAMPLE and abs(part[n].imag) < LARGEST_SAMPLE
        for index, tone in enumerate(tones):
            _fill(units[index], tone.frequency)
            _subtract(rest, units[index], tone.amplitude)
        for index, tone in enumerate(tones):
            turn = cmath.exp(2j * math.pi * tone.frequency * block)
            if whole:
                _follow(tone, units[index], rest)
            tone.amplitude *= turn
            tone.error *= turn
        for n in range(block):
            part[n] = rest[n]


@inner
def _follow(tone: np.record, unit: np.ndarray, rest: np.ndarray) -> None:
    """One step of the loop. It corrects `rest` too."""
    error, power = 0j, 1e-300
    for n in range(len(rest)):
        error += rest[n] * unit[n].conjugate() / len(rest)
        power += (rest[n].real ** 2 + rest[n].imag ** 2) / len(rest)
    size = error.real**2 + error.imag**2
    power = max(power - size, 1e-6 * power)  # of all else, with one degree of freedom a symbol
    variance = power * _BLOCKS / _SPECTRUM_SYMBOLS
    # A block that is louder than those before it, as in a click, says that much less.
    tone.rest = power if tone.rest == 0 else tone.rest + (min(power, 4 * tone.rest) - tone.rest) / 8
    weight = min(2 * tone.rest / power, 1.0)
    step = max(tone.step * weight, 1 - _JUMP * variance / (size + 1e-300))
    agreement = (error * tone.error.conjugate()).real / (size + abs(tone.error) ** 2 + 1e-300)
    tone.step = min(max(tone.step * (1 + 0.1 * agreement), _SMALLEST_STEP), 1.0)
    if tone.amplitude:  # a second-order loop, critically damped while the step is small
        lead = cmath.phase(1 + error / tone.amplitude)
        tone.frequency += weight * min(tone.step, 1 / 8) ** 2 / 4 * lead / (2 * math.pi * len(rest))
    tone.amplitude += step * error
    tone.error = error
    _subtract(rest, unit, step * error)


@inner
def _fill(unit: np.ndarray, frequency: float) -> None:
    """By doubling, so that the products do not wait for each other."""
    unit[0], turn, done = 1, cmath.exp(2j * math.pi * frequency), 1
    while done < len(unit):
        for n in range(min(done, len(unit) - done)):
            unit[done + n] = unit[n] * turn
        turn, done = turn * turn, 2 * done


@inner
def _subtract(rest: np.ndarray, unit: np.ndarray, amplitude: complex) -> None:
    for n in range(len(rest)):
        rest[n] -= amplitude * unit[n]
