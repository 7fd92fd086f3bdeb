"""Soft symbols for one burst: resamples at each station's instants and runs the trellis.

The metric is Ungerboeck's, which takes the matched filter's coloured noise as it is and so needs
no whitening, even at tau = 0. Each coded bit is one sign x[i] with a complex amplitude a[i], and

    N0 log P(x | y) = Σ 2 Re(a[i]* y[i]) x[i] - Σ 2 Re(a[i]* a[j]) p(t[i] - t[j]) x[i] x[j]

over the pairs j < i. The trellis takes the near pairs. The rest, and the preambles' tails, are
cancelled with the symbols' latest mean values.

Arrays are [station, step], the earlier station first. A step holds one symbol of each, less than
a symbol apart, so a station that is whole symbols late starts as many steps late.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats, Reals
from ...dsp.pulse import MAX_SPAN, pulse_span, raised_cosine
from ...proto.stream import Samples, Station
from ..burst_window import Window
from ..estimation.single_path import Channel
from ..estimation.tracking import retime
from ..layout import Layout
from ..stages import PAIR_SIGNS, ChannelEstimate
from . import ungerboeck
from .bcjr import Moments, sum_product, viterbi

_MAX_SNR = 40.0  # above this the trellis is run as if noisier, which keeps it within float64
_TRUNCATION_MATTERS = 0.02  # of the noise
_CERTAIN = 1 - 1e-13
_NUDGE = 0.05  # symbols, for a slope by differences
_NO_TAPS = np.zeros((2, 2, 0), np.float32)
_HARD_MEAN = 0.9  # what a Viterbi decision is taken to be worth


def trellis_memory(truncation: int, bits_per_symbol: int) -> int:
    return truncation * bits_per_symbol - 1


class Trellis:
    """The `Beliefs` of one burst that has one path a station, and one antenna."""

    def __init__(
        self, layout: Layout, window: Window, channel: Channel, truncation: int, hard: bool = False
    ) -> None:
        self.layout, self._hard = layout, hard
        self._window = window
        self._truncation = truncation
        self._variance = 1.0  # the data symbols' mean variance
        self._resample(channel)

    def adopt(self, channel: Channel) -> None:
        """Takes new gains and noise. The arrival times stay."""
        self.channel = channel
        for row, station in enumerate(self.stations):
            self._own(self._gains, row)[:] = channel.paths[station].gains(self.layout.burst_symbols)

    @property
    def passes(self) -> int:
        """Each pass cancels the taps beyond the trellis better."""
        channel = self.channel
        return 2 if self.truncated * channel.power > _TRUNCATION_MATTERS * channel.noise else 1

    def estimate(self, channel: Channel, stations: Sequence[Station]) -> ChannelEstimate:
        return channel.estimate(stations, self._window.scale)

    def refine(self, channel: Channel) -> None:
        """Takes new gains and noise, and refits the arrival times and clocks."""
        channel = retime(channel, self._timing_slopes(), self.layout)
        kept = {
            station: (self._own(self._means, row), self._own(self._gain_samples, row))
            for row, station in enumerate(self.stations)
        }
        self._resample(channel)
        for row, station in enumerate(self.stations):
            self._own(self._means, row)[:], self._own(self._gain_samples, row)[:] = kept[station]

    def _resample(self, channel: Channel) -> None:
        layout = self.layout
        middles: dict[Station, float] = {
            station: path.time + path.skew * layout.burst_symbols / 2
            for station, path in channel.paths.items()
        }
        self.stations: list[Station] = sorted(middles, key=middles.__getitem__)
        late, self._fraction = divmod(max(middles.values()) - min(middles.values()), 1)
        self._late = [0, int(late)]
        self.steps = layout.burst_symbols + int(late)
        shape = (len(middles), self.steps)
        self._gains, self._means, self._gain_samples = (
            np.zeros(shape, np.complex64) for _ in range(3)
        )
        self._unknown = np.zeros(shape, np.float32)
        for row, station in enumerate(self.stations):
            self._own(self._means, row)[: layout.preamble_symbols] = layout.preambles[station]
            self._own(self._unknown, row)[layout.preamble_symbols :] = 1
        self.adopt(channel)
        self._heard, self._taps, self._overlaps = self._sample(0.0)
        bits = len(layout.axes)
        self._pair_lag = (2 * int(late) + 1) * bits - 1
        # The share of the other station's power that the trellis leaves out.
        self.truncated = float(np.sum(self._taps**2) - np.sum(self._overlaps**2) / bits**2) / 2

    def _sample(self, later: float) -> tuple[Samples, Floats, Floats]:
        """What is heard `later` than each station's instants, and the other's pulses there."""
        layout = self.layout
        heard = np.zeros_like(self._means)
        for row, station in enumerate(self.stations):
            path = self.channel.paths[station]
            self._own(heard, row)[:] = self._window.symbols(
                path.time + later, layout.burst_symbols, layout.rolloff, path.skew
            )
        if len(heard) == 1:
            return heard, _NO_TAPS[0], _NO_TAPS
        reach = max(pulse_span(layout.rolloff) // 2, self._truncation // 2 + 1)
        apart = np.arange(-reach, reach + 1) + np.array([[1], [-1]]) * self._fraction - later
        taps = np.interp(apart, *_pulse(layout.rolloff)).astype(np.float32)
        rows, steps, near = _neighbours(self._truncation, len(layout.axes))
        overlaps = np.array([taps[rows, reach + steps], taps[1 - rows, reach - steps]]) * near
        return heard, taps, overlaps

    def infer(self, prior: Floats | None = None, steps: slice | None = None) -> None:
        self._prior = None if prior is None else self._usable(prior)
        self._steps = steps or slice(self.layout.preamble_symbols, self.steps)
        field, coupling = self._chain()
        if len(self.stations) == 1:
            self._moments = Moments(np.tanh(field), coupling)
        else:
            if self._prior is not None:
                self._add_prior(field, coupling, self._prior)
            self._moments = sum_product(field, coupling)
        self._variance = ungerboeck.store_means(
            self._moments.means, self.layout.axes, self._unknown, self._steps.start, self._means
        )

    def soft_bits(self) -> tuple[Floats, Floats | None]:
        if self._hard and self._prior is None:
            self._decide()
        if len(self.stations) == 1:
            return self.llr(), None
        pairs = self.pair_posteriors()
        return self.llr(), pairs if self._prior is None else pairs / self._prior

    def _usable(self, prior: Floats) -> Floats:
        """Only the marginals, if the trellis does not see the pairs."""
        prior = np.maximum(prior, np.float32(1e-6))
        if self.sees_pairs:
            return prior
        table = prior.reshape(2, 2, -1)
        return (table.sum(axis=1)[:, None] * table.sum(axis=0)).reshape(4, -1)

    def _decide(self) -> None:
        """Replaces the beliefs with the most likely sequence."""
        if len(self.stations) == 2:
            signs = viterbi(*self._chain()) * _HARD_MEAN
            lags = range(1, self._overlaps.shape[2] + 1)
            products = np.stack([signs * np.roll(signs, lag) for lag in lags], axis=1)
            self._moments, self._temperature = Moments(signs, products), 1.0

    def llr(self) -> Floats:
        """Of the XOR of the stations' coded bits, descrambled."""
        if len(self.stations) == 2:
            means = self._xor_means() * self.layout.xor_signs
        else:
            means = self._bit_means(self.stations[0]) * self.layout.signs[self.stations[0]]
        means = np.minimum(np.maximum(means, -_CERTAIN), _CERTAIN)
        ratios = ((1 + means) / (1 - means)).astype(np.float32)
        return np.log(ratios) * np.float32(self._temperature)

    def pair_posteriors(self) -> Floats:
        """P(a, b) as [2a + b, bit], for A's and B's coded bits, descrambled."""
        signs = self.layout.signs
        a, b = (self._bit_means(node) * signs[node] for node in ("A", "B"))
        return ungerboeck.pair_posteriors(a, b, self._xor_means() * self.layout.xor_signs)

    @property
    def sees_pairs(self) -> bool:
        """Whether the two bits to be XORed lie within one branch of the trellis."""
        return len(self.stations) == 2 and self._pair_lag < self._overlaps.shape[2]

    def measure(self) -> tuple[dict[Station, Samples], float]:
        """These are exact expectations under the beliefs, so fitting them is a step of EM."""
        residual, shortfall = self._measure(
            self._heard, self._taps, self._overlaps, self._gain_samples
        )
        samples: dict[Station, Samples] = {
            station: self._own(self._gain_samples, row)[: self._steps.stop - self._late[row]]
            for row, station in enumerate(self.stations)
        }
        # The second term is noisy, and cannot exceed what is unknown of the signal.
        return samples, residual + min(max(shortfall, 0), 2 * self._variance * self.channel.power)

    def _timing_slopes(self) -> dict[Station, tuple[Floats, Floats]]:
        """By symbol, Re(gain* · gain sample)'s slope with the arrival time, and |gain|².

        Both are zero outside the steps last inferred.
        """
        early, late = np.zeros_like(self._means), np.zeros_like(self._means)
        self._measure(*self._sample(-_NUDGE), early)
        self._measure(*self._sample(_NUDGE), late)
        slopes = (self._gains.conj() * (late - early)).real / np.float32(2 * _NUDGE)
        powers = np.abs(self._gains) ** 2 * (late != 0)
        return {
            station: (self._own(slopes, row), self._own(powers, row))
            for row, station in enumerate(self.stations)
        }

    def _measure(
        self, heard: Samples, taps: Floats, overlaps: Floats, samples: Samples
    ) -> tuple[float, float]:
        low, high = self._steps.start, self._steps.stop
        first = 0 if low == self.layout.preamble_symbols else low
        cleaned = self._cancel(heard, taps, first, high)
        noise = ungerboeck.measure_symbols(cleaned, heard, self._gains, self._means, first, samples)
        if len(self.stations) == 2:
            ungerboeck.remove_covariances(
                self._moments.means, self._moments.products, self._amplitudes, self.layout.axes,
                overlaps, low, samples,
            )  # fmt: skip
        return noise

    def _own(self, array: NDArray, row: int) -> NDArray:
        return array[row, self._late[row] :][: self.layout.burst_symbols]

    def _cancel(self, heard: Samples, taps: Floats, low: int, high: int) -> Samples:
        """What is heard at these steps, less the other station's expected part."""
        cleaned = heard[:, low:high].copy()
        if len(self.stations) == 2:
            ungerboeck.subtract_other(cleaned, self._gains * self._means, taps, low)
        return cleaned

    def _chain(self) -> tuple[Reals, Reals]:
        power, steps = self.channel.power, self._steps
        noise = self.channel.noise + self.truncated * self._variance * power / 2
        self._temperature = max(1.0, self.channel.peak_power / noise / _MAX_SNR)
        cleaned = self._cancel(self._heard, self._taps, steps.start, steps.stop)
        field, coupling, self._amplitudes = ungerboeck.build_chain(
            cleaned, self._gains, self._means, self._unknown, self.layout.axes, self._overlaps,
            steps.start, noise * self._temperature,
        )  # fmt: skip
        return field, coupling

    def _bits(self, values: Reals, row: int) -> Reals:
        """A view of a station's data in a value-per-sign array, as [symbol, bit]."""
        by_step = values.reshape(-1, len(self.stations), len(self.layout.axes), *values.shape[1:])
        return by_step[self._late[row] :, row][: self.layout.data_symbols]

    def _bit_means(self, station: Station) -> Reals:
        return self._bits(self._moments.means, self.stations.index(station)).ravel()

    def _xor_means(self) -> Reals:
        if self.sees_pairs:
            return self._bits(self._moments.products, 1)[..., self._pair_lag].ravel()
        return self._bit_means("A") * self._bit_means("B")

    def _add_prior(self, field: Reals, coupling: Reals, prior: Floats) -> None:
        of_a, of_b, of_xor = PAIR_SIGNS.T @ np.log(prior) / 4
        for node, lean in zip(("A", "B"), (of_a, of_b), strict=True):
            bits = self._bits(field, self.stations.index(node))
            bits += (lean * self.layout.signs[node]).reshape(bits.shape)
        if self.sees_pairs:
            pairs = self._bits(coupling, 1)[..., self._pair_lag]
            pairs += (of_xor * self.layout.xor_signs).reshape(pairs.shape)


@cache
def _pulse(rolloff: float) -> tuple[Reals, Reals]:
    """A table, between whose entries straight lines are right to 1e-6."""
    times = np.arange(-MAX_SPAN // 2 - 2, MAX_SPAN // 2 + 2, 1 / 1024)
    return times, raised_cosine(times, rolloff)


@cache
def _neighbours(truncation: int, bits: int) -> tuple[NDArray, NDArray, NDArray]:
    """For [sign of a step, lag]: its row, how many steps back the lag lies, and if they couple."""
    signs = np.arange(2 * bits)[:, None]
    rows, symbols = signs // bits, (signs - 1 - np.arange(trellis_memory(truncation, bits))) // bits
    # Both bits of a symbol reach equally far back: to the end of the L-th symbol.
    return rows, symbols // 2, (symbols % 2 != rows) & (rows - symbols < truncation)
