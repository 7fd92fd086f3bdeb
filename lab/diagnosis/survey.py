"""Levels and spectra of a stream of any length, in bounded memory.

Powers are relative to a sample of size 1, and frequencies are in cycles a sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.arrays import Reals
from ...proto.stream import Samples

_BLOCK = 1 << 16  # samples that are judged together
_MOST_ROWS = 1024  # of the waterfall
_ROW_BINS = 256
_SPIKE = 30  # times the size that 99% of a block stays under
_MOST_SPIKES = 16  # in a block; more are a signal
_FLOOR_BINS = 33  # whose median is the floor beneath a tone
_LOBE = 2  # bins on each side of a tone's peak, under a Hann window
_SURE = 8  # standard deviations, which noise does not reach


class Tone(NamedTuple):
    frequency: float
    power: float


class Band(NamedTuple):
    """For a raised cosine, `width` is within 20% of the symbol rate."""

    centre: float
    width: float
    contrast: float  # its density over that of the rest


def decibels(power: float) -> float:
    return 10 * math.log10(max(power, 1e-99))


class Survey:
    """`add` samples, then `finish`. Spikes and samples that are no numbers are only counted."""

    def __init__(self, samples_per_symbol: float) -> None:
        self._bins = min(max(1 << math.ceil(math.log2(64 * samples_per_symbol)), 1024), 1 << 14)
        self._held: list[Samples] = []
        self._held_count = 0
        self.count = self.invalid = self.spikes = self.clipped = 0
        self.peak = self._energy = self._frame_powers = self._frame_squares = 0.0
        self._sum, self._spectrum, self._frames = 0j, np.zeros(self._bins), 0
        self._rows, self.row_samples = np.zeros((_MOST_ROWS, _ROW_BINS)), _ROW_BINS

    @property
    def power(self) -> float:
        return self._energy / max(self.count, 1)

    @property
    def dc(self) -> complex:
        return self._sum / max(self.count, 1)

    @property
    def clipped_share(self) -> float:
        """Of the values of I and Q."""
        return self.clipped / max(2 * self.count, 1)

    @property
    def spectrum(self) -> Reals:
        """The power in each bin, from -1/2 up. DC is left out."""
        return np.fft.fftshift(self._spectrum) / max(self._frames, 1)

    @property
    def waterfall(self) -> Reals:
        """[row, bin], as `spectrum`."""
        return np.fft.fftshift(self._rows[: self.count // self.row_samples], axes=1)

    def add(self, samples: Samples) -> None:
        self._held.append(samples)
        self._held_count += len(samples)
        if self._held_count >= _BLOCK:
            held, self._held_count = np.concatenate(self._held), self._held_count % _BLOCK
            whole = len(held) - self._held_count
            for block in held[:whole].reshape(-1, _BLOCK):
                self._take(block)
            self._held = [held[whole:]]

    def finish(self) -> "Survey":
        if self._held_count:
            self._take(np.concatenate(self._held))
        self._held, self._held_count = [], 0
        return self

    def tones(self) -> list[Tone]:
        """The strongest first."""
        spectrum, floor = self.spectrum, self._floor()
        is_peak = spectrum == _around(spectrum, 4 * _LOBE + 1).max(axis=1)
        bar = max(4, 1 + _SURE / math.sqrt(self._averages()) + 16 / self._averages())
        tones = []
        for peak in np.flatnonzero(is_peak & (spectrum > bar * floor + 1e-7 * spectrum.max())):
            lobe = np.arange(peak - _LOBE, peak + _LOBE + 1)
            excess = np.maximum(spectrum.take(lobe, mode="wrap") - floor[peak], 0)
            place = float(np.average(lobe, weights=excess))
            tones.append(Tone(place / self._bins - 0.5, float(excess.sum())))
        return sorted(tones, key=lambda tone: -tone.power)

    def bands(self, most: int) -> list[Band]:
        """Each is the flat band that best fits what the tones and the earlier bands leave."""
        density, bands, bins = self._floor(), [], self._bins
        widths = np.unique(np.geomspace(4, 0.95 * bins, 200).astype(int))[:, None]
        while len(bands) < most and density.any():
            sums = np.cumsum(np.r_[0, density, density] - density.mean())
            excess = sums[np.arange(bins) + widths] - sums[:bins]
            fits = excess / np.sqrt(widths * (1 - widths / bins))
            row, low = map(int, np.unravel_index(np.argmax(fits), fits.shape))
            width = int(widths[row, 0])
            inside, outside = np.split(np.roll(density, -low), [width])
            # Neighbouring bins are correlated, and a median is noisier than a mean: hence the 2.
            deviation = 2 * outside.mean() / math.sqrt(self._averages())
            contrast = float(inside.mean() / max(outside.mean(), 1e-12 * inside.mean()))
            if fits[row, low] <= _SURE * deviation or contrast < 1.1:
                break
            bands.append(Band(((low + (width - 1) / 2) / bins) % 1 - 0.5, width / bins, contrast))
            density[np.arange(low - width // 2, low + width * 3 // 2) % bins] = np.median(outside)
        return bands

    def _floor(self) -> Reals:
        return np.median(_around(self.spectrum, _FLOOR_BINS), axis=1)

    def _averages(self) -> float:
        """How many frames the spectrum is worth, which is fewer if some are loud."""
        return self._frame_powers**2 / self._frame_squares if self._frame_squares else 1

    def _take(self, block: Samples) -> None:
        with np.errstate(invalid="ignore"):
            samples = block.astype(complex)
        is_invalid = ~np.isfinite(samples)
        samples[is_invalid] = 0
        sizes = np.abs(samples)
        is_spike = sizes > _SPIKE * np.quantile(sizes, 0.99)
        self.invalid += int(is_invalid.sum())
        self.peak = max(self.peak, float(sizes.max()))
        if is_spike.sum() <= _MOST_SPIKES:
            self.spikes += int(is_spike.sum())
            samples[is_spike] = 0
        parts = samples.view(float)
        self.clipped += _piled_up(parts) + _piled_up(-parts)
        self._energy += float(parts @ parts)
        self._sum += complex(samples.sum())

        samples -= samples.mean()
        spectra = _spectra(samples, self._bins)
        powers = spectra.sum(axis=1)
        self._spectrum += spectra.sum(axis=0)
        self._frames += len(spectra)
        self._frame_powers += float(powers.sum())
        self._frame_squares += float(powers @ powers)
        self._add_rows(_spectra(samples, _ROW_BINS))
        self.count += len(samples)

    def _add_rows(self, spectra: Reals) -> None:
        while self.count + _ROW_BINS * len(spectra) > _MOST_ROWS * self.row_samples:
            halved = (self._rows[::2] + self._rows[1::2]) / 2
            self._rows, self.row_samples = np.r_[halved, 0 * halved], 2 * self.row_samples
        rows = (self.count + _ROW_BINS * np.arange(len(spectra))) // self.row_samples
        np.add.at(self._rows, rows, spectra * (_ROW_BINS / self.row_samples))


def _spectra(samples: np.ndarray, bins: int) -> Reals:
    """[frame, bin], scaled so that a frame's bins add up to its power."""
    window = np.hanning(bins + 1)[:-1]
    frames = samples[: len(samples) - len(samples) % bins].reshape(-1, bins)
    return np.abs(np.fft.fft(frames * window)) ** 2 / (bins * (window @ window))


def _around(values: Reals, count: int) -> Reals:
    """[place, neighbour], round the circle."""
    return sliding_window_view(np.pad(values, count // 2, mode="wrap"), count)


def _piled_up(parts: Reals) -> int:
    """How many have the highest value, if that is far more than have the next highest.

    So it finds the rail at any scale, such as that of 12 bits in a float.
    """
    top = parts.max()
    rest = parts[parts < top]
    count = len(parts) - len(rest)
    if count < 8 or top <= 0 or not len(rest):
        return 0
    next_count = np.count_nonzero(rest == rest.max())
    return count if count > next_count + 6 * math.sqrt(next_count) and rest.max() > 0 else 0
