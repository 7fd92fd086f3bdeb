"""Receives from GNU Radio's ZMQ PUSH, PUB and REP Sink blocks."""

import logging
import time
from contextlib import suppress

import numpy as np
import zmq
from zmq.utils.monitor import recv_monitor_message

from ...proto.errors import InputError
from ...proto.sockets import Redialler
from ...proto.stream import Chunk
from ..address import split_options
from ..interface import Source
from .wire import REQUEST, new_socket, tagged_centre_hz, tcp_endpoint, unpack

log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 1 << 26
QUEUED_MESSAGES = 1000
CHUNK_SAMPLES = 1 << 16

# A REQ socket waits for ever if its peer restarts between request and reply. A DEALER speaks the
# same protocol, and may ask again.
_SOCKET_TYPES = {"gr-pull": zmq.PULL, "gr-sub": zmq.SUB, "gr-req": zmq.DEALER}


class GnuRadioSource(Source):
    """Counts from 0. Tag headers, where the flowgraph sends them, show what was lost."""

    def __init__(self, scheme: str, address: str) -> None:
        super().__init__()
        self._name, options = split_options(address, *(["key"] if scheme == "gr-sub" else []))
        endpoint = tcp_endpoint(self._name)
        self.paced = scheme == "gr-sub"  # a PUB sink does not wait for us
        self._asks = scheme == "gr-req"
        self._key = options.get("key", "").encode()
        self._next_offset: int | None = None  # on the flowgraph's count
        self._held: Chunk | None = None
        self._was_connected = False

        self._socket = new_socket(_SOCKET_TYPES[scheme], endpoint)
        self._socket.rcvhwm = QUEUED_MESSAGES
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        if scheme == "gr-sub":
            self._socket.subscribe(self._key)
        self._connections = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | Redialler.EVENTS
        )
        self._redialler = Redialler(self._socket, endpoint)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._connections, zmq.POLLIN)
        try:
            self._socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {self._name}: {error.strerror}") from None
        log.info("waiting for a flowgraph at %s", self._name)

    def read(self, timeout_s: float) -> Chunk | None:
        first = self._held or self._receive(timeout_s)
        self._held = None
        if not first:
            return None
        # A flowgraph may send a few items at a time; a receiver is faster on many.
        run = [first]
        while run[-1].end - first.start < CHUNK_SAMPLES and (chunk := self._receive(0)):
            if chunk.start > run[-1].end:
                self._held = chunk
                break
            run.append(chunk)
        return Chunk(first.start, np.concatenate([chunk.samples for chunk in run]))

    def close(self) -> None:
        self._socket.context.destroy(linger=0)

    def _receive(self, timeout_s: float) -> Chunk | None:
        deadline = time.monotonic() + timeout_s
        while ready := dict(self._poller.poll(round(1e3 * max(0, deadline - time.monotonic())))):
            if self._connections in ready:
                event = recv_monitor_message(self._connections)["event"]
                self._redialler.note(event)
                if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                    self._on_connection()
            elif chunk := self._accept(self._socket.recv_multipart()):
                return chunk
            elif time.monotonic() >= deadline:
                return None
        if self._redialler.redial():
            self.faults.bad_messages += 1
            log.warning(
                "%s: dropped a message past the limit of %d MiB, or the peer is no such ZMQ sink",
                self._name,
                MAX_MESSAGE_BYTES >> 20,
            )
        return None

    def _on_connection(self) -> None:
        if self._was_connected:
            log.warning("%s: connected again", self._name)
            if self._next_offset is None:  # otherwise the next header tells
                self.faults.gaps += 1
        self._was_connected = True
        self._ask()

    def _ask(self) -> None:
        if self._asks:
            with suppress(zmq.Again):  # plenty of requests are waiting already
                self._socket.send_multipart([b"", REQUEST.pack(CHUNK_SAMPLES)], zmq.DONTWAIT)

    def _accept(self, frames: list[bytes]) -> Chunk | None:
        self._ask()
        if self._key and frames[0] != self._key:
            return None  # a subscription also matches longer keys
        unpacked = unpack(frames[-1]) if len(frames) <= 2 else None
        if not unpacked:
            if not self.faults.bad_messages:
                log.warning(
                    "%s: dropping a message of %d bytes; set the ZMQ sink's IO Type to Complex",
                    self._name,
                    len(frames[-1]),
                )
            self.faults.bad_messages += 1
            return None
        offset, samples = unpacked
        self.centre_hz = tagged_centre_hz(frames[-1], samples) or self.centre_hz
        if offset is not None and self._next_offset not in (None, offset):
            lost = max(0, offset - (self._next_offset or 0))  # a restart counts from 0 again
            self.faults.gaps += 1
            self.faults.lost_samples += lost
            self._position += lost
        self._next_offset = None if offset is None else offset + len(samples)
        chunk = Chunk(self._position, samples)
        self._position = chunk.end
        return chunk if len(samples) else None
