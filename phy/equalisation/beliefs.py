"""What is known of one burst's symbols, kept while its channel is refitted to them."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ...dsp.arrays import Floats, Integers, Reals
from ..estimation import tracking
from ..estimation.model import Grid, Model
from ..estimation.tracking import DRIFTING, KNOT_SYMBOLS, Freedom
from ..stages import ChannelEstimate, descramblers
from ..sync.preamble_fit import NOISE_FLOOR
from . import expectation, leans, trellis, ungerboeck

# Above this it is run as if noisier, which keeps it within float32. QAM needs a lower limit, as the
# model is no better than that at the edges of the band.
_MAX_SNR = (1000.0, 500.0)
_TRUNCATION_MATTERS = 0.02  # of the noise
_LEFT_OUT = 0.4  # of a site's least precision: what the MMSE's band may ignore on each side
# Overlapping QAM symbols soon get too sure of each other. So sites keep this much of their last
# values, without the code's help and with it, and the noise is taken to be a little louder.
_DAMPING, _QAM_CAUTION = (0.78, 0.35), 0.78
_IN_DOUBT = 0.3  # the symbols' variance, over the noise
_SHANNON_GAP = 1.2  # none of our codes comes nearer to the bound
_DIVERGED = 1e9
_HARD_SCALE = 1000.0  # the sum-product of so sharp a metric is Viterbi's maximum
_HARD_LEAN = 1.5  # what such a decision is taken to be worth


class _Known:
    """What all bursts on one grid share."""

    def __init__(self, grid: Grid) -> None:
        layout, self._grid = grid.layout, grid
        self.preambles = grid.zeros.copy()
        for planes, start, row in zip(self.preambles, grid.starts, grid.rows, strict=True):
            symbols = layout.preambles[grid.stations[row]] * math.sqrt(len(layout.axes))
            planes[:, start : start + len(symbols)] = symbols.real, symbols.imag
        terms = [(grid.data + n * grid.late, 1 + row) for n, row in enumerate(grid.rows)]
        places = np.array(terms + [(grid.data + grid.late, 3)] * (len(terms) - 1))
        self.bits = places, layout.order, descramblers(layout, grid.stations)  # as `leans` needs
        self.no_leans = np.zeros((3, layout.order[0].size, grid.width), np.float32)
        self.levels = layout.levels.astype(np.float32)
        self.all_data = self.data_within(grid.data, grid.end)

    def data_within(self, low: int, high: int) -> Integers:
        """[row, first step or one past the last]"""
        layout, starts = self._grid.layout, self._grid.starts.tolist()
        first, end = layout.preamble_symbols, layout.burst_symbols
        return np.array([(max(n + first, low), min(n + end, high)) for n in starts])


_known = lru_cache(16)(_Known)


class Beliefs:
    """By a trellis of `truncation` symbols, or with None by expectation propagation.

    Means are in the units of the constellation's levels, and gains have the rest of the scale.
    """

    def __init__(self, model: Model, carriers: list[float], truncation: int | None) -> None:
        self._model, self._truncation, self._grid = model, truncation, model.grid
        grid, self._known = model.grid, _known(model.grid)
        self.layout, self.steps = grid.layout, grid.end - grid.first
        self._rows, self._axes = len(grid.rows), len(grid.layout.axes)
        self._is_qam = len(grid.layout.levels) > 2
        self._gains = np.array([gain / math.sqrt(self._axes) for gain in model.gains], complex)
        self.carriers = np.array([carriers[row] for row in grid.rows])
        self._wander = np.zeros((self._rows, -(-self.steps // KNOT_SYMBOLS)), np.complex128)
        self._means, self._gain_samples = self._known.preambles.copy(), grid.zeros.copy()
        if not truncation:
            shape = expectation.PARTS, self._rows, self._axes, grid.width
            self._cavities = np.zeros(shape, np.float32)
        self._low = self._high = grid.data
        self._noise = max(model.noise_found, NOISE_FLOOR)
        self._follow_gains()
        self._choose_span()
        self._weighed = False

    @property
    def left_out(self) -> float:
        """The interference from beyond the span, over the noise."""
        return self._beyond * max(1 - self._noise, 0) / self._noise

    @property
    def passes(self) -> int:
        """How often to `infer` at first. Each pass cancels better what lies beyond the span."""
        again = self.left_out > _TRUNCATION_MATTERS if self._truncation else self._span > 0
        return 2 if again else 1

    @property
    def is_hopeless(self) -> bool:
        """Whether no station is strong enough for its code, even alone."""
        return self._axes * self._peak < _SHANNON_GAP * self.layout.least_esn0 * self._noise

    def strays(self, carriers: Reals, tolerance: float) -> bool:
        """Whether the gains leave these carriers' turn by more, in radians or nepers."""
        if self.carriers.tolist() == carriers.tolist():  # there has been no refit
            return False
        knots = np.arange(self._wander.shape[1]) * (2j * math.pi * KNOT_SYMBOLS)
        path = self._wander + np.outer(self.carriers - carriers, knots)
        return bool(np.abs(path - path[:, :1]).max() > tolerance)

    def infer(self, prior: Floats | None = None, steps: slice | None = None) -> None:
        """Over `steps`, or all the data. `prior` [2a + b, bit] is what the code knows."""
        grid, known = self._grid, self._known
        if not self._weighed:
            self._model.reweigh(self._sent, self._noise, self._high)
        self._low, self._high, self._end = grid.data, grid.end, grid.end
        self._bounds, self._weighed = known.all_data, True
        if steps:
            self._low, self._high = grid.first + steps.start, grid.first + steps.stop
            # The symbols that follow overlap these, so they are inferred too.
            self._end = min(self._high + self._span // self._rows + 1, grid.end)
            self._bounds = known.data_within(self._low, self._end)
        self._take(prior)
        if self._truncation:
            self._found, self._pulls, self._unsure = trellis.infer(self._means, *self._metric())
        else:
            overlap = self._is_qam and self._span > 0
            damping = _DAMPING[prior is not None] * overlap
            metric = self._metric(_QAM_CAUTION if overlap else 1.0)
            self._pulls, self._unsure = expectation.infer(
                self._cavities, known.levels, damping, self._means, *metric
            )
            if not abs(self._unsure.sum()) < _DIVERGED:  # the band was indefinite after all
                self._means[:], self._cavities[:] = known.preambles, 0
                self._pulls[:], self._unsure[:] = 0, 0
        self._sent, self._residual = tracking.product(self._planes, self._means), None

    def conclude(self, prior: Floats | None) -> None:
        """As a last `infer`, for a refit. It is quick if few overlapping symbols are in doubt."""
        if self._truncation:
            return
        self._take(prior)
        means, levels = self._means.copy(), self._known.levels
        pulls, sums = expectation.decide(
            self._cavities, self._leans, levels, self._late, self._bounds, self._planes, means
        )
        if self._span and sum(sums.tolist()) > _IN_DOUBT * self._noise * self.steps:
            return self.infer(prior)
        self._means, self._pulls, self._unsure = means, pulls, np.zeros_like(self._unsure)
        for row, summed in enumerate(sums.tolist()):
            self._unsure[row, row, self._unsure.shape[2] // 2] = summed
        self._sent, self._residual = tracking.product(self._planes, means), None

    def soft_bits(self, hard: bool = False) -> tuple[Floats, Floats | None]:
        """`llr` and `pairs` for a batch of one, without the prior. `hard` asks for Viterbi's."""
        if not self._truncation:
            found = expectation.extrinsic(
                self._cavities, self._leans, self._known.levels, self._late, self._bounds
            )
        elif hard and self._leans is self._known.no_leans and self._rows == 2:
            found = np.zeros_like(self._leans)
            trellis.infer(means := self._means.copy(), *self._metric(_HARD_SCALE))
            found[:2] = np.sign(means[:, : self._axes]) * _HARD_LEAN
        else:
            found = self._found
        llr, pairs = leans.soft_bits(found, *self._known.bits)
        return llr, pairs if self._rows == 2 else None

    def refit(self, freedom: Freedom, fully: bool = False, anchors: Reals | None = None) -> bool:
        """One M-step in the gains and the noise, and `fully` in the rest of the model.

        Carriers are held near `anchors`, if given. Returns whether the gains drift.
        """
        grid, model, high = self._grid, self._model, self._high
        low = grid.first if self._low == grid.data else self._low
        matched = self._matched(low, high)
        # With QAM so unsure, a step of EM goes under half the way, too slow for acquisition.
        stride = 2 if self._is_qam and high - self._low < self.layout.data_symbols else 1
        tracking.measure_gains(
            matched, self._planes, self._sent, self._pulls, low, high, stride / self._axes,
            self._gain_samples,
        )  # fmt: skip
        noise = model.noise(matched, self._unsure, low, high, self._end - self._low)
        # Without the code's help, QAM's nearest point is often not the one sent, and hides noise.
        unaided = self._is_qam and self._leans is self._known.no_leans
        self._noise = noise = max(noise, model.noise_found * unaided, NOISE_FLOOR)
        drift = tracking.refit(
            self._gain_samples, self._planes, grid.starts, self.layout.burst_symbols, high,
            noise / self._axes, freedom.value, self.carriers if anchors is None else anchors,
            self._gains, self.carriers, self._wander,
        )  # fmt: skip
        self._follow_gains()
        if fully:
            sizes = model.refine(self._planes, self._sent, self._unsure, noise, low, high)
            if sizes is not None:
                self._gains *= sizes
                self._follow_gains()
        if fully or not self._truncation:  # the MMSE's band must stay positive definite
            self._choose_span()
        self._weighed = False
        return drift > DRIFTING

    def estimate(self) -> ChannelEstimate:
        return self._model.estimate(
            self._gains * complex(math.sqrt(self._axes)), self.carriers, self._noise
        )

    def _take(self, prior: Floats | None) -> None:
        self._leans = self._known.no_leans
        if prior is not None:
            prior, paired = np.ascontiguousarray(prior, np.float32), self._late >= 0
            self._leans = leans.from_prior(prior, *self._known.bits, paired, self._grid.width)

    def _metric(self, sharpness: float = 1.0) -> tuple[Any, ...]:
        """The arguments that both equalisers end with."""
        # What is left out counts as noise even once it is cancelled, or its errors feed themselves.
        model, noise = self._model, self._noise * (1 + self.left_out)
        return (
            self._matched(self._low, self._end), self._planes, model.shares, model.overlaps,
            self._bounds, 2 * sharpness / max(noise, self._least_noise), self._span, self._run_up,
            self._late, self._leans,
        )  # fmt: skip

    def _choose_span(self) -> None:
        rows, late, noise = self._rows, self._grid.late, max(self._noise, self._least_noise)
        paired = rows == 2 and not self._is_qam
        if self._truncation:
            most = self._truncation - 1 if rows == 2 else 2 - self._axes
            limits = min(2 * late + 1, most), most, math.inf, _TRUNCATION_MATTERS / 2 * noise
        else:
            limits = int(paired), self._grid.width, _LEFT_OUT * noise / 2, math.inf
        self._span, self._beyond = ungerboeck.choose_span(
            self._model.overlaps, self._gains, *limits
        )
        self._run_up = (trellis if self._truncation else expectation).run_up(self._span, rows)
        # The two bits to be XORed may lie too far apart for the span. Each is then taken alone.
        self._late = late if paired and 2 * late < self._span else -1

    def _follow_gains(self) -> None:
        grid = self._grid
        self._planes, self._peak = tracking.gain_planes(
            self._gains, self.carriers, self._wander, grid.starts, self.layout.burst_symbols,
            grid.width,
        )  # fmt: skip
        self._least_noise = self._rows * self._axes * self._peak / _MAX_SNR[self._is_qam]
        self._sent, self._residual = tracking.product(self._planes, self._means), None

    def _matched(self, low: int, high: int) -> Floats:
        if self._residual is None or low < self._residual[0] or high > self._residual[1]:
            self._residual = low, high, self._model.matched(self._sent, low, high)
        return self._residual[2]
