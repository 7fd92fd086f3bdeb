"""A node whose ports are served at every step."""

import logging

from ...nodes.apps.pipe import Pipe
from ...nodes.apps.transfer import FileExchange
from ...nodes.link.frame import LogicalChannel
from ...nodes.node import EndNode, NodeEvent
from ...proto.settings import Settings
from ...proto.stream import Chunk, Node
from ..service import Stop
from .open import Ports

log = logging.getLogger(__name__)

# How long to wait for the last acknowledgement, which a peer that has ended cannot repeat.
_LINGER_SLOTS = 1024


class PortedNode(EndNode):
    """With standard streams and no endless traffic, it sets `stop` when both nodes are done."""

    def __init__(
        self,
        settings: Settings,
        node: Node,
        files: FileExchange,
        ports: Ports,
        stop: Stop,
        *,
        forever: bool,
        secret: bytes | None = None,
    ) -> None:
        channels = {channel: port.application for channel, port in ports.items()}
        super().__init__(settings, node, files, channels=channels, forever=forever, secret=secret)
        self._ports, self._stop = list(ports.values()), stop
        self._only_channel = channels.get(LogicalChannel.STDIO) if len(channels) == 1 else None
        self._linger_until: int | None = None
        self._connections = 1

    def step(self, heard: Chunk, shed_load: bool = False) -> tuple[Chunk, list[NodeEvent]]:
        for port in self._ports:
            port.collect()
        result = super().step(heard, shed_load)
        for port in self._ports:
            port.deliver()
        if self._ports and self.link.stats.connections > self._connections:
            self._connections = self.link.stats.connections
            log.info("connected to the other node again; any datagrams under way were lost")
        if isinstance(self._only_channel, Pipe):
            self._end_when_done(self._only_channel)
        return result

    def counts(self) -> dict[str, int]:
        counts = super().counts()
        for port in self._ports:
            counts |= port.counts()
        return counts

    def _end_when_done(self, pipe: Pipe) -> None:
        if not self._files.pending:  # with `forever`, some always are
            pipe.leave()
        if not pipe.parted:
            return
        slots = self.link.stats.slots
        self._linger_until = self._linger_until or slots + _LINGER_SLOTS
        if self.link.settled or slots > self._linger_until:
            self._stop.set()
