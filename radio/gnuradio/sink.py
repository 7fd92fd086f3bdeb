"""Transmits to GNU Radio's ZMQ PULL, SUB and REQ Source blocks."""

import logging
import threading
from collections import deque

import zmq

from ...proto.errors import InputError, RunError
from ...proto.stream import Samples
from ..address import split_options, whole_number
from ..untimed import UntimedSink
from .wire import REQUEST, listening_endpoint, new_socket, pack

log = logging.getLogger(__name__)

QUEUED_MESSAGES = 16
_POLL_S = 0.05
_PARTING_S = 0.5

# Unlike a PUB, an XPUB sees whether anyone listens, and can wait for a slow reader.
_SOCKET_TYPES = {"gr-push": zmq.PUSH, "gr-pub": zmq.XPUB, "gr-rep": zmq.REP}


class GnuRadioSink(UntimedSink):
    """Binds, as GNU Radio's sinks do, and drops nothing: `write` waits when `capacity` is used.

    A thread serves the socket, since a flowgraph may ask for samples while the station waits to
    hear its answer.
    """

    def __init__(self, scheme: str, address: str, capacity: int, insecure: bool) -> None:
        super().__init__()
        allowed = ("key", "tags") if scheme == "gr-pub" else ("tags",)
        self._name, options = split_options(address, *allowed)
        endpoint = listening_endpoint(self._name, insecure)
        self._kind = _SOCKET_TYPES[scheme]
        self._key = [options["key"].encode()] if options.get("key") else []
        self._tagged = whole_number(options, "tags", 0, 1)
        self._capacity = capacity
        self._queue: deque[Samples] = deque()
        self._queued = self._sent = 0
        self._topics: set[bytes] = set()
        self._closed = False
        self._linger_ms = round(_PARTING_S * 1e3)
        self._changed = threading.Condition()

        self._socket = new_socket(self._kind, endpoint)
        self._socket.sndhwm = QUEUED_MESSAGES
        self._socket.sndtimeo = round(_POLL_S * 1e3)
        self._socket.maxmsgsize = 4096  # a request or a subscription
        if self._kind == zmq.XPUB:
            self._socket.xpub_nodrop = 1
        try:
            self._socket.bind(endpoint)
        except zmq.ZMQError as error:
            self._socket.context.destroy()
            raise InputError(f"cannot listen on {self._name}: {error.strerror}") from None
        log.info("serving samples at %s", self._name)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _send(self, samples: Samples) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._queued < self._capacity or self._closed)
            if self._closed:
                raise RunError(f"{self._name} is closed")
            self._queue.append(samples.copy())
            self._queued += len(samples)
            self._changed.notify_all()

    def finish(self) -> None:
        """Closes once a flowgraph has taken every sample, however long that takes."""
        with self._changed:
            self._changed.wait_for(lambda: not self._queue or self._closed)
        self._linger_ms = -1
        self.close()

    def close(self) -> None:
        with self._changed:
            if self._closed:
                return
            self._changed.wait_for(lambda: not self._queue, _PARTING_S)
            self._closed = True
            self._changed.notify_all()
        self._thread.join()
        self.faults.late_writes += len(self._queue)

    def _serve(self) -> None:
        try:
            while not self._closed:
                with self._changed:
                    self._changed.wait_for(lambda: self._queue or self._closed)
                    if not self._queue:
                        return
                    samples = self._queue[0]
                if count := self._offer(samples):
                    self._pop(count)
        finally:
            self._socket.context.destroy(self._linger_ms)

    def _pop(self, count: int) -> None:
        with self._changed:
            rest = self._queue.popleft()[count:]
            if len(rest):
                self._queue.appendleft(rest)
            self._queued -= count
            self._sent += count
            self._changed.notify_all()

    def _offer(self, samples: Samples) -> int:
        """How many of `samples` the peer took, waiting only a moment."""
        if self._kind == zmq.XPUB and not self._has_subscriber():
            return 0
        if self._kind == zmq.REP:
            if not self._socket.poll(round(_POLL_S * 1e3)):
                return 0
            request = self._socket.recv_multipart()[-1]
            if len(request) == REQUEST.size:
                samples = samples[: REQUEST.unpack(request)[0]]
        message = pack(samples, self._sent if self._tagged else None)
        try:
            self._socket.send_multipart([*self._key, message])
        except zmq.Again:
            return 0
        return len(samples)

    def _has_subscriber(self) -> bool:
        if self._socket.poll(0 if self._topics else round(_POLL_S * 1e3)):
            event = self._socket.recv()
            joined, topic = event[:1] == b"\1", event[1:]
            if not joined:
                self._topics.discard(topic)
            elif b"".join(self._key).startswith(topic):
                self._topics.add(topic)
            else:
                log.warning("%s: a subscriber wants the key %r; add ?key=", self._name, topic)
        return bool(self._topics)
