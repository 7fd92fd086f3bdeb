"""A process's line to the dashboard. It never waits, and drops what cannot go at once."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

import zmq

from ...proto import wire
from ...proto.access import Access
from ...proto.errors import InputError
from ...proto.settings import Settings
from ...proto.sockets import Connection
from .changes import checked
from .messages import (
    REPORT_INTERVAL_S,
    ChannelPart,
    Command,
    Report,
    Source,
    StationPart,
    decode,
    encode,
)

log = logging.getLogger(__name__)

_QUEUE = 8  # messages, each way
_CHECK_INTERVAL_S = 1.0


class Feed:
    """Whenever it `is_due`: `obey` the commands that have come, and `send` a report."""

    def __init__(self, address: str, source: Source, settings: Settings, access: Access) -> None:
        host, port = wire.peer_endpoint(address, "tcp", "the dashboard")
        self._connection = Connection(
            zmq.DEALER,
            host,
            port,
            access,
            f"the dashboard at {address}",
            immediate=True,  # queue nothing for a dashboard that is not there
            sndhwm=_QUEUE,
            rcvhwm=_QUEUE,
        )
        self._source: Source = source
        self._profile = wire.profile(settings)
        self._process = secrets.randbits(63)
        self._number, self._due = 0, 0.0
        self._answers: dict[str, str | None] = {}
        self._closed = threading.Event()
        self._checker = threading.Thread(target=self._check, daemon=True)
        self._checker.start()

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def obey(self, apply: Callable[[dict[str, Any]], object]) -> None:
        """`apply` gets each command's changes, and refuses them by raising `InputError`."""
        for frames in wire.waiting(self._connection.socket, _QUEUE):
            try:
                command = decode(Command, frames[0])
            except wire.MalformedError as error:
                log.warning("dropped a message from the dashboard: %s", error)
                continue
            try:
                apply(checked(command.changes))
                self._answers[command.name] = None
            except InputError as error:
                self._answers[command.name] = str(error)

    def send(
        self, now: int, *, channel: ChannelPart | None = None, station: StationPart | None = None
    ) -> None:
        wall_s = time.monotonic()
        self._number, self._due = self._number + 1, wall_s + REPORT_INTERVAL_S
        head = (self._source, self._process, self._number, self._profile, now)
        report = Report(*head, wall_s, time.process_time(), self._answers, channel, station)
        self._answers = {}
        self._connection.mend()
        wire.send(self._connection.socket, [encode(report)])

    def close(self) -> None:
        self._closed.set()
        self._checker.join()
        self._connection.close()

    def _check(self) -> None:
        """Says why a dashboard refuses us. On a thread, as finding out can mean waiting for it."""
        said = ""
        while not self._closed.wait(_CHECK_INTERVAL_S):
            try:
                self._connection.review()
            except InputError as error:
                if said != str(error):
                    said = str(error)
                    log.warning("no telemetry: %s", said)
