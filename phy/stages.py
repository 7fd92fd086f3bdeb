"""The receiver's stages, and what passes between them. See docs/guides/stages.md to write one.

    samples -> front end -> detector -> estimator -> equaliser <-> decoder -> bursts

Every array has a batch of bursts on its first axis. Times are in symbols from the first sample of
a burst's window. An LLR is positive for bit 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ..dsp.arrays import Bytes, Complexes, Floats, Integers, Reals
from ..proto.stream import Samples, Station
from .burst_window import Window, resampler
from .layout import Layout as Layout


@dataclass(frozen=True, slots=True)
class Windows:
    """Bursts of one `layout`, each in a window of the matched filter's output."""

    layout: Layout
    stations: tuple[Station, ...]  # who may be sending
    stream: Samples  # [antenna, sample], two a symbol; the windows lie in it, and are not copied
    starts: Integers  # [burst]
    length: int
    peaks: Integers  # [burst]: where in the stream the correlator found a preamble,
    carriers: Reals  # and at which carrier, modulo 1/Q cycles a symbol

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, part: slice) -> Self:
        starts, peaks, carriers = self.starts[part], self.peaks[part], self.carriers[part]
        return type(self)(
            self.layout, self.stations, self.stream, starts, self.length, peaks, carriers
        )

    def samples(self, burst: int) -> Samples:
        """[antenna, sample], with sample n at time n / 2."""
        return self.stream[:, self.starts[burst] :][:, : self.length]

    def symbols(self, burst: int, time: float, count: int) -> Samples:
        """[antenna, symbol]: interpolated at `time`, and at each whole symbol after it."""
        interpolate = resampler(self.layout.rolloff)
        return np.array([interpolate(row, 2 * time, 2, count) for row in self.samples(burst)])

    def preamble_is_erased(self, burst: int) -> bool:
        """Whether a sample in it or near it is exactly zero, as under a click."""
        slack = self.layout.sequence_length
        low, count = self.peaks.item(burst) - slack, 2 * (self.layout.preamble_symbols + slack)
        own = self.stream[0, low : low + count]
        return bool(np.count_nonzero(own) < len(own))

    def is_erased(self, burst: int) -> bool:
        low = self.peaks.item(burst)
        own = self.stream[0, low : low + 2 * self.layout.burst_symbols]
        return bool(np.count_nonzero(own.view(np.uint64)) < len(own))

    def normalised(self, burst: int) -> Window:
        return Window(self.samples(burst))


@dataclass(frozen=True, slots=True)
class ChannelEstimate:
    """With p the raised cosine, a station's symbol x[k] adds to an antenna's window, at time t:

    x[k] exp(2πj carrier k) Σ taps[l] p(t - time - l / 2 - (1 + clock) k)
    """

    time: Reals  # [burst, station]
    taps: Complexes  # [burst, station, antenna, tap]; all zero for a station that is silent
    carrier: Reals  # [burst, station], in cycles a symbol
    clock: Reals  # [burst, station]
    noise: Reals  # [burst, antenna]: N0, the variance of one sample

    def __getitem__(self, part: slice) -> Self:
        time, taps, carrier = self.time[part], self.taps[part], self.carrier[part]
        return type(self)(time, taps, carrier, self.clock[part], self.noise[part])

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        longest = max(batch.taps.shape[3] for batch in batches)
        if any(batch.taps.shape[3] < longest for batch in batches):
            pads = ([(0, 0)] * 3 + [(0, longest - batch.taps.shape[3])] for batch in batches)
            batches = [
                replace(b, taps=np.pad(b.taps, p)) for b, p in zip(batches, pads, strict=True)
            ]
        return cls(*(np.concatenate([getattr(b, name) for b in batches]) for name in cls.__slots__))

    @property
    def heard(self) -> NDArray[np.bool_]:
        """[burst, station]"""
        if self.is_single_path:
            return self.taps[:, :, 0, 0] != 0
        return np.asarray(self.taps.any(axis=(2, 3)))

    @property
    def is_single_path(self) -> bool:
        return self.taps.shape[2:] == (1, 1)


@dataclass(frozen=True, slots=True)
class SoftBits:
    """What an equaliser knows of the coded bits, descrambled."""

    llr: Floats  # [burst, bit]: of the XOR of the bits of all who are heard
    pairs: Floats | None = None  # [burst, 2a + b, bit]: likelihoods of A's and B's, if both are
    channel: ChannelEstimate | None = None  # if the equaliser refitted it
    feedback: "Feedback | None" = None  # only for a batch of one

    @classmethod
    def from_likelihoods(cls, windows: Windows, channel: ChannelEstimate, bits: Reals) -> Self:
        """From the likelihoods, at any scale, of the bits as they were sent.

        `bits` is [burst, 2a + b, bit] on the uplink, and [burst, r, bit] on the downlink.
        """
        weights = np.arange(len(windows.stations), 0, -1)
        flips = weights @ [windows.layout.signs[station] < 0 for station in windows.stations]
        labels = np.arange(bits.shape[1])[:, None]
        bits = np.take_along_axis(bits, (labels ^ flips)[None], axis=1)
        bits = np.maximum(bits / (bits.sum(axis=1, keepdims=True) + 1e-300), 1e-15)
        odd = np.bitwise_count(labels & (channel.heard @ weights)[:, None, None]) % 2
        llr = np.log(np.sum(bits * (1 - odd), axis=1) / np.sum(bits * odd, axis=1))
        both = bits.shape[1] == 4 and channel.heard.all()
        return cls(llr.astype(np.float32), bits.astype(np.float32) if both else None)


@dataclass(frozen=True, slots=True)
class Decoded:
    """A decoder's best guesses. The receiver checks their CRCs."""

    blocks: Bytes  # [burst, byte]
    prior: Floats | None = None  # [burst, 2a + b, bit]: what the code alone says of each pair
    resume: Callable[[SoftBits], "Decoded | None"] | None = (
        None  # the next round, if it keeps state
    )


class Feedback(Protocol):
    """An equaliser's hold on one burst, for turbo rounds. `prior` is a decoder's."""

    drifting: bool  # the last refit showed that the carriers are wrong, or do not keep steady

    def finish(self) -> SoftBits | None:
        """Better soft bits, if it held back a pass in case the first would do."""

    def iterate(self, prior: Floats | None) -> SoftBits | None:
        """None once the refitted channel shows that no block can decode."""

    def channel(self) -> ChannelEstimate:
        """As far as it is known, if no block has decoded."""
        ...

    def measure(self, prior: Floats | None) -> ChannelEstimate:
        """The last refit, once a block has decoded."""
        ...


class Estimator(Protocol):
    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate | None:
        """`rough` is the detector's estimate. None passes the bursts on, here and below."""
        ...


class Equaliser(Protocol):
    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None: ...


class Decoder(Protocol):
    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None: ...


@lru_cache
def descramblers(layout: Layout, stations: Sequence[Station]) -> Floats:
    """[who is heard, as a bit mask; bit]: ±1."""
    first, last = layout.signs[stations[0]], layout.signs[stations[-1]]
    return np.array([first, first, last, first * last])
