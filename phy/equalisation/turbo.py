"""The equaliser that refits the channel to its own soft symbols, and trades them with a decoder.

A preamble measures a carrier to about 1e-3 cycles a symbol, and a burst needs 3e-5. So the
receiver either remembers the carrier, or acquires it over a window that grows from the preamble.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from ...dsp.arrays import Floats
from ...proto.stream import Samples, Station
from ..estimation.single_path import KNOT_SYMBOLS, Channel
from ..estimation.tracking import Freedom, refit
from ..layout import Layout
from ..stages import ChannelEstimate, SoftBits, Windows
from .mmse import Mmse
from .trellis import Trellis

_STEADY_CLOCK = 700  # symbols, over which no clock drifts enough to matter
_GROWTH = 1.5
# In symbols, the longest step and the stretch refitted. Phase noise rules out predicting further.
_STEPS, _QAM_STEPS = (256, 512), (96, 288)


class Beliefs(Protocol):
    """What is known of one burst's symbols, kept while `channel` is refined."""

    layout: Layout
    channel: Channel
    steps: int  # symbols, from the first station's first to the last station's last

    @property
    def passes(self) -> int:
        """How often to `infer` at first."""
        ...

    def infer(self, prior: Floats | None = None, steps: slice | None = None) -> None:
        """Over `steps`, or all the data. `prior` [2a + b, bit] is what the code knows."""

    def soft_bits(self) -> tuple[Floats, Floats | None]:
        """One burst's `llr` and `pairs`, as `SoftBits` has them. The pairs leave out the prior."""
        ...

    def measure(self) -> tuple[dict[Station, Samples], float]:
        """Each station's gain as each of its symbols so far tells it, and the noise."""
        ...

    def adopt(self, channel: Channel) -> None:
        """Takes new gains and noise."""

    def refine(self, channel: Channel) -> None:
        """Does so, and refits the rest of its model. Call `infer` before reading anything."""

    def estimate(self, channel: Channel, stations: Sequence[Station]) -> ChannelEstimate: ...


@dataclass(frozen=True)
class Turbo:
    """By a trellis for BPSK or QPSK on one path a station, and else by MMSE, unless `method` says.

    `freedom` says what it may refit. With `Freedom.WANDER` it acquires the carriers first.
    """

    truncation: int
    viterbi: bool = False
    freedom: Freedom | None = None
    method: Literal["trellis", "mmse"] | None = None

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if self.method == "trellis" and not channel.is_single_path:
            return None
        each = [
            _Burst(self._beliefs(windows, channel, n), windows.stations, self.freedom).soft_bits()
            for n in range(len(windows))
        ]
        if len(each) == 1:
            return each[0]
        pairs = [soft.pairs for soft in each if soft.pairs is not None]
        llr = np.concatenate([soft.llr for soft in each])
        return SoftBits(llr, np.concatenate(pairs) if len(pairs) == len(each) else None)

    def _beliefs(self, windows: Windows, channel: ChannelEstimate, burst: int) -> Beliefs:
        layout, window = windows.layout, windows.normalised(burst)
        if self.method == "mmse" or not channel.is_single_path or len(layout.levels) > 2:
            return Mmse(layout, window, channel[burst : burst + 1], windows.stations)
        paths = Channel.of(channel, burst, windows.stations, window.scale)
        # On the ladder, the trellis keeps its number of states from rung to rung.
        truncation = max(self.truncation // (layout.bits_per_symbol if layout.form else 1), 2)
        return Trellis(layout, window, paths, truncation, self.viterbi)


class _Burst:
    """The `Feedback` for one burst."""

    def __init__(
        self, beliefs: Beliefs, stations: Sequence[Station], freedom: Freedom | None
    ) -> None:
        self._beliefs, self._stations, self._freedom = beliefs, stations, freedom
        self._turbo_rounds = 0
        self.drifting = False
        if freedom is Freedom.WANDER:
            self._acquire()
        for _ in range(beliefs.passes):
            beliefs.infer()

    def soft_bits(self, with_channel: bool = True) -> SoftBits:
        beliefs = self._beliefs
        llr, pairs = beliefs.soft_bits()
        channel = beliefs.estimate(beliefs.channel, self._stations) if with_channel else None
        return SoftBits(llr[None], None if pairs is None else pairs[None], channel, self)

    def iterate(self, prior: Floats | None) -> SoftBits:
        beliefs, freedom = self._beliefs, self._freedom
        if prior is None:
            for fully in (False, True) if freedom else ():
                self.drifting = self._refit(freedom, fully) and freedom is not Freedom.WANDER
                beliefs.infer()
            return self.soft_bits()
        beliefs.infer(prior[0])
        soft = self.soft_bits(with_channel=False)
        if freedom:
            self._refit(freedom, fully=self._turbo_rounds % 2 == 1)
        self._turbo_rounds += 1
        return soft

    def measure(self, prior: Floats | None) -> ChannelEstimate:
        beliefs, channel = self._beliefs, self._beliefs.channel
        if self._freedom:
            if prior is not None or self._turbo_rounds:
                beliefs.infer(None if prior is None else prior[0])
            fit = refit(channel, *beliefs.measure(), Freedom.CARRIER)
            channel, self.drifting = fit.channel, fit.drifting
        return beliefs.estimate(channel, self._stations)

    def _refit(self, freedom: Freedom | None, fully: bool, anchor: Channel | None = None) -> bool:
        """Returns whether the gains drift."""
        assert freedom
        beliefs = self._beliefs
        fit = refit(beliefs.channel, *beliefs.measure(), freedom, anchor)
        (beliefs.refine if fully else beliefs.adopt)(fit.channel)
        return fit.drifting

    def _acquire(self) -> None:
        """Extends the preambles' fit over the data, a little further at each step."""
        beliefs, anchor, retimed = self._beliefs, self._beliefs.channel, 0
        first = high = beliefs.layout.preamble_symbols
        step, span = _QAM_STEPS if len(beliefs.layout.levels) > 2 else _STEPS
        while high < beliefs.steps:
            high = min(round(high * _GROWTH), high + step, beliefs.steps)
            steps = slice(max(first, high - span), high)
            freedom = Freedom.WANDER if high > 8 * KNOT_SYMBOLS else Freedom.CARRIER
            due = retimed + _STEADY_CLOCK < high < beliefs.steps - span
            for fully in (False, due):
                beliefs.infer(steps=steps)
                self._refit(freedom, fully, anchor)
            retimed = high if due else retimed
