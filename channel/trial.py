"""The channel for bursts one at a time, each with the truth to score a receiver against.

It has the emulator's impairments, but draws timing, phases and taps afresh for each burst.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..proto.settings import Settings
from ..proto.stream import Chunk, Samples, Station
from .delay import Timing
from .frontend import FrontEnd
from .link import Link, heard_by
from .propagation import Propagation

Sender = TypeVar("Sender", bound=Station)


@dataclass(frozen=True)
class Arrival:
    """How one sender's waveform reached the receiver, before any swap of I and Q."""

    sample: float  # where the first tap puts the waveform's sample 0, in the stream of all trials
    carrier_hz: float
    delays: NDArray[np.float64] = field(compare=False)  # of each tap, in samples after `sample`
    # As [tap, antenna], at `sample`. They turn at `carrier_hz` from there.
    gains: NDArray[np.complex128] = field(compare=False)

    @property
    def gain(self) -> complex:
        """Of the first tap, at the first antenna."""
        return complex(self.gains[0, 0])


@dataclass(frozen=True)
class Truth:
    arrivals: Mapping[Station, Arrival]
    tau: float | None  # t_A - t_B in symbols at the burst's start, if both nodes sent
    n0: float  # the white noise's variance after a matched filter that gives symbols of +-gain
    dropped_samples: int  # cut out of this trial without a trace, as a cheap tuner does


@dataclass(frozen=True)
class Trial:
    start: int  # how many samples the trials before this one hold
    samples: Samples  # as [sample, antenna] if there are several antennas
    truth: Truth

    @property
    def chunk(self) -> Chunk:
        return Chunk(self.start, self.samples)


class TrialChannel:
    """What `receiver` hears of one burst after another. The trials, end to end, are one stream.

    Carrier and clock offsets, phase noise and the receiver's own faults run on from trial to
    trial. Each burst lies at a random fraction of a symbol, amid `gap_symbols` of noise.

    >>> channel = TrialChannel(Settings(esn0_db=3), np.random.default_rng(1))
    >>> burst = np.ones(100, np.complex64)
    >>> channel.send({"A": burst, "B": burst}, tau=0.25).truth.tau
    0.25
    """

    def __init__(
        self,
        settings: Settings,
        rng: np.random.Generator,
        receiver: Station = "R",
        gap_symbols: float = 100,
    ) -> None:
        self._settings = settings
        self._margin = gap_symbols * settings.samples_per_symbol / 2
        # Seeded by a draw, so that the state of `rng` alone decides the result.
        self._rng = np.random.default_rng(rng.integers(1 << 63, size=2))
        self._links: dict[Station, Link] = {
            sender: Link.between(sender, receiver, settings) for sender in heard_by(receiver)
        }
        self._propagations = {
            sender: Propagation(link, settings, settings.doppler_hz or 0, *self._rng.spawn(1))
            for sender, link in self._links.items()
        }
        self._front_end = FrontEnd(settings, receiver, *self._rng.spawn(1))
        [self._fall_rng] = self._rng.spawn(1)
        self._now = self._bursts = 0
        self._delivered = 0  # less than `_now` by the samples dropped

    def send(self, waveforms: Mapping[Sender, Samples], tau: float | None = None) -> Trial:
        """Sends one burst from each of `waveforms`: "A", "B" or both to the relay, "R" to a node.

        Without `tau`, the misalignment is the difference of the uplink delays with
        `fixed_delays`, and otherwise uniform within half a symbol.
        """
        per_symbol = self._settings.samples_per_symbol
        first = self._now + self._margin + self._rng.random() * per_symbol
        lags: dict[Station, float] = {}
        if len(waveforms) == 2:
            tau = self._draw_tau() if tau is None else tau
            lags = {"A": max(tau, 0), "B": max(-tau, 0)}
        timings: dict[Station, Timing] = {
            sender: Timing(
                first + lags.get(sender, 0) * per_symbol, self._links[sender].timing.step
            )
            for sender in waveforms
        }
        last = max(timings[sender].arrival(len(burst)) for sender, burst in waveforms.items())
        echo = max(self._propagations[sender].longest_delay for sender in waveforms)
        start, end = self._now, math.ceil(last + echo + self._margin)

        signals: list[list[Samples]] = []
        for sender, burst in waveforms.items():
            propagation = self._propagations[sender]
            propagation.redraw()
            signals.append(propagation.carry([Chunk(0, burst)], timings[sender], start, end))

        delivered, fall = self._delivered, self._draw_fall(first - start, last - start)
        samples, cut, lost = self._hear(signals, end - start, fall)
        arrivals: dict[Station, Arrival] = {}
        for sender, timing in timings.items():
            offset = timing.delay - start
            arrivals[sender] = Arrival(
                delivered + offset - (lost if cut <= offset else 0),
                self._links[sender].carrier * self._settings.sample_rate_hz,
                self._propagations[sender].delays,
                self._propagations[sender].gains_at(timing.delay),
            )
        truth = Truth(arrivals, tau if lags else None, self._front_end.n0, lost)
        return Trial(delivered, samples, truth)

    def idle(self, count: int) -> Trial:
        """About `count` samples in which nobody sends: fewer if some are dropped."""
        delivered = self._delivered
        samples, _, lost = self._hear([], count, None)
        return Trial(delivered, samples, Truth({}, None, self._front_end.n0, lost))

    def _draw_fall(self, first: float, last: float) -> int | None:
        """Where in this burst the receiver's gain falls, if it does."""
        self._bursts += 1
        every = self._settings.gain_step_every
        if not every or self._bursts % every:
            return None
        return int(self._fall_rng.uniform(first, last))

    def _draw_tau(self) -> float:
        settings = self._settings
        if settings.fixed_delays:
            return settings.delay_a_symbols - settings.delay_b_symbols
        return self._rng.uniform(-0.5, 0.5)

    def _hear(
        self, signals: list[list[Samples]], count: int, fall: int | None
    ) -> tuple[Samples, int, int]:
        """The samples, then where a run was dropped from them, and its length."""
        samples = self._front_end.hear(signals, count, fall)
        cut, lost = 0, self._front_end.dropped(count)
        if lost:
            cut = int(self._rng.integers(count - lost + 1))
            samples = np.delete(samples, slice(cut, cut + lost), axis=0)
        self._now += count
        self._delivered += len(samples)
        return samples, cut, lost
