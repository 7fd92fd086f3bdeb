"""The emulator's side of the wire protocol, without sockets or clocks."""

import itertools
import logging
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..proto import wire
from ..proto.settings import Settings
from ..proto.stream import STATIONS, Chunk, Samples, Station, first_antennas
from .emulator import Emulator

log = logging.getLogger(__name__)

GRACE_S = 5.0  # how long the first station to join waits for the others
STALL_LIMIT_S = 120.0  # how long a connected station may hold everyone up
_MAX_CATCH_UP_S = 0.1  # after a hold-up, real time goes on from here and does not rush
_COMPLAINT_INTERVAL_S = 1.0

Send = Callable[[bytes, list[wire.Frame]], bool]


@dataclass
class _Member:
    station: Station
    process: int
    welcome: wire.Welcome
    antennas: int
    has_pinger: bool  # a station of version 0.1 never has


class Hub:
    """Admits stations, feeds the emulator from their messages, and sends them what they hear.

    `send(peer, frames)` returns False if that peer is gone, and `pings(process)` says whether a
    station's heartbeats are coming. `now` is in seconds, from any origin.
    """

    def __init__(
        self,
        settings: Settings,
        send: Send,
        realtime: bool = False,
        wait_for_all: bool = False,
        pings: Callable[[int], bool] = lambda _: True,
    ) -> None:
        self.emulator = Emulator(settings, stations=())
        self.started = False
        self.bad_messages = 0
        self.stale_messages = 0  # samples that were on their way when their session ended
        self.behind_s = 0.0  # how much real time was given up, waiting for stations or ourselves
        self._send, self._pings = send, pings
        self._realtime, self._wait_for_all = realtime, wait_for_all
        self._frame_s = self.emulator.frame_samples / settings.sample_rate_hz
        self._profile = wire.profile(settings)
        self._antennas = settings.antennas
        self._process = secrets.randbits(63)
        self._sessions = itertools.count()
        self._members: dict[bytes, _Member] = {}
        self._progress_at = 0.0  # the last frame, or the first join into an empty network
        self._frame_due = self._beat_due = self._complaint_due = -np.inf

    @property
    def stations(self) -> tuple[Station, ...]:
        return tuple(sorted(member.station for member in self._members.values()))

    def receive(self, peer: bytes, frames: Sequence[wire.Frame], now: float) -> None:
        try:
            header, samples = wire.decode(frames)
        except wire.VersionError as error:
            reason = f"wire version is {error.version} here, {wire.WIRE_VERSION} at the emulator"
            self._drop(str(error), now)
            self._send(peer, wire.encode(wire.Refusal(reason=reason, final=True)))
            return
        except wire.MalformedError as error:
            self._drop(str(error), now)
            return
        if isinstance(header, wire.Hello):
            self._greet(peer, header, now)
        elif isinstance(header, wire.Stretch):
            self._take(peer, header, samples, now)
        else:
            self._drop(f"a station sent a {header.type}", now)

    def run(self, now: float) -> float:
        """Sends a frame and the beats, if they are due. Returns how long it can then sleep."""
        if now >= self._beat_due:
            self._beat_due = now + wire.BEAT_S
            for peer, member in list(self._members.items()):
                if member.has_pinger and not self._pings(member.process):
                    self._remove(peer, "is gone")
                else:
                    self._tell(peer, wire.Beat())
        if not self._clock_runs(now):
            return self._beat_due - now
        if waiting_for := self.emulator.waiting_for():
            if now - self._progress_at > STALL_LIMIT_S:
                for peer, member in list(self._members.items()):
                    if member.station in waiting_for:
                        self._remove(peer, f"answered nothing for {STALL_LIMIT_S:g} s")
            return self._beat_due - now
        if self._realtime:
            if now < self._frame_due:
                return min(self._frame_due, self._beat_due) - now
            given_up = max(0.0, now - self._frame_due - _MAX_CATCH_UP_S)
            self.behind_s += given_up
            self._frame_due += given_up + self._frame_s
        self._progress_at = now
        heard = self.emulator.advance()
        for peer, member in list(self._members.items()):
            chunk = heard[member.station]
            header = wire.Stretch(
                session=member.welcome.session, start=chunk.start, count=len(chunk.samples)
            )
            self._tell(peer, header, first_antennas(chunk.samples, member.antennas))
        return 0.0

    def _clock_runs(self, now: float) -> bool:
        if not self._members:
            return False
        if not self.started:
            impatient = not self._wait_for_all and now - self._progress_at >= GRACE_S
            if len(self._members) == len(STATIONS) or impatient:
                log.info("the clock starts with %s", ", ".join(self.stations))
                self.started = True
                self._progress_at = self._frame_due = now
        return self.started

    def _greet(self, peer: bytes, hello: wire.Hello, now: float) -> None:
        if member := self._members.get(peer):  # it asked again before our answer reached it
            self._tell(peer, member.welcome)
            return
        profile = dict(hello.profile)
        antennas = profile.pop("antennas", 1)
        if differences := self._differences(profile):
            self._refuse(peer, hello, differences, now, final=True)
            return
        if type(antennas) is not int or not 1 <= antennas <= self._antennas:
            reason = (
                f"antennas is {antennas!r:.20} at the station, {self._antennas} at the emulator"
            )
            self._refuse(peer, hello, wire.printable(reason), now, final=True)
            return
        for other, member in list(self._members.items()):
            if member.station != hello.station:
                continue
            if member.process == hello.process:
                self._remove(other, "lost its connection")
            elif self._tell(other, wire.Beat()):
                self._refuse(peer, hello, f"there is already a station {hello.station}", now)
                return
        if not self._members:
            self._progress_at = self._frame_due = now
        start = self.emulator.join(hello.station)
        welcome = wire.Welcome(
            process=self._process,
            session=next(self._sessions),
            start=start,
            realtime=self._realtime,
        )
        self._members[peer] = _Member(
            hello.station, hello.process, welcome, antennas, self._pings(hello.process)
        )
        fewer = f", with {antennas} of {self._antennas} antennas" * (antennas < self._antennas)
        log.info("%s joined at sample %d%s", hello.station, start, fewer)
        self._tell(peer, welcome)

    def _differences(self, theirs: wire.Profile) -> str:
        ours = self._profile
        return wire.printable(
            "; ".join(
                f"{name} is {theirs.get(name)!r} at the station, {ours.get(name)!r} at the emulator"
                for name in sorted(ours.keys() | theirs.keys())
                if ours.get(name) != theirs.get(name)
            )
        )

    def _take(self, peer: bytes, header: wire.Stretch, samples: Samples | None, now: float) -> None:
        member = self._members.get(peer)
        if member is None or member.welcome.session != header.session:
            self.stale_messages += 1
            return
        if samples is None:
            samples = np.zeros(header.count, np.complex64)
        try:
            self.emulator.transmit(member.station, Chunk(header.start, samples))
        except ValueError as error:
            self._drop(str(error), now)

    def _tell(self, peer: bytes, header: wire.Header, samples: Samples | None = None) -> bool:
        sent = self._send(peer, wire.encode(header, samples))
        if not sent:
            self._remove(peer, "is gone")
        return sent

    def _remove(self, peer: bytes, why: str) -> None:
        if member := self._members.pop(peer, None):
            self.emulator.leave(member.station)
            log.info("%s %s, and is silence from here", member.station, why)

    def _refuse(
        self, peer: bytes, hello: wire.Hello, reason: str, now: float, final: bool = False
    ) -> None:
        self._complain(f"refused {hello.station}: {reason}", now)
        self._send(peer, wire.encode(wire.Refusal(reason=reason, final=final)))

    def _drop(self, why: str, now: float) -> None:
        self.bad_messages += 1
        self._complain(f"dropped a message ({self.bad_messages} so far): {why}", now)

    def _complain(self, text: str, now: float) -> None:
        """Warns, but not so often that a broken peer floods the log."""
        if now >= self._complaint_due:
            self._complaint_due = now + _COMPLAINT_INTERVAL_S
            log.warning("%s", text)
