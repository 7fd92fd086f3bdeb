"""The paper's two PNC decoders (its section IV and Appendix C): from samples to the XOR's LLRs.

Each resamples at the estimated symbol boundaries, and ignores both the error in those estimates
and every tap beyond the L that a cluster holds. Two things are added that the paper leaves open.
The preambles' tails are known, and are subtracted. And where a whole-symbol offset puts the two
bits of a pair in different clusters, their XOR comes from each one's marginal.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...dsp.arrays import Complexes, Reals
from ...dsp.pulse import pulse_span, raised_cosine
from ..burst_window import Window
from ..layout import Layout
from ..stages import ChannelEstimate, SoftBits, Windows
from .channel import Channel
from .graph import Graph
from .whitening import Whitener

_HARD_LLR = 3.0  # what a Viterbi decision is taken to be worth


class PaperEqualiser:
    """The PNC decoder as a stage."""

    def __init__(self, rate: int, truncation: int, viterbi: bool) -> None:
        self._decoder = lru_cache(lambda layout: PncDecoder(layout, rate, truncation, viterbi))

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        if not channel.is_single_path:
            return None
        llr = np.empty((len(windows), windows.layout.code.n), np.float32)
        for burst in range(len(windows)):
            window = windows.normalised(burst)
            paths = Channel.of(channel, burst, windows.stations, window.scale)
            llr[burst] = self._decoder(windows.layout).llr(window, paths)
        return SoftBits(llr)


class PncDecoder:
    """`rate` is 1 or 2 samples a symbol, and `truncation` is the paper's L."""

    def __init__(self, layout: Layout, rate: int, truncation: int, viterbi: bool) -> None:
        self._layout = layout
        self._soft_xor = self._baud_rate if rate == 1 else self._double_baud_rate
        self._truncation = truncation
        self._viterbi = viterbi
        self._add = np.maximum if viterbi else np.logaddexp
        self._span = pulse_span(layout.rolloff)

    def llr(self, window: Window, channel: Channel) -> Reals:
        """Of the XOR of the coded bits, as in (50), or of a lone node's; descrambled."""
        layout = self._layout
        if len(channel.paths) == 1:
            [(station, path)] = channel.paths.items()
            heard = self._resample(window, channel, path.time, layout.data_symbols)
            return 4 * (heard * path.gain.conjugate()).real / channel.noise * layout.signs[station]
        llr = self._soft_xor(window, channel) * layout.xor_signs
        return np.copysign(_HARD_LLR, llr) if self._viterbi else llr

    def _double_baud_rate(self, window: Window, channel: Channel) -> Reals:
        """The earlier node goes first in each pair, which keeps U's weight near its diagonal."""
        count, length = self._layout.data_symbols, self._truncation
        early, late = sorted(channel.paths.values(), key=lambda path: path.time)
        whole, fraction = divmod(late.time - early.time, 1)
        whole = int(whole)
        steps = count + whole

        heard = np.empty(2 * steps, np.complex128)  # y, (32)
        heard[0::2] = self._resample(window, channel, early.time, steps)
        heard[1::2] = self._resample(window, channel, late.time - whole, steps)
        gains = np.zeros(2 * steps + length - 1, np.complex128)  # H, (35)
        gains[0 : 2 * count : 2] = early.gain
        gains[2 * whole + 1 : 2 * steps : 2] = late.gain

        rows = np.zeros((2, 2 * self._span))  # Σ, (37), whose rows repeat in twos
        rows[:, 0] = 1
        distances = np.arange(self._span) + np.array([[fraction], [1 - fraction]])
        rows[:, 1::2] = raised_cosine(distances, self._layout.rolloff)
        whiten = Whitener(np.tile(rows, (steps, 1)))
        taps = whiten.taps[:, :length] * sliding_window_view(gains, length)  # UH, (39)
        graph = Graph(whiten(heard), taps, shared=length)

        if 2 * whole + 1 < length:
            return self._xor(
                graph.pairs(channel.noise, (0, 2 * whole + 1), 2, self._viterbi)[:count]
            )
        pairs = graph.pairs(channel.noise, (0, 1), 2, self._viterbi)
        return self._xor(self._join(pairs[:count], pairs[whole:]))

    def _baud_rate(self, window: Window, channel: Channel) -> Reals:
        """As in (75). A cluster holds one symbol of A, and the L - 1 of B nearest to it."""
        count, shared = self._layout.data_symbols, self._truncation - 1
        a, b = channel.paths["A"], channel.paths["B"]
        tau = a.time - b.time
        nearest = math.ceil(tau - 0.5)  # B's symbol n + nearest lies closest to A's symbol n
        shifts = math.ceil(tau - shared / 2) + np.arange(shared)
        first = min(0, -nearest)
        symbols = np.arange(first, first + count + abs(nearest))[:, None]

        taps = np.hstack([
            b.gain * raised_cosine(shifts - tau, self._layout.rolloff)
            * ((symbols + shifts >= 0) & (symbols + shifts < count)),
            a.gain * ((symbols >= 0) & (symbols < count)),
        ]).astype(np.complex128)  # fmt: skip
        heard = self._resample(window, channel, a.time + first, len(symbols))
        graph = Graph(heard, taps, shared)

        shift = 0 if 0 in shifts else nearest
        pairs = graph.pairs(channel.noise, (shared, shift - shifts[0]), 1, self._viterbi)
        of_a = pairs[-first:][:count]
        return self._xor(of_a if shift == 0 else self._join(of_a, pairs[-first - shift :][:count]))

    def _resample(self, window: Window, channel: Channel, time: float, count: int) -> Complexes:
        """(29) and (30), for the data of a burst that starts at `time`, less both preambles."""
        layout = self._layout
        length = layout.preamble_symbols
        heard = window.symbols(time + length, count, layout.rolloff).astype(np.complex128)
        for station, path in channel.paths.items():
            reach = min(count, self._span + max(0, math.ceil(path.time - time)))
            tails = raised_cosine(time - path.time + np.arange(1, length + reach), layout.rolloff)
            heard[:reach] -= path.gain * np.convolve(tails, layout.preambles[station], "valid")
        return heard

    def _join(self, of_first: Reals, of_second: Reals) -> Reals:
        """Pairs made of the first sign of some clusters and the second of others."""
        first = self._add(of_first[:, :, 0], of_first[:, :, 1])
        second = self._add(of_second[:, 0, :], of_second[:, 1, :])
        return first[:, :, None] + second[:, None, :]

    def _xor(self, pairs: Reals) -> Reals:
        """The logarithm of (50)."""
        same = self._add(pairs[:, 0, 0], pairs[:, 1, 1])
        return same - self._add(pairs[:, 0, 1], pairs[:, 1, 0])
