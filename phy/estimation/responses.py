"""One burst's impulse responses, on one grid of half symbols, and how its symbols overlap."""

from functools import cache
from typing import Self

import numpy as np

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.pulse import half_symbol_pulse
from ...dsp.vectors import FLOAT_LANES
from ..burst_window import RESAMPLER_REACH, resampler
from ..layout import Layout

_NEGLIGIBLE = np.array([1e-4, 3e-3])  # of the strongest tap's power: always, and never


class Responses:
    """`taps` [station, antenna, tap] have unit energy for each station, and `sizes` is what it was.

    Tap 0 lies at sample `first` of the window. The `pulses` that they give begin `lead` earlier.
    """

    def __init__(self, layout: Layout, first: int, taps: Complexes) -> None:
        self._layout, self.first = layout, first
        stations, antennas, count = taps.shape
        shaping = _shaping(count, layout.rolloff)
        self.lead = lead = (shaping.shape[1] - count) // 2
        pulses = taps @ shaping
        energies = np.sum(taps.conj() * pulses[..., lead:][..., :count], axis=(1, 2)).real
        self.sizes: Reals = np.sqrt(np.maximum(energies, 1e-24))
        self.taps, self.pulses = (each / self.sizes[:, None, None] for each in (taps, pulses))

        self.symbols = (count - 1 + lead) // 2  # the furthest apart that two symbols overlap
        self.reach = (self.symbols + 1) * stations * len(layout.axes) - 1  # in signs
        rows, columns = _neighbours(stations, len(layout.axes), count, lead, self.reach)
        # [sign of a step, offset, tap, antenna]: the pulse of the sign at that offset, at our taps.
        self._others = np.dstack([self.pulses, np.zeros((stations, antennas))])[rows, :, columns]
        own = self.taps.conj().repeat(len(layout.axes), axis=0).swapaxes(1, 2)
        overlaps = (self._others.reshape(*rows.shape[:2], -1) @ own.reshape(len(own), -1, 1))[
            ..., 0
        ]
        self.overlaps: Floats = np.array([overlaps.real, overlaps.imag], np.float32)

    @classmethod
    def at(cls, layout: Layout, times: Reals, taps: Complexes, noise: float = 0.0) -> Self:
        """For taps that begin at these times, which may lie between samples.

        Taps far under `noise` are left off the ends, as each one widens the equaliser's band.
        """
        if np.all(2 * times == round(2 * times[0])):
            return cls(layout, round(2 * times[0]), taps)
        first, count = int(2 * times.min()) - RESAMPLER_REACH, taps.shape[2]
        count += int(2 * times.max()) + RESAMPLER_REACH - first
        moved, delay = np.empty((*taps.shape[:2], count), np.complex128), resampler(layout.rolloff)
        for station, antenna in np.ndindex(taps.shape[:2]):
            own = taps[station, antenna].astype(np.complex64)
            moved[station, antenna] = delay(own, first - 2 * float(times[station]), 1, count)
        powers = np.max(np.abs(moved) ** 2, axis=(0, 1))
        low, high = np.flatnonzero(powers >= np.clip(noise / 30, *_NEGLIGIBLE * powers.max()))[
            [0, -1]
        ].tolist()
        return cls(layout, first + low, moved[..., low : high + 1])

    def energy(self, unsure: Floats) -> float:
        """What symbols with these covariances, summed by offset, put in the samples."""
        pulses = self.pulses[..., self.lead :][..., : self.taps.shape[2]]
        return max(float(np.vdot(pulses, self._through(unsure)).real), 0.0)

    def _through(self, unsure: Floats) -> Complexes:
        """[station, antenna, tap]: the correlation of those symbols with what they put there."""
        stations, antennas, count = self.taps.shape
        others = self._others.reshape(stations, -1, count * antennas)
        summed = (unsure[0] + 1j * unsure[1]).reshape(stations, 1, -1) @ others
        return summed.reshape(stations, count, antennas).swapaxes(1, 2)

    def refitted(self, slopes: Complexes, unsure: Floats, energies: Reals, load: float) -> Self:
        """One step of EM, by ridge regression, which takes the stations' symbols to be white.

        `slopes` correlates the residual with the symbols' means, and `unsure` sums their
        covariances by offset. `energies` is each station's, over the burst.
        """
        count, slopes = self.taps.shape[2], slopes - self._through(unsure)
        powers, vectors = _modes(count, self._layout.rolloff)
        energies = energies[:, None, None]
        matched = (self.pulses[..., self.lead :][..., :count] * energies + slopes) @ vectors
        return type(self)(
            self._layout, self.first, matched / (powers * energies + load) @ vectors.T
        )


@cache
def _shaping(count: int, rolloff: float) -> Reals:
    """[tap, sample]"""
    pulse = half_symbol_pulse(rolloff).copy()
    # Cut short, its spectrum dips below zero, and the equaliser's band would be indefinite.
    pulse[0] -= min(2 * np.fft.rfft(pulse, 4096).real.min() - pulse[0], 0)
    lags = np.arange(count + 2 * len(pulse) - 2) - np.arange(count)[:, None] - len(pulse) + 1
    return np.append(pulse, 0).take(np.abs(lags), mode="clip")


@cache
def _modes(count: int, rolloff: float) -> tuple[Reals, Reals]:
    """The taps' combinations that the pulse passes, and how well. The rest cannot be measured."""
    lead = len(half_symbol_pulse(rolloff)) - 1
    powers, vectors = np.linalg.eigh(_shaping(count, rolloff)[:, lead:][:, :count])
    return powers[powers > 0.03], vectors[:, powers > 0.03]


@cache
def _neighbours(
    stations: int, bits: int, count: int, lead: int, reach: int
) -> tuple[np.ndarray, ...]:
    """For [sign of a step, offset, tap]: whose pulse, and which sample of it, or -1 for none."""
    width, period = (reach // FLOAT_LANES + 1) * FLOAT_LANES, stations * bits
    steps, signs = np.divmod(np.arange(period)[:, None] + np.arange(-width, width), period)
    columns = lead + np.arange(count) - 2 * steps[..., None]
    inside = (columns >= 0) & (columns < count + 2 * lead)
    return signs[..., None] // bits, np.where(inside, columns, -1)
