"""What the UDP and TUN ports share: moving datagrams between a descriptor and the link."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import asdict

from ...nodes.apps.datagrams import Datagrams

log = logging.getLogger(__name__)

_MAX_READS = 64  # in one step, so that a flood cannot hold up the samples


class PacketPort(ABC):
    def __init__(self, name: str, queue_bytes: int) -> None:
        self.name = name
        self.application = Datagrams(queue_bytes)
        self._complaints: set[str] = set()

    @abstractmethod
    def _read(self) -> tuple[bytes, Hashable]:
        """A datagram and its flow. Raises `BlockingIOError` if there is none."""

    @abstractmethod
    def _write(self, datagram: bytes) -> None:
        """Raises `OSError` if the host will not take it now."""

    @abstractmethod
    def close(self) -> None: ...

    def deliver(self) -> None:
        for datagram in self.application.take():
            try:
                self._write(datagram)
            except OSError as error:
                self.application.stats.dropped_receiving += 1
                self._complain(error.strerror or str(error))

    def collect(self) -> None:
        for _ in range(_MAX_READS):
            try:
                self.application.send(*self._read())
            except BlockingIOError:
                return

    def counts(self) -> dict[str, int]:
        stats = asdict(self.application.stats)
        return {f"{self.name.lower()}_{name}": count for name, count in stats.items()}

    def status(self) -> str:
        stats = self.application.stats
        line = f"{self.name} so far: {stats.sent:,} out, {stats.received:,} in"
        if stats.dropped_sending or stats.dropped_receiving:
            line += f", dropped {stats.dropped_sending:,} out and {stats.dropped_receiving:,} in"
        return line

    def _complain(self, cause: str) -> None:
        if cause not in self._complaints:
            self._complaints.add(cause)
            log.warning("dropping %s from the other node: %s", self.name, cause)
