"""The BCJR equaliser for one path a station, which refits the channel to its own soft symbols.

A preamble measures a carrier to about 1e-3 cycles a symbol, and a burst needs 3e-5. So the
receiver either remembers the carrier, or acquires it over a window that grows from the preamble.
"""

from dataclasses import dataclass

import numpy as np

from ...dsp.arrays import Floats
from ..estimation.single_path import KNOT_SYMBOLS, Channel
from ..estimation.tracking import Freedom, refit, retime
from ..stages import ChannelEstimate, SoftBits, Windows
from .beliefs import Beliefs

_TRUNCATION_MATTERS = 0.02  # of the noise
_STEADY_CLOCK = 700  # symbols, over which no clock drifts enough to matter
_GROWTH = 1.5
_LONGEST_STEP = 256  # symbols; phase noise rules out predicting much further


@dataclass(frozen=True)
class Trellis:
    """`freedom` says what it may refit. With `Freedom.WANDER` it acquires the carriers first."""

    truncation: int
    viterbi: bool = False
    freedom: Freedom | None = None

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if not channel.is_single_path:
            return None
        each = [_Burst(self, windows, channel, n).soft_bits() for n in range(len(windows))]
        if len(each) == 1:
            return each[0]
        pairs = [soft.pairs for soft in each if soft.pairs is not None]
        llr = np.concatenate([soft.llr for soft in each])
        return SoftBits(llr, np.concatenate(pairs) if len(pairs) == len(each) else None)


class _Burst:
    """The `Feedback` for one burst."""

    def __init__(self, stage: Trellis, windows: Windows, channel: ChannelEstimate, n: int) -> None:
        window = windows.normalised(n)
        self._stage, self._stations, self._scale = stage, windows.stations, window.scale
        paths = Channel.of(channel, n, windows.stations, window.scale)
        self._beliefs = beliefs = Beliefs(windows.layout, window, paths, stage.truncation)
        self._turbo_rounds = 0
        self.drifting = False
        if stage.freedom is Freedom.WANDER:
            self._acquire()
        # Each pass cancels the taps beyond the trellis better.
        paths = beliefs.channel
        matters = beliefs.truncated * paths.power > _TRUNCATION_MATTERS * paths.noise
        for _ in range(2 if matters else 1):
            beliefs.infer()

    def soft_bits(self) -> SoftBits:
        beliefs = self._beliefs
        if self._stage.viterbi:
            beliefs.decide()
        pairs = beliefs.pair_posteriors()[None] if len(beliefs.stations) == 2 else None
        channel = beliefs.channel.estimate(self._stations, self._scale)
        return SoftBits(beliefs.llr()[None], pairs, channel, self)

    def iterate(self, prior: Floats | None) -> SoftBits:
        beliefs, freedom = self._beliefs, self._stage.freedom
        if prior is None:
            for timing in (False, True) if freedom else ():
                self.drifting = self._refit(freedom, timing) and freedom is Freedom.GAIN
                beliefs.infer()
            return self.soft_bits()
        prior = self._usable(prior)
        beliefs.infer(prior)
        soft = SoftBits(beliefs.llr()[None], (beliefs.pair_posteriors() / prior)[None], None, self)
        if freedom:
            self._refit(freedom, timing=self._turbo_rounds % 2 == 1)
        self._turbo_rounds += 1
        return soft

    def measure(self, prior: Floats | None) -> ChannelEstimate:
        if self._stage.freedom:
            if prior is not None or self._turbo_rounds:
                self._beliefs.infer(None if prior is None else self._usable(prior))
            fit = refit(self._beliefs.channel, *self._beliefs.measure(), Freedom.CARRIER)
            self.drifting = fit.drifting
            return fit.channel.estimate(self._stations, self._scale)
        return self._beliefs.channel.estimate(self._stations, self._scale)

    def _refit(self, freedom: Freedom | None, timing: bool, anchor: Channel | None = None) -> bool:
        """Returns whether the gains drift."""
        assert freedom
        beliefs = self._beliefs
        fit = refit(beliefs.channel, *beliefs.measure(), freedom, anchor)
        if timing:
            beliefs.retime(retime(fit.channel, beliefs.timing_slopes(), beliefs.layout))
        else:
            beliefs.adopt(fit.channel)
        return fit.drifting

    def _acquire(self) -> None:
        """Extends the preambles' fit over the data, a little further at each step."""
        beliefs, anchor, retimed = self._beliefs, self._beliefs.channel, 0
        first = high = beliefs.layout.preamble_symbols
        while high < beliefs.steps:
            high = min(round(high * _GROWTH), high + _LONGEST_STEP, beliefs.steps)
            steps = slice(max(first, high - 2 * _LONGEST_STEP), high)
            freedom = Freedom.WANDER if high > 8 * KNOT_SYMBOLS else Freedom.CARRIER
            due = retimed + _STEADY_CLOCK < high < beliefs.steps - 2 * _LONGEST_STEP
            for timing in (False, due):
                beliefs.infer(steps=steps)
                self._refit(freedom, timing, anchor)
            retimed = high if due else retimed

    def _usable(self, prior: Floats) -> Floats:
        """What the trellis can take of it: only the marginals, if it does not see the pairs."""
        prior = np.maximum(prior[0], np.float32(1e-6))
        if self._beliefs.sees_pairs:
            return prior
        table = prior.reshape(2, 2, -1)
        return (table.sum(axis=1)[:, None] * table.sum(axis=0)).reshape(4, -1)
