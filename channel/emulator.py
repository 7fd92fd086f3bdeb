"""The air between three stations, as a state machine without sockets or clocks."""

import logging
import math
from collections.abc import Iterable

import numpy as np

from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.settings.multipath import MAX_ECHO_SAMPLES
from ..proto.stream import NODES, STATIONS, Chunk, Node, Station, is_silent
from ..proto.wire import MAX_MESSAGE_SAMPLES
from .controls import Controls
from .delay import REACH, Timing
from .frontend import FrontEnd
from .link import LINKS, Link, clock_rate, stray_links
from .propagation import Propagation

log = logging.getLogger(__name__)

MIN_TURNAROUND_SAMPLES = 128
MAX_TURNAROUND_SAMPLES = 1 << 24
_FRAMES_IN_FLIGHT = 2  # enough for the processes to overlap; each message costs them time
_LOOKAHEAD = REACH + 3  # the interpolator's, and rounding between two clocks


class Emulator:
    """Takes each station's transmit stream, and gives each its receive stream.

    Time moves in frames of a fixed size, so the samples depend on the seed and on what was sent,
    but not on how it was cut into chunks or on who sent first. Every count is on the clock of the
    station concerned. The loop in memory is:

        for station, heard in emulator.advance().items():
            reply = ...  # as long as `heard`, and one turnaround later
            emulator.transmit(station, reply)
    """

    def __init__(self, settings: Settings, stations: Iterable[Station] = STATIONS) -> None:
        self._turnaround = settings.turnaround_samples
        if not MIN_TURNAROUND_SAMPLES <= self._turnaround <= MAX_TURNAROUND_SAMPLES:
            raise InputError(
                f"turnaround_ms = {settings.turnaround_ms:g} is {self._turnaround} samples; "
                f"the emulator takes {MIN_TURNAROUND_SAMPLES} to {MAX_TURNAROUND_SAMPLES}"
            )
        self.frame_samples = min(
            settings.buffer_samples,
            MAX_MESSAGE_SAMPLES // (settings.antennas + 1),  # with room for a fast clock
            (self._turnaround - _LOOKAHEAD) // _FRAMES_IN_FLIGHT,
        )
        if settings.gain_step_every:
            log.warning("gain_step_every is for trials: the emulator takes gain_step_rate_hz")
        self.now = 0  # on the relay's clock
        self.seed = (
            int(np.random.default_rng().integers(1 << 32))
            if settings.seed is None
            else settings.seed
        )

        self._settings, self.controls = settings, Controls.of(settings)

        rng = np.random.default_rng(self.seed)
        self._rates = {station: clock_rate(settings, station) for station in STATIONS}
        self._links = {ends: Link.between(*ends, settings) for ends in LINKS}
        self._propagations = {
            ends: Propagation(link, settings, self.controls.doppler_hz, *rng.spawn(1))
            for ends, link in self._links.items()
        }
        self._front_ends = {
            station: FrontEnd(settings, station, *rng.spawn(1)) for station in STATIONS
        }
        # Stray paths are short, so they neither fade nor echo, and no control changes them.
        steady = settings.replace(
            multipath="none", delay_spread_ns=None, fading="none", linewidth_hz=0
        )
        for ends in stray_links(settings):
            self._links[ends] = link = Link.between(*ends, settings)
            self._propagations[ends] = Propagation(link, steady, 0.0, *rng.spawn(1))
        self._late_write_rngs = dict(zip(STATIONS, rng.spawn(len(STATIONS)), strict=True))
        self._sent: dict[Station, list[Chunk]] = {station: [] for station in STATIONS}
        self._covered: dict[Station, int] = {}  # by live station: where its transmit stream ends
        for station in stations:
            self.join(station)

    @property
    def uplinks(self) -> dict[Node, Timing]:
        """The truth about each node's way to the relay, as the controls now have it."""
        return {node: self._links[node, "R"].timing for node in NODES}

    def adjust(self, controls: Controls) -> None:
        """Changes the channel from the next frame on. Raises `InputError`, and changes nothing."""
        settings = controls.applied_to(self._settings)
        if abs(controls.carrier_offset_hz) > (limit := settings.sample_rate_hz / 2):
            raise InputError(f"carrier_offset_hz is at most {limit:.10g} at this sample rate")
        self.controls = controls
        for ends in LINKS:
            self._links[ends] = controls.link(*ends, self._settings)
            self._propagations[ends].adjust(self._links[ends], settings, controls.doppler_hz)
        for front_end in self._front_ends.values():
            front_end.adjust(settings)

    def join(self, station: Station) -> int:
        """Makes `station` live, and returns the count of the first sample that it will hear."""
        start = self._count(station, self.now)
        self._covered[station] = start + self._turnaround
        # Whatever an earlier life sent beyond this point would lie under the new stream.
        self._sent[station] = [
            chunk for chunk in self._sent[station] if chunk.end <= self._covered[station]
        ]
        return start

    def leave(self, station: Station) -> None:
        """Stops waiting for `station`. What it has sent still arrives, and then silence."""
        del self._covered[station]

    def transmit(self, station: Station, chunk: Chunk) -> None:
        """Takes a live station's next chunk. Any stretch skipped since its last is silence.

        Raises `ValueError`, and takes nothing, if the chunk overlaps what is already covered or
        ends more than two turnarounds after what the station has heard.
        """
        covered = self._covered[station]
        if chunk.start < covered:
            raise ValueError(f"{station} sent sample {chunk.start} late: it is at {covered}")
        limit = self._count(station, self.now) + 2 * self._turnaround
        if chunk.end > limit:
            raise ValueError(f"{station} sent up to sample {chunk.end}, past its credit of {limit}")
        self._covered[station] = chunk.end
        if not is_silent(chunk.samples):
            self._sent[station].append(Chunk(chunk.start, chunk.samples.astype(np.complex64)))

    def waiting_for(self) -> list[Station]:
        """The live stations that have not yet covered the next frame."""
        end = self.now + self.frame_samples
        return [
            station
            for station, covered in self._covered.items()
            if covered < self._count(station, end) + _LOOKAHEAD
        ]

    def advance(self) -> dict[Station, Chunk]:
        """The next frame as each live station hears it; empty while one has yet to cover it."""
        if not self._covered or self.waiting_for():
            return {}
        self._lose_late_writes()
        # Samples that are not finite spoil the stretch they touch, and that is all.
        with np.errstate(invalid="ignore", over="ignore"):
            heard: dict[Station, Chunk] = {
                station: self._hear(station) for station in STATIONS if station in self._covered
            }
        self.now += self.frame_samples
        self._forget()
        return heard

    def _count(self, station: Station, relay_count: int) -> int:
        return math.floor(relay_count * self._rates[station])

    def _hear(self, station: Station) -> Chunk:
        start = self._count(station, self.now)
        end = self._count(station, self.now + self.frame_samples)
        signals = [
            self._propagations[sender, station].carry(
                self._sent[sender] + self._carrier_leak(link.timing, start, end),
                link.timing,
                start,
                end,
            )
            for (sender, receiver), link in self._links.items()
            if receiver == station
        ]
        front_end = self._front_ends[station]
        samples = front_end.hear(signals, end - start)
        # A drop takes the head of a frame, so the station still hears its end and answers it.
        lost = front_end.dropped(end - start)
        return Chunk(start + lost, samples[lost:])

    def _carrier_leak(self, timing: Timing, start: int, end: int) -> list[Chunk]:
        """What a sender adds to its bursts, for a receiver's samples `start` to `end`."""
        if (level_db := self._settings.carrier_leak_db) is None:
            return []
        first, last = timing.needs(start - MAX_ECHO_SAMPLES, end)
        return [Chunk(first, np.full(last - first, 10 ** (level_db / 20), np.complex64))]

    def _lose_late_writes(self) -> None:
        """A radio that keeps time drops a buffer that came late. Here that is this frame's."""
        settings = self._settings
        chance = settings.late_write_rate_hz * self.frame_samples / settings.sample_rate_hz
        for station, rng in self._late_write_rngs.items() if chance else ():
            if rng.random() < chance:
                start = self._count(station, self.now)
                end = self._count(station, self.now + self.frame_samples)
                for chunk in self._sent[station]:
                    chunk.samples[max(start - chunk.start, 0) : max(end - chunk.start, 0)] = 0

    def _forget(self) -> None:
        for sender, sent in self._sent.items():
            oldest = min(
                link.timing.departure(
                    self._count(receiver, self.now)
                    - self._propagations[sender, receiver].longest_delay
                )
                for (source, receiver), link in self._links.items()
                if source == sender
            )
            sent[:] = [chunk for chunk in sent if chunk.end > oldest - _LOOKAHEAD]
