"""A station's link to the channel emulator, as a radio."""

import logging
import math
import secrets
import time

import zmq

from ..proto import wire
from ..proto.access import LOOPBACK_ONLY, Access
from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.sockets import Connection
from ..proto.stream import Chunk, Samples, Station, is_silent, silence
from .interface import Radio, Sink, Source

log = logging.getLogger(__name__)

_FORGOTTEN_AFTER_S = 4 * wire.BEAT_S
_ANNOUNCE_AFTER_S = 3.0
_FLUSH_MS = 100
# Our name may be held by our own predecessor, frozen or cut off, until the emulator drops it.
_NAME_PATIENCE_S = wire.PING_S + wire.PEER_TIMEOUT_S + 1.5


def open_emulator(
    address: str, station: Station, settings: Settings, access: Access = LOOPBACK_ONLY
) -> Radio:
    """The radio of `station` at emu://HOST:PORT, whether or not an emulator is there yet.

    It joins at the first `read`, and again whenever the link has been lost. `read` raises
    `InputError` if the emulator refuses the station. Use it from one thread.
    """
    link = _EmulatorLink(address, station, settings, access)
    return Radio(source=link, sink=link)


class _EmulatorLink(Source, Sink):
    def __init__(self, address: str, station: Station, settings: Settings, access: Access) -> None:
        super().__init__()
        host, port = wire.peer_endpoint(address, "emu", "the emulator")
        self.sample_rate_hz = settings.sample_rate_hz
        self._address = address
        self._turnaround = settings.turnaround_samples
        self.antennas = settings.antennas
        profile = wire.profile(settings) | (
            {"antennas": self.antennas} if self.antennas > 1 else {}
        )
        self._hello = wire.Hello(station=station, process=secrets.randbits(63), profile=profile)
        self._welcome: wire.Welcome | None = None
        self._heard_to: int | None = None
        self._written_to = 0
        self._restarted = False
        self._hello_due = 0.0
        self._unanswered_since: float | None = None
        self._refused_since: float | None = None
        self._announced = False

        self._connection = Connection(
            zmq.DEALER,
            host,
            port,
            access,
            f"the emulator at {address}",
            wire.pinger_id(self._hello.process),
            immediate=True,  # queue nothing for an emulator that is not there
            sndhwm=0,  # credit bounds the queue: we write only as much as we have read
        )
        self._socket = self._connection.socket

    def read(self, timeout_s: float) -> Chunk | None:
        deadline = time.monotonic() + timeout_s
        while True:
            if not (frames := wire.receive(self._socket)):
                now = time.monotonic()
                if now >= self._hello_due:
                    self._call(now)
                if now >= deadline:
                    return None
                self._socket.poll(math.ceil(1000 * (min(deadline, self._hello_due) - now)))
                continue
            if chunk := self._receive(frames):
                return chunk
            # Beats that piled up while the station was busy are drained even with no time left.
            if time.monotonic() >= deadline + wire.BEAT_S:
                return None

    def write(self, chunk: Chunk) -> None:
        if not len(chunk.samples):
            return
        if self._welcome is None or chunk.start < self._written_to:
            self.faults.late_writes += 1
            if self._welcome is None or chunk.end <= self._written_to:
                return
            chunk = Chunk(self._written_to, chunk.samples[self._written_to - chunk.start :])
        self._written_to = chunk.end
        for first in range(0, len(chunk.samples), wire.MAX_MESSAGE_SAMPLES):
            part = chunk.samples[first : first + wire.MAX_MESSAGE_SAMPLES]
            start = chunk.start + first - self.count_offset
            header = wire.Stretch(session=self._welcome.session, start=start, count=len(part))
            if not self._send(header, None if is_silent(part) else part):
                self.faults.late_writes += 1
                return

    def close(self) -> None:
        self._connection.close(_FLUSH_MS)

    def _send(self, header: wire.Header, samples: Samples | None = None) -> bool:
        return wire.send(self._socket, wire.encode(header, samples))

    def _call(self, now: float) -> None:
        """Says hello, which is harmless if the emulator still knows us."""
        self._connection.check()
        # Until the connection is up nothing is sent, so trying often costs the emulator nothing.
        sent = self._connection.has_pinged and self._send(self._hello)
        self._hello_due = now + (wire.BEAT_S if sent else wire.BEAT_S / 10)
        if self._unanswered_since is None:
            self._unanswered_since = now
        elif now - self._unanswered_since > _ANNOUNCE_AFTER_S and not self._announced:
            self._announced = True
            log.warning("waiting for the emulator at %s", self._address)

    def _receive(self, frames: list[wire.Frame]) -> Chunk | None:
        try:
            header, samples = wire.decode(frames, self.antennas)
        except wire.VersionError as error:
            raise InputError(
                f"the emulator at {self._address} has wire version {error.version}; "
                f"this apnc has {wire.WIRE_VERSION}"
            ) from None
        except wire.MalformedError:
            self.faults.bad_messages += 1
            return None
        now = time.monotonic()
        self._unanswered_since, self._announced = None, False
        if isinstance(header, wire.Refusal):
            self._refused(header, now)
            return None
        if isinstance(header, wire.Welcome):
            self._joined(header)
        if self._welcome:
            self._hello_due = now + _FORGOTTEN_AFTER_S
        if isinstance(header, wire.Stretch):
            return self._chunk(header, samples)
        if not isinstance(header, wire.Welcome | wire.Beat):
            self.faults.bad_messages += 1
        return None

    def _refused(self, refusal: wire.Refusal, now: float) -> None:
        if self._refused_since is None:
            self._refused_since = now
        if refusal.final or now - self._refused_since > _NAME_PATIENCE_S:
            raise InputError(
                f"the emulator at {self._address} refused station {self._hello.station}: "
                + wire.printable(refusal.reason)
            )

    def _joined(self, welcome: wire.Welcome) -> None:
        if welcome == self._welcome:
            return
        if self._welcome and welcome.process != self._welcome.process:
            log.warning("the emulator at %s has restarted", self._address)
            if self._heard_to is not None:
                # The new count begins after all that we may have sent on the old one.
                self.count_offset = self._heard_to + self._turnaround - welcome.start
                self._restarted = True
        self._welcome, self._refused_since = welcome, None
        self.paced = welcome.realtime
        self._written_to = welcome.start + self.count_offset + self._turnaround

    def _chunk(self, header: wire.Stretch, samples: Samples | None) -> Chunk | None:
        start = header.start + self.count_offset
        heard_to = start if self._heard_to is None else self._heard_to
        if self._welcome is None or header.session != self._welcome.session or start < heard_to:
            self.faults.bad_messages += 1
            return None
        if start > heard_to:
            self.faults.gaps += 1
            if not self._restarted:  # nobody knows how long a restart took
                self.faults.lost_samples += start - heard_to
        self._heard_to, self._restarted = start + header.count, False
        # A copy, because libzmq's buffer need not be aligned.
        return Chunk(
            start, silence(header.count, self.antennas) if samples is None else samples.copy()
        )
