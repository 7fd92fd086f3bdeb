"""The equaliser that refits the channel to its own soft symbols, and trades them with a decoder.

A preamble measures a carrier to about 1e-3 cycles a symbol, and a burst needs 3e-5. So the
receiver either remembers the carrier, or acquires it over a window that grows from the preamble.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.pulse import pulse_span
from ..estimation.responses import MultipathModel
from ..estimation.single_path import SinglePathModel
from ..estimation.tracking import KNOT_SYMBOLS, Freedom
from ..stages import ChannelEstimate, SoftBits, Windows
from .beliefs import Beliefs

_MOST_LEFT_OUT = 0.6  # of the noise. A trellis that ignores more does worse than the MMSE.
_STEADY_CLOCK = 700  # symbols, over which no clock drifts enough to matter
_FOLLOWED = 1.2  # in radians, times the levels on an axis: what whole-burst refits can pull in
_GROWTH = 1.5
# In symbols, the longest step and the stretch refitted. Phase noise rules out predicting further.
_STEPS, _QAM_STEPS = (256, 512), (96, 288)


@dataclass(frozen=True)
class Turbo:
    """By a trellis for BPSK or QPSK on one path a station, and else by MMSE, unless `method` says.

    `freedom` says what it may refit. If it `acquires`, it first follows the carriers from the
    preamble on.
    """

    truncation: int
    viterbi: bool = False
    freedom: Freedom | None = None
    method: Literal["trellis", "mmse"] | None = None
    acquires: bool = False

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if self.method == "trellis" and not channel.is_single_path:
            return None
        each = [
            _Burst(self._beliefs(windows, channel, n), self).soft_bits()
            for n in range(len(windows))
        ]
        if len(each) == 1:
            return each[0]
        pairs = [soft.pairs for soft in each if soft.pairs is not None]
        llr = np.concatenate([soft.llr for soft in each])
        return SoftBits(llr, np.concatenate(pairs) if len(pairs) == len(each) else None)

    def _beliefs(self, windows: Windows, channel: ChannelEstimate, burst: int) -> Beliefs:
        layout = windows.layout
        if self.method == "mmse" or not channel.is_single_path:
            return Beliefs(
                MultipathModel(windows, channel, burst), channel.carrier[burst].tolist(), None
            )
        if len(layout.levels) == 2:
            # On the ladder, the trellis keeps its number of states from rung to rung.
            truncation = max(self.truncation // (layout.bits_per_symbol if layout.form else 1), 2)
            trellis = _on_one_path(windows, channel, burst, truncation)
            if self.viterbi or not self.freedom or trellis.left_out < _MOST_LEFT_OUT:
                return trellis
        return _on_one_path(windows, channel, burst, None)


class OnePass:
    """The shortest trellis, once, and a refit: for good QPSK bursts, as `MaxLog` is for BPSK."""

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if not channel.is_single_path:
            return None
        llrs, channels = [], []
        for burst in range(len(windows)):
            beliefs = _on_one_path(windows, channel, burst, 2)
            beliefs.infer()
            llrs.append(beliefs.soft_bits()[0])
            beliefs.refit(Freedom.CARRIER)
            channels.append(beliefs.estimate())
        return SoftBits(np.concatenate(llrs), channel=ChannelEstimate.joined(channels))


def _on_one_path(
    windows: Windows, channel: ChannelEstimate, burst: int, truncation: int | None
) -> Beliefs:
    reach = truncation and max(pulse_span(windows.layout.rolloff) // 2, truncation // 2 + 1)
    model = SinglePathModel(windows, channel, burst, reach)
    return Beliefs(model, channel.carrier[burst].tolist(), truncation)


class _Burst:
    """The `Feedback` for one burst."""

    def __init__(self, beliefs: Beliefs, turbo: Turbo) -> None:
        self._beliefs, self._freedom, self._viterbi = beliefs, turbo.freedom, turbo.viterbi
        self._anchors, self._rounds = beliefs.carriers.copy(), 0
        # The ladder's first attempt follows some wander, so only more than that counts as drift.
        self._tolerance = _FOLLOWED / len(beliefs.layout.levels) if beliefs.layout.form else 0.0
        self.drifting = False
        if turbo.acquires:
            self._acquire()
        beliefs.infer()
        self._passes_left = beliefs.passes - 1
        if not turbo.freedom:
            self.finish()

    def soft_bits(self) -> SoftBits:
        return SoftBits(*self._beliefs.soft_bits(self._viterbi), feedback=self)

    def finish(self) -> SoftBits | None:
        if not self._passes_left:
            return None
        self._passes_left = 0
        self._beliefs.infer()
        return self.soft_bits()

    def iterate(self, prior: Floats | None) -> SoftBits | None:
        """A refit to the last beliefs, and then new ones. Every second is of all the model."""
        if self._freedom:
            self._refit(self._freedom)
            if self._rounds and self._beliefs.is_hopeless:
                return None
        self._beliefs.infer(None if prior is None else prior[0])
        self._rounds, self._passes_left = self._rounds + 1, 0
        return self.soft_bits()

    def channel(self) -> ChannelEstimate:
        if self._freedom and not self._rounds:
            self._refit(self._freedom)
        if self._tolerance:
            self.drifting = self._beliefs.strays(self._anchors, self._tolerance / 3)
        return self._beliefs.estimate()

    def measure(self, prior: Floats | None) -> ChannelEstimate:
        beliefs = self._beliefs
        if self._freedom:
            beliefs.conclude(None if prior is None else prior[0])
            strays = not self._tolerance or beliefs.strays(self._anchors, self._tolerance)
            self.drifting = beliefs.refit(Freedom.CARRIER) and strays
        return beliefs.estimate()

    def _refit(self, freedom: Freedom) -> None:
        drifting = self._beliefs.refit(freedom, fully=self._rounds % 2 == 0)
        if self._rounds < 2 and freedom is not Freedom.WANDER:  # later, the code's help sways it
            self.drifting = drifting

    def _acquire(self) -> None:
        """Extends the preambles' fit over the data, a little further at each step."""
        beliefs, retimed = self._beliefs, 0
        first = high = beliefs.layout.preamble_symbols
        step, span = _QAM_STEPS if len(beliefs.layout.levels) > 2 else _STEPS
        while high < beliefs.steps:
            high = min(round(high * _GROWTH), high + step, beliefs.steps)
            steps = slice(max(first, high - span), high)
            freedom = Freedom.WANDER if high > 8 * KNOT_SYMBOLS else Freedom.CARRIER
            due = retimed + _STEADY_CLOCK < high < beliefs.steps - span
            for fully in (False, due):
                beliefs.infer(steps=steps)
                beliefs.refit(freedom, fully, self._anchors)
            retimed = high if due else retimed
