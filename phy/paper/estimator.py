"""The paper's two maximum-likelihood timing estimators (its section III).

Both correlate the matched filter's output with the Q-point sequence, as in (8) and (18), and fit a
raised cosine to the 2d lags about the peak. At baud rate, in (11), the lags are a symbol apart and
their noise is white. At double baud rate they are half a symbol apart, and (20) to (24) whiten them
first. The prefix and the suffix only keep the correlation cyclic.
"""

import math
from functools import lru_cache

import numpy as np

from ...dsp.pulse import raised_cosine
from ...proto.stream import Station
from ..burst_window import Window
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from .channel import Channel, Path
from .whitening import Whitener

_STEPS = 1024  # candidate times a symbol, which is the resampler's resolution


class PaperEstimator:
    """As a stage. The paper knows who sends, roughly when, and the noise: `rough` says all that.

    As in the paper, a gain is constant over a burst: nothing follows a carrier offset.
    """

    def __init__(self, rate: int, lags: int, *, gains_known: bool = False) -> None:
        self._timing = lru_cache(lambda layout: TimingEstimator(layout, rate, lags))
        self._gains_known = gains_known

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate:
        timing, estimates = self._timing(windows.layout), []
        for burst in range(len(windows)):
            window = windows.normalised(burst)
            channel = Channel.of(rough, burst, windows.stations, window.scale)
            paths = dict(channel.paths)
            for station, path in channel.paths.items():
                known = path.gain if self._gains_known else None
                found = timing.estimate(window, station, path.time, known)
                paths[station] = found if found.gain else path  # silence where a sequence is due
            estimates.append(Channel(paths, channel.noise).estimate(windows.stations, window.scale))
        return ChannelEstimate.joined(estimates)


class TimingEstimator:
    """`rate` is 1 or 2 samples a symbol, and `lags` is the paper's d."""

    def __init__(self, layout: Layout, rate: int, lags: int) -> None:
        self._layout = layout
        self._rate = rate
        self._lags = np.arange(1 - lags, lags + 1)
        self._guard = (layout.preamble_symbols - layout.sequence_length) // 2
        self._offsets = np.arange(-_STEPS, _STEPS + 1) / _STEPS  # within a symbol of the peak

        # At baud rate the covariance is the identity, and whitening does nothing.
        covariance = raised_cosine(np.arange(2 * lags) / rate, layout.rolloff)
        self._whiten = Whitener(np.tile(covariance, (2 * lags, 1)))
        pulses = raised_cosine(self._lags[:, None] / rate - self._offsets, layout.rolloff)
        self._templates = self._whiten(pulses).real.T.copy()  # [offset, lag]
        self._energies = np.sum(self._templates**2, axis=1)

    def estimate(
        self, window: Window, station: Station, near: float, gain: complex | None = None
    ) -> Path:
        """The arrival of a station whose first symbol lies within a symbol of `near`.

        The paper knows the `gain`. Without it, the likelihood is maximised over the gain too.
        """
        first = math.ceil((near - 1) * self._rate)
        nearby = np.arange(first, first + 2 * self._rate)
        peak = int(nearby[np.abs(self._correlate(window, station, nearby)).argmax()])
        heard = self._whiten(self._correlate(window, station, peak + self._lags))
        matches = self._templates @ heard.real + 1j * (self._templates @ heard.imag)
        # Each is -|heard - gain · template|², less what does not depend on the time.
        if gain is None:
            best = np.argmax(np.abs(matches) ** 2 / self._energies)
            gain = complex(matches[best] / self._energies[best])
        else:
            best = np.argmax(2 * (matches / gain).real - self._energies)
        return Path(peak / self._rate + float(self._offsets[best]), gain)

    def _correlate(self, window: Window, station: Station, lags: np.ndarray) -> np.ndarray:
        """c[m] / Q, with lag 0 at the window's first sample."""
        symbols = self._guard + np.arange(self._layout.sequence_length)
        samples = window.samples[lags[:, None] * (2 // self._rate) + 2 * symbols]
        return samples @ self._layout.preambles[station][symbols].conj() / len(symbols)
