"""The `Model` of a burst with echoes, several antennas, erasures or uneven noise.

Each station has taps half a symbol apart, on one grid and with unit energy. Its *pulses* are those
taps through the raised cosine, and begin `lead` samples before them.
"""

from functools import cache

import numpy as np

from ...dsp.arrays import Complexes, Floats, Reals
from ...dsp.convolution import correlations, filtered
from ...dsp.jit import kernel
from ...dsp.pulse import half_symbol_pulse
from ...proto.stream import Samples
from ..burst_window import RESAMPLER_REACH, resampler
from ..stages import ChannelEstimate, Windows
from .model import Model
from .noise import local_weights, presence, residual_power, weighted

# Taps are left off each end while their energy stays under both: shares of N0, and of the whole.
_NEGLIGIBLE = (0.08, 0.005)
_TAP_VARIANCE = 0.1  # of the station's power, as a prior for the refit


class MultipathModel(Model):
    def __init__(self, windows: Windows, channel: ChannelEstimate, burst: int) -> None:
        rolloff, noises = windows.layout.rolloff, (channel.noise[burst] + 1e-300).tolist()
        rows, taps, times = (0,), channel.taps[burst], channel.time[burst]
        if len(taps) == 2:
            rows = tuple(n for n in (0, 1) if np.count_nonzero(taps[n]))
            taps, times = taps[rows[0] : rows[-1] + 1], times[rows[0] : rows[-1] + 1]
        if len(noises) > 1:
            taps = taps * np.sqrt(max(noises) / np.array(noises))[:, None]
        first, taps = _on_one_grid(times, taps, rolloff)
        low, high = _trim(taps, _NEGLIGIBLE[0] * max(noises), _NEGLIGIBLE[1])
        low = max(low - 1, 0)  # a refit may want a neighbour
        first, taps = first + low, taps[..., low : high + 1].copy()
        self._pulse = _pulse(rolloff)
        self._lead = len(self._pulse) // 2  # in steps
        reach, gains = taps.shape[2] + 2 * self._lead + 4, list(map(complex, self._take(taps)))
        super().__init__(windows, burst, rows, 0, reach, first, gains, noises)
        self._weights = self._present = presence(self._samples)
        self._sent = self._residual = self.grid.zeros

    def _take(self, taps: Complexes) -> Reals:
        self._taps, self._pulses, self._cancel, self._match, self.overlaps, sizes = _filters(
            taps, self._pulse
        )
        return sizes

    def _subtract(self, sent: Floats, low: int, high: int) -> Floats:
        """The samples, less what is sent, as far as these steps' pulses reach."""
        shift = self._lead + 1 - self._cancel.shape[2]
        return filtered(self._samples, sent, self._cancel, shift, low - self._lead, high - shift)

    def reweigh(self, sent: Floats, noise: float, known: int) -> None:
        grid, steps = self.grid, self._match.shape[2]
        residual, end = self._subtract(sent, grid.first, grid.end), grid.end + steps
        known = known if known < grid.end else end
        self._weights, even = local_weights(residual, self._present, noise, grid.first, end, known)
        self._sent, self._residual, self.shares = sent, weighted(residual, self._weights), grid.ones
        if not even:  # each symbol's share of its energy, through its taps
            profile = np.sum(np.abs(self._match.reshape(len(grid.rows), -1, 2, steps)) ** 2, axis=1)
            profile = (profile / (profile.sum(axis=(1, 2), keepdims=True) + 1e-30)).astype("c8")
            weights = np.repeat(self._weights[:, None], 2, axis=1)
            self.shares = np.sqrt(filtered(grid.zeros, weights, profile, 0, grid.first, end)[:, 0])

    def matched(self, sent: Floats, low: int, high: int) -> Floats:
        if sent is not self._sent:
            residual = self._subtract(sent, low, high)
            self._sent, self._residual = None, weighted(residual, self._weights)
        return filtered(self.grid.zeros, self._residual, self._match, 0, low, high)

    def noise(self, matched: Floats, unsure: Complexes, low: int, high: int, solved: int) -> float:
        # The residual lacks the noise that unsure symbols have absorbed.
        absorbed = _through(unsure, self._pulses, self._lead)[1] / (2 * solved * len(self._scales))
        return residual_power(self._residual, self._weights, low, high) + max(absorbed, 0.0)

    def refine(
        self, gains: Floats, sent: Floats, unsure: Complexes, noise: float, low: int, high: int
    ) -> Reals:
        """One step of EM in every tap, by ridge regression that takes the symbols to be white."""
        (rows, antennas, count), layout, low = self._taps.shape, self.grid.layout, self.grid.first
        self.reweigh(sent, noise, high)
        sent = sent.copy()
        sent[..., high:] = 0
        slopes = correlations(sent, self._residual, 0, self._match.shape[2], low, high)
        slopes = slopes.reshape(rows, antennas, 2, -1).swapaxes(2, 3).reshape(rows, antennas, -1)
        slopes = slopes[..., :count] - _through(unsure, self._pulses, self._lead)[0]
        amplitudes = (gains[..., low:high] * self.shares[:, None, low:high]).reshape(rows, 1, -1)
        energies = len(layout.axes) * amplitudes @ amplitudes.swapaxes(1, 2)
        powers, vectors = _modes(count, layout.rolloff)
        matched = (self._pulses[..., 2 * self._lead :][..., :count] * energies + slopes) @ vectors
        return self._take(matched / (powers * energies + noise / _TAP_VARIANCE) @ vectors.T)

    def estimate(self, gains: Complexes, carriers: Reals, noise: float) -> ChannelEstimate:
        taps, zeros = self._taps * np.outer(gains, self._scales)[..., None], np.zeros(len(gains))
        return self._estimate(zeros, taps, carriers, zeros, noise)


def _on_one_grid(times: Reals, taps: Complexes, rolloff: float) -> tuple[int, Complexes]:
    """The sample of the first tap, and the taps, from ones that may begin between samples."""
    if {*(2 * times).tolist()} == {first := round(2 * times.item(0))}:
        return first, taps.copy()
    first, count = int(2 * times.min()) - RESAMPLER_REACH, taps.shape[2]
    count += int(2 * times.max()) + RESAMPLER_REACH - first
    moved, delay = np.empty((*taps.shape[:2], count), np.complex128), resampler(rolloff)
    scale = np.abs(taps).max()
    for station, antenna in np.ndindex(taps.shape[:2]):
        own = (taps[station, antenna] / scale).astype(np.complex64)
        moved[station, antenna] = scale * delay(own, first - 2 * times.item(station), 1, count)
    return first, moved


@kernel
def _trim(taps: Complexes, most: float, largest_share: float) -> tuple[int, int]:
    """Zeroes each station's faint ends, as they widen the band. Returns the range still in use."""
    stations, antennas, count = taps.shape
    low, high, energies = count, 0, np.zeros(count)
    for station in range(stations):
        whole = 0.0
        for tap in range(count):
            energies[tap] = 0
            for antenna in range(antennas):
                value = taps[station, antenna, tap]
                energies[tap] += value.real**2 + value.imag**2
            whole += energies[tap]
        for step in range(-1, 2, 2):
            tap, allowance = (count - 1) * (step < 0), min(most, largest_share * whole)
            while allowance > energies[tap]:
                for antenna in range(antennas):
                    taps[station, antenna, tap] = 0
                tap, allowance = tap + step, allowance - energies[tap]
            low, high = min(low, tap), max(high, tap + 1)
    return low, high


@cache
def _pulse(rolloff: float) -> Reals:
    pulse = half_symbol_pulse(rolloff).copy()
    # Cut short, its spectrum dips below zero, and the equaliser's band would be indefinite.
    pulse[0] -= min(2 * np.fft.rfft(pulse, 4096).real.min() - pulse[0], 0)
    return pulse


@cache
def _modes(count: int, rolloff: float) -> tuple[Reals, Complexes]:
    """The taps' combinations that the pulse passes, and how well. The rest cannot be measured."""
    lags = np.abs(np.arange(count) - np.arange(count)[:, None])
    powers, vectors = np.linalg.eigh(np.append(_pulse(rolloff), 0).take(lags, mode="clip"))
    return powers[powers > 0.03], vectors[:, powers > 0.03] + 0j


@kernel
def _filters(
    given: Complexes, pulse: Reals
) -> tuple[Complexes, Complexes, Samples, Samples, Samples, Reals]:
    """Taps and pulses of unit energy; filters to cancel and to match; overlaps; the taps' size."""
    (stations, antennas, count), lead = given.shape, len(pulse) // 2 * 2
    length, steps, reach = count + 2 * lead, (count + 1) // 2, (count - 1 + lead) // 2
    taps, pulses = given.copy(), np.zeros((stations, antennas, length), np.complex128)
    cancel = np.zeros((2 * antennas, stations, steps + lead), np.complex64)
    match, sizes = np.zeros((stations, 2 * antennas, steps), np.complex64), np.empty(stations)
    for station in range(stations):
        energy = 1e-300
        for antenna in range(antennas):
            own, shaped = taps[station, antenna], pulses[station, antenna]
            for tap in range(count):
                for lag in range(1 - len(pulse), len(pulse)):
                    shaped[lead + tap + lag] += own[tap] * pulse[abs(lag)]
            for tap in range(count):
                energy += (own[tap].conjugate() * shaped[lead + tap]).real
        sizes[station] = np.sqrt(max(energy, 1e-200))
        for antenna in range(antennas):
            own, shaped = taps[station, antenna], pulses[station, antenna]
            for n in range(length):
                shaped[n] *= 1 / sizes[station]
                cancel[2 * antenna + n % 2, station, steps + lead - 1 - n // 2] = -shaped[n]
            for n in range(count):
                own[n] *= 1 / sizes[station]
                match[station, 2 * antenna + n % 2, n // 2] = own[n].conjugate()
    overlaps = np.zeros((stations, stations, 2 * reach + 1), np.complex64)
    for pair in range(stations * stations):
        own, other = divmod(pair, stations)
        for n in range(2 * reach + 1):
            summed, shift = 0j, lead - 2 * (n - reach)
            for antenna in range(antennas):
                for tap in range(max(-shift, 0), min(count, length - shift)):
                    summed += (
                        taps[own, antenna, tap].conjugate() * pulses[other, antenna, tap + shift]
                    )
            overlaps[own, other, n] = summed
    return taps, pulses, cancel, match, overlaps, sizes


@kernel
def _through(unsure: Complexes, pulses: Complexes, lead: int) -> tuple[Complexes, float]:
    """[station, antenna, tap]: the correlation of the symbols' errors with what they bring.

    Also the energy of that.
    """
    stations, antennas, length = pulses.shape
    through = np.zeros((stations, antennas, length - 4 * lead), np.complex128)
    for pair in range(stations * stations):
        own, other = divmod(pair, stations)
        for n in range(unsure.shape[2]):
            shift = 2 * (lead - n + unsure.shape[2] // 2)
            for antenna in range(antennas):
                for tap in range(max(-shift, 0), min(through.shape[2], length - shift)):
                    through[own, antenna, tap] += (
                        unsure[own, other, n] * pulses[other, antenna, tap + shift]
                    )
    energy = 0.0
    for own in range(stations):
        for antenna in range(antennas):
            for tap in range(through.shape[2]):
                pulse = pulses[own, antenna, 2 * lead + tap]
                energy += (pulse.conjugate() * through[own, antenna, tap]).real
    return through, energy
