"""Opens the ZeroMQ sockets of our own protocols, under the rule of `access`."""

import contextlib
import logging
import math
import socket as system_socket
import time
from collections.abc import Iterator
from typing import Self

import zmq
from zmq.utils.monitor import recv_monitor_message

from . import wire
from .access import Access, Keys, is_loopback, numeric_host, read_keys
from .errors import InputError

log = logging.getLogger(__name__)

_CURVE_OVERHEAD_BYTES = 64
_COMPLAINT_INTERVAL_S = 1.0
_PROBE_TIMEOUT_S = 0.2
_REDIAL_AFTER_S = 0.5
_HANG_UPS_TO_BE_SURE = 3
# The start of a ZMTP 3 greeting (RFC 23), after which the peer names its security mechanism.
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03"
_MECHANISM = slice(12, 32)


@contextlib.contextmanager
def listen(
    kind: int, address: str, access: Access, **options: int
) -> Iterator[tuple[zmq.Socket, str]]:
    """A socket bound to tcp://HOST:PORT, and its address with the port that it really got.

    `options` are socket options. With keys, only the holders of `client.key` get through.
    """
    host, port = wire.endpoint(address, "tcp")
    number = numeric_host(host)
    if not (access.keys or access.insecure or is_loopback(number)):
        raise InputError(
            f"{address} is beyond loopback, and anyone who can reach it could listen and send: "
            "give --keys DIR (`apnc keys DIR` makes them), or --insecure"
        )
    keys = read_keys(access.keys, "server") if access.keys else None
    with contextlib.ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if keys:
            # It must outlast the socket: without one, libzmq admits any client key.
            stack.enter_context(_authenticator(context, keys.peer))
        socket = stack.enter_context(_open(context, kind, host, options))
        if keys:
            socket.maxmsgsize = wire.MAX_FRAME_BYTES + _CURVE_OVERHEAD_BYTES
            socket.curve_server = True
            socket.curve_secretkey = keys.secret
        try:
            socket.bind(f"tcp://{number}:{port or '*'}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise InputError(f"cannot listen at tcp://{host}:{port}: {cause}") from None
        yield socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)


class _OneClientKey:
    def __init__(self, key: bytes) -> None:
        self._key = key
        self._complaint_due = 0.0

    def callback(self, _domain: str, key: bytes) -> bool:
        if key != self._key and (now := time.monotonic()) >= self._complaint_due:
            self._complaint_due = now + _COMPLAINT_INTERVAL_S
            log.warning("refused a client with an unknown key")
        return key == self._key


@contextlib.contextmanager
def _authenticator(context: zmq.Context, client_key: bytes) -> Iterator[None]:
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve_callback(credentials_provider=_OneClientKey(client_key))
    authenticator.start()
    try:
        yield
    finally:
        authenticator.stop()


class Redialler:
    """Connects again where libzmq will not: after it has hung up on a frame past the size limit.

    It reports no such fault. But it follows every other disconnection at once with a new attempt.
    """

    EVENTS = zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED

    def __init__(self, socket: zmq.Socket, endpoint: str) -> None:
        self._socket, self._endpoint = socket, endpoint
        self._due = math.inf

    def note(self, event: int) -> None:
        """Takes each event of a monitor that reports `EVENTS`."""
        hung_up = event == zmq.EVENT_DISCONNECTED
        self._due = time.monotonic() + _REDIAL_AFTER_S if hung_up else math.inf

    def redial(self) -> bool:
        """True if it had to. Call it when both the socket and its monitor have been emptied."""
        if time.monotonic() < self._due:
            return False
        self.force()
        return True

    def force(self) -> None:
        """Drops the connection, if there is one, and makes another."""
        self._due = math.inf
        with contextlib.suppress(zmq.ZMQError):  # libzmq may have forgotten it already
            self._socket.disconnect(self._endpoint)
        self._socket.connect(self._endpoint)


class Connection:
    """A socket that connects to `peer`, now or whenever it appears, and again after a loss.

    libzmq tells a refused client nothing, so call `check` whenever `socket` has been quiet.

    A second socket, the pinger, carries the heartbeats and no message. libzmq's own threads send
    and answer them. So a process that is busy, compiling say, stays connected, and one that is
    frozen or cut off does not. A listener can ask after the pinger by its name, `pinger_id`.
    """

    def __init__(
        self,
        kind: int,
        host: str,
        port: int,
        access: Access,
        peer: str,
        pinger_id: bytes | None = None,
        **options: int,
    ) -> None:
        keys = read_keys(access.keys, "client") if access.keys else None
        self._where, self._peer, self._folder = (host.strip("[]"), port), peer, access.keys
        self._hang_ups = 0
        self._context = zmq.Context()
        self.socket = _open_client(self._context, kind, host, keys, options)
        self._events = self.socket.get_monitor_socket(
            Redialler.EVENTS
            | zmq.EVENT_HANDSHAKE_SUCCEEDED
            | zmq.EVENT_HANDSHAKE_FAILED_AUTH
            | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        )
        heartbeats = {
            "conflate": True,  # a new message replaces the last, so this queue is never full
            "heartbeat_ivl": _ms(wire.PING_S),
            "heartbeat_timeout": _ms(wire.PEER_TIMEOUT_S),
            "heartbeat_ttl": _ms(wire.PING_S + wire.PEER_TIMEOUT_S),  # the listener's timeout
        }
        self._pinger = _open_client(self._context, zmq.DEALER, host, keys, heartbeats)
        if pinger_id:
            self._pinger.routing_id = pinger_id
        self._pinger_events = self._pinger.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | Redialler.EVENTS
        )
        self._pinged_by = math.inf
        endpoint = f"tcp://{host}:{port}"
        self._redialler = Redialler(self.socket, endpoint)
        self._pinger_redialler = Redialler(self._pinger, endpoint)
        try:
            self._pinger.connect(endpoint)
            self.socket.connect(endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {peer}: {error}") from None

    @property
    def has_pinged(self) -> bool:
        """As of the last `mend`. Only after the first ping would the listener notice a freeze."""
        return time.monotonic() >= self._pinged_by

    def check(self) -> None:
        """Does `review`, and then `mend`."""
        self.review()
        self.mend()

    def review(self) -> None:
        """Raises `InputError` if the peer is there, and will never let us in.

        It may wait for the peer, but leaves `socket` alone, so another thread may do this.
        """
        failure = None
        while self._events.poll(0):
            event = recv_monitor_message(self._events)["event"]
            self._redialler.note(event)
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._hang_ups, failure = 0, None
            elif not event & Redialler.EVENTS:
                failure = event
        if failure:
            self._diagnose(failure)

    def mend(self) -> None:
        """Replaces a connection that is lost, where libzmq has not noticed or has given up."""
        while self._pinger_events.poll(0):
            event = recv_monitor_message(self._pinger_events)["event"]
            self._pinger_redialler.note(event)
            if event == zmq.EVENT_DISCONNECTED:
                self._pinged_by = math.inf
                self._redialler.force()
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._pinged_by = time.monotonic() + 1.5 * wire.PING_S
        self._pinger_redialler.redial()
        if self._redialler.redial():
            log.warning("%s sent a message past the size limit; connecting again", self._peer)

    def _diagnose(self, failure: int) -> None:
        if failure == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise self._other_keys()
        mechanism = self._ask_mechanism()
        if mechanism == b"CURVE" and not self._folder:
            raise InputError(f"{self._peer} admits only holders of its key: give --keys DIR")
        if mechanism == b"NULL" and self._folder:
            raise InputError(f"{self._peer} has no keys: give --keys to both ends, or to neither")
        if failure == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:  # after which libzmq tries no more
            raise InputError(f"{self._peer} speaks another protocol: check the port")
        # A server with another key just hangs up, as one that is being killed does, but lives on.
        self._hang_ups = self._hang_ups + 1 if mechanism == b"CURVE" else 0
        if self._hang_ups >= _HANG_UPS_TO_BE_SURE:
            raise self._other_keys()

    def close(self, linger_ms: int = 0) -> None:
        if not self.socket.closed:
            for socket, monitor in (self.socket, self._events), (self._pinger, self._pinger_events):
                socket.disable_monitor()
                monitor.close(linger=0)
            self._pinger.close()
            self.socket.close(linger=linger_ms)
            self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _other_keys(self) -> InputError:
        return InputError(
            f"{self._peer} refused the key in {self._folder}: "
            "both ends need keys from the same run of `apnc keys`"
        )

    def _ask_mechanism(self) -> bytes:
        """The security mechanism that the peer names in its greeting. Empty if it gives none."""
        try:
            with system_socket.create_connection(self._where, _PROBE_TIMEOUT_S) as probe:
                probe.sendall(_GREETING)
                with probe.makefile("rb") as reply:
                    return reply.read(_MECHANISM.stop)[_MECHANISM].rstrip(b"\0")
        except OSError:
            return b""


def _ms(seconds: float) -> int:
    return round(1000 * seconds)


def _open(context: zmq.Context, kind: int, host: str, options: dict[str, int]) -> zmq.Socket:
    """A socket with the limits that both ends use.

    It has no ZMTP heartbeats. libzmq 4.3.5 aborts the process when it sends one on a connection
    that broke while its receive queue was full. TCP itself clears away those of a lost host.
    """
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = host.startswith("[")
    socket.maxmsgsize = wire.MAX_FRAME_BYTES
    socket.handshake_ivl = socket.tcp_maxrt = _ms(wire.PEER_TIMEOUT_S)
    socket.tcp_keepalive = socket.tcp_keepalive_idle = socket.tcp_keepalive_intvl = 1
    for name, value in options.items():
        setattr(socket, name, value)
    return socket


def _open_client(
    context: zmq.Context, kind: int, host: str, keys: Keys | None, options: dict[str, int]
) -> zmq.Socket:
    socket = _open(context, kind, host, options)
    socket.connect_timeout = _ms(wire.PEER_TIMEOUT_S)
    if keys:
        socket.maxmsgsize = wire.MAX_FRAME_BYTES + _CURVE_OVERHEAD_BYTES
        socket.curve_secretkey, socket.curve_publickey = keys.secret, keys.public
        socket.curve_serverkey = keys.peer
    return socket
