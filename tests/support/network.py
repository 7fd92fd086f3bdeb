"""The emulator, the relay and both nodes, wired together in memory."""

from collections.abc import Mapping

from apnc.channel.emulator import Emulator
from apnc.lab.scorecard import Scorecard
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.node import EndNode, NodeEvent
from apnc.proto.settings import Settings
from apnc.proto.stream import NODES, Node, Station
from apnc.relay.relay import Relay


class Network:
    """The machines that `apnc demo` runs as four processes. One seed gives both the same run."""

    def __init__(
        self,
        settings: Settings,
        files: Mapping[Node, FileExchange],
        *,
        forever: bool = False,
        secret: bytes | None = None,
    ) -> None:
        self.emulator = Emulator(settings)
        settings = settings.replace(seed=self.emulator.seed)
        self.stations: dict[Station, Relay | EndNode] = {
            node: EndNode(settings, node, files[node], forever=forever, secret=secret)
            for node in NODES
        }
        self.stations["R"] = Relay(settings)
        self.scorecard = Scorecard(
            settings, {node: files[node].pending for node in NODES}, forever=forever
        )

    def step(self) -> list[tuple[Station, int, NodeEvent]]:
        """Runs one frame of the emulator. Each event comes with its station and its time."""
        happened: list[tuple[Station, int, NodeEvent]] = []
        for station, heard in self.emulator.advance().items():
            reply, events = self.stations[station].step(heard)
            self.emulator.transmit(station, reply)
            for event in events:
                self.scorecard.add(station, heard.end, event)
                happened.append((station, heard.end, event))
        return happened

    def run(self) -> Scorecard:
        """Runs until the files queued at the start have arrived, or the run has failed."""
        while not self.scorecard.over:
            self.step()
        return self.scorecard
