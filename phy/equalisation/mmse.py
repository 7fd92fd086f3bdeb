"""Soft symbols for one burst with echoes, several antennas, erasures or uneven noise.

Each of a symbol's axes is one real unknown, which makes the equaliser widely linear. If each had a
Gaussian prior, the posterior would be that of a banded linear system: the MMSE equaliser with soft
cancellation. Expectation propagation chooses those priors, so that the posterior's means and
variances agree with the constellation's. As in `trellis`, the metric is Ungerboeck's.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...dsp import banded
from ...dsp.arrays import Floats, Reals
from ...dsp.polyphase import zero_padded
from ...proto.stream import Samples, Station
from ..burst_window import Window
from ..estimation.noise import local_weights
from ..estimation.responses import Responses
from ..estimation.single_path import Channel, Path
from ..layout import Layout
from ..stages import PAIR_SIGNS, ChannelEstimate
from . import convolution, expectation

_MAX_SNR = 1000.0  # above this it is run as if noisier, which keeps it within float32
_NO_LLRS = np.zeros((0, 0, 0, 0))
_TAP_VARIANCE = 0.1  # of the station's power, as a prior for the refit


class Mmse:
    """The `Beliefs`, for a batch of one. A path's gain scales all its station's taps."""

    passes = 2

    def __init__(
        self, layout: Layout, window: Window, estimate: ChannelEstimate, stations: Sequence[Station]
    ) -> None:
        self.layout, self.steps, heard = layout, layout.burst_symbols, estimate.heard[0]
        self._stations: list[Station] = [
            station for station, on in zip(stations, heard, strict=True) if on
        ]
        noise = float(estimate.noise.max()) / window.scale**2
        self._preamble_noise = noise
        self._scales = np.sqrt(estimate.noise[0] / noise)  # so that all antennas have that noise
        taps = estimate.taps[0, heard] / self._scales[:, None]
        self._responses = responses = Responses.at(layout, estimate.time[0, heard], taps, noise)

        low, count = responses.first - responses.lead, self.steps + responses.pulses.shape[2] // 2
        rows = np.array([zero_padded(row, low, low + 2 * count) for row in window.rows])
        rows *= (window.scale / self._scales[:, None]).astype(np.float32)
        self._samples = rows.reshape(len(rows), count, 2).swapaxes(1, 2).copy()
        self._present = self._samples.any(axis=0).astype(np.float32)

        shape = len(self._stations), self.steps
        self._means, self._gain_samples = np.zeros(shape, "c8"), np.zeros(shape, "c8")
        self._means[:, : layout.preamble_symbols] = [layout.preambles[s] for s in self._stations]
        self._signs = np.zeros((self.steps, shape[0], len(layout.axes)), expectation.SIGN)
        self._signs["site_precision"] = 1
        self._centres = np.zeros(self._signs.shape)  # of the Gaussian posterior
        self._no_leans = np.zeros((self.steps, 3, *layout.order.shape[1:]))
        self._steps = slice(layout.preamble_symbols, layout.preamble_symbols)
        columns = responses.sizes.tolist(), estimate.carrier[0, heard].tolist()
        paths = (Path(0.0, gain, carrier) for gain, carrier in zip(*columns, strict=True))
        self.adopt(Channel(dict(zip(self._stations, paths, strict=True)), noise))

    def estimate(self, channel: Channel, stations: Sequence[Station]) -> ChannelEstimate:
        scalar, responses = channel.estimate(stations, 1.0), self._responses
        taps = np.zeros((1, len(stations), *responses.taps.shape[1:]), np.complex128)
        taps[scalar.heard] = responses.taps * self._scales[:, None]
        time, noise = scalar.time + responses.first / 2, scalar.noise * self._scales**2
        return replace(scalar, time=time, taps=taps * scalar.taps, noise=noise)

    def adopt(self, channel: Channel) -> None:
        self.channel, responses = channel, self._responses
        self._gains = np.array([channel.paths[s].gains(self.steps) for s in self._stations])
        self._weights = self._present
        self._update_residual()
        known = self._present.shape[1] if self._steps.stop == self.steps else self._steps.stop
        self._weights = local_weights(self._residual, self._present, channel.noise, known)
        self._shares = np.ones((len(self._stations), self.steps), np.float32)
        if self._weights.min() < 1:  # each symbol's share of its amplitude, through its taps
            self._residual *= self._weights
            profile = np.sum(np.abs(responses.taps) ** 2, axis=1, keepdims=True) + 0j
            profile /= profile.sum(axis=2, keepdims=True) + 1e-300
            weights = self._weights[None].astype(np.complex64)
            shares = convolution.match(weights, profile, responses.lead, 0, self.steps)
            self._shares = np.sqrt(shares.real)

    def refine(self, channel: Channel) -> None:
        """Refits every tap."""
        self.adopt(channel)
        old, high = self._responses, self._steps.stop
        sent = (self._gains * self._means)[:, :high].copy()
        slopes = convolution.correlate(self._residual, sent, old.lead, old.taps.shape[2])
        energies = np.sum(np.abs(self._gains * self._shares)[:, :high] ** 2, axis=1)
        load = channel.noise / _TAP_VARIANCE
        self._responses = new = old.refitted(slopes, self._covariances()[1], energies, load)
        sizes = zip(channel.paths.items(), new.sizes.tolist(), strict=True)
        paths: dict[Station, Path] = {
            station: replace(path, gain=path.gain * size) for (station, path), size in sizes
        }
        self.adopt(Channel(paths, channel.noise))

    def infer(self, prior: Floats | None = None, steps: slice | None = None) -> None:
        layout, responses = self.layout, self._responses
        self._steps = steps or slice(layout.preamble_symbols, self.steps)
        # The symbols that follow overlap these, so they are solved for too.
        low, high = self._steps.start, min(self._steps.stop + responses.symbols, self.steps)
        self._solved = solved = slice(low, high)
        signs, self._leans = self._signs[solved], self._leans_of(prior)
        expectation.update_sites(signs, self._posterior(), layout.levels.max())

        # The unknown is the step from the last means, which the residual has taken out.
        gain = np.float32(2 / max(self.channel.noise, self.channel.peak_power / _MAX_SNR))
        means, loads = self._centres[solved], signs["site_precision"]
        matched = convolution.match(self._residual, responses.taps, responses.lead, low, high)
        matched *= gain * self._gains[:, solved].conj()
        right = (
            (matched.T[..., None] * layout.axes.conj()).real + signs["site_field"] - loads * means
        )
        band = expectation.gram(self._amplitudes().ravel(), gain * responses.overlaps)
        step, self._inverse = banded.solve(
            band, loads.astype("f4").ravel(), right.astype("f4").ravel(), responses.reach
        )
        means += step.reshape(means.shape)
        expectation.update_cavities(signs, means, self._inverse)
        self._means[:, solved] = (
            (means.astype("f4").reshape(-1, len(layout.axes)) @ layout.axes)
            .reshape(len(means), -1)
            .T
        )
        self._update_residual()

    def soft_bits(self) -> tuple[Floats, Floats | None]:
        layout, signs = self.layout, self._signs[self.layout.preamble_symbols :]
        if len(layout.levels) == 2:
            halves, couplings = signs["pair_field"], signs["coupling"][:, 0].ravel()
        else:
            llr = np.empty((*signs.shape, layout.order.shape[2]))
            self._posterior(llr)
            halves, couplings = llr / 2, 0.0
        fields = np.empty((len(self._stations), layout.code.n))
        for row, station in enumerate(self._stations):
            fields[row, layout.order.ravel()] = halves[:, row].ravel()
            fields[row] *= layout.signs[station]
        if len(fields) == 1:
            return (2 * fields[0]).astype(np.float32), None
        fields = [*fields, -couplings * layout.xor_signs]
        logs = (PAIR_SIGNS @ fields).astype(np.float32)
        pairs = np.exp(np.maximum(logs - logs.max(axis=0), np.float32(-30)))
        return np.log((pairs[0] + pairs[3]) / (pairs[1] + pairs[2])), pairs / pairs.sum(axis=0)

    def measure(self) -> tuple[dict[Station, Samples], float]:
        responses, layout, high = self._responses, self.layout, self._steps.stop
        low = 0 if self._steps.start == layout.preamble_symbols else self._steps.start
        matched = convolution.match(self._residual, responses.taps, responses.lead, low, high)
        gains, (unsure, by_offset) = self._gains[:, low:high], self._covariances()
        self._gain_samples[:, low:high] = gains + self._means[:, low:high].conj() * matched
        unsure = unsure.reshape(-1, len(gains), len(layout.axes)).sum(axis=2).T
        unsure = unsure[:, : high - self._steps.start]
        self._gain_samples[:, self._steps] -= unsure / self._gains[:, self._steps].conj()
        if len(layout.levels) > 2 and high - self._steps.start < layout.data_symbols:
            # With QAM so unsure, a step of EM goes under half the way, too slow for acquisition.
            self._gain_samples[:, self._steps] += (self._gain_samples - self._gains)[:, self._steps]

        # The residual lacks the noise that unsure symbols have absorbed.
        usual = (self._weights[:, low:high] == 1).astype(np.float32)
        residual = np.sum(np.abs(self._residual[..., low:high]) ** 2 * usual) / (usual.sum() + 1)
        absorbed = responses.energy(by_offset) / 2 / (high - low)
        samples = dict(zip(self._stations, self._gain_samples[:, :high], strict=True))
        noise = float(residual + absorbed) / len(self._samples)
        # Without the code's help, QAM's nearest point is often not the one sent, and hides noise.
        unaided = len(layout.levels) > 2 and self._leans is self._no_leans
        return samples, max(noise, self._preamble_noise) if unaided else noise

    def _update_residual(self) -> None:
        rest = convolution.subtract(
            self._samples, self._responses.pulses, self._gains * self._means
        )
        self._residual = rest * self._weights

    def _amplitudes(self) -> Samples:
        """Of each sign last solved for, as [symbol, station, bit]."""
        return (self._gains * self._shares)[:, self._solved].T[..., None] * self.layout.axes

    def _covariances(self) -> tuple[Samples, Floats]:
        amplitudes = self._amplitudes().ravel()
        return expectation.covariances(amplitudes, self._responses.overlaps, self._inverse)

    def _posterior(self, llr: Reals = _NO_LLRS) -> Reals:
        signs, leans, levels = (
            self._signs[self._solved],
            self._leans[self._solved],
            self.layout.levels,
        )
        if len(levels) == 2:
            return expectation.sign_moments(signs, leans)
        return expectation.level_moments(signs, leans, levels, llr)

    def _leans_of(self, prior: Floats | None) -> np.ndarray:
        if prior is None:
            return self._no_leans
        layout, leans = self.layout, self._no_leans.copy()
        pairs = np.maximum(prior, np.float32(1e-6))
        if len(layout.levels) > 2:  # only the marginals, as each station is taken alone
            table = pairs.reshape(2, 2, -1)
            pairs = (table.sum(axis=1)[:, None] * table.sum(axis=0)).reshape(4, -1)
        halves = PAIR_SIGNS.T @ np.log(pairs) / 4
        halves *= [layout.signs["A"], layout.signs["B"], layout.xor_signs]
        leans[layout.preamble_symbols :] = halves[:, layout.order].swapaxes(0, 1)
        return leans
