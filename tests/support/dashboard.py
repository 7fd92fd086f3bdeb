"""A client of a running dashboard, and the network in memory with its probes attached."""

import contextlib
import http.client
import json
import re
from dataclasses import replace
from types import SimpleNamespace

from apnc.monitor.board import Board
from apnc.monitor.exchange import share_out
from apnc.nodes.apps.transfer import FileExchange
from apnc.proto import wire
from apnc.proto.settings import Settings
from apnc.proto.stream import NODES
from apnc.runtime.telemetry.changes import checked
from apnc.runtime.telemetry.messages import Report, decode, encode
from apnc.runtime.telemetry.probes import ChannelProbe, StationProbe
from support.network import Network
from support.processes import TIMEOUT_S


class Page:
    def __init__(self, address):
        self.address = address

    @classmethod
    def of(cls, process):
        """The page that `process` names in its log."""
        return cls(process.until(lambda: re.search(r"is at http://(\S+)/", process.stderr))[1])

    def request(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self.address, timeout=TIMEOUT_S)
        with contextlib.closing(connection):
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            text = response.read().decode()
        return SimpleNamespace(status=response.status, headers=response.headers, text=text)

    def post(self, body, **headers):
        headers = {"Content-Type": "application/json"} | headers
        text = body if isinstance(body, str) else json.dumps(body)
        return self.request("POST", "/controls", text, **headers)

    def state(self):
        return json.loads(self.request("GET", "/state").text)

    def is_healthy(self):
        return all(each["health"] == "good" for each in self.state()["processes"].values())

    def latest(self, name):
        values = self.state()["series"].get(name, [])
        return next((value for value in reversed(values) if value is not None), None)


class _Feed:
    """In place of the socket: what is sent goes through the encoding, to the board."""

    is_due = True

    def __init__(self, source, watched):
        self._watched, self.commands = watched, []
        self._last = Report(source, 1, 0, wire.profile(watched.settings), 0, 0.0, 0.0, {})

    def obey(self, apply):
        while self.commands:
            apply(checked(self.commands.pop()))

    def send(self, now, **parts):
        watched, number = self._watched, self._last.number + 1
        self._last = replace(
            self._last, number=number, now=now, wall_s=watched.time, cpu_s=watched.time, **parts
        )
        if not watched.loses(self._last):
            watched.board.add(decode(Report, encode(self._last)), watched.time)


class Watched:
    """Reports come every `STEPS` frames of the emulator, and are a quarter of a second apart."""

    STEPS = 10

    def __init__(self, **settings):
        self.settings = Settings(**{"seed": 1} | settings)
        files = {node: FileExchange(None) for node in NODES}
        self.network = Network(self.settings, files, forever=True)
        self.board, self.time = Board(self.settings), 0.0
        self.loses = lambda report: False
        self.feeds = {source: _Feed(source, self) for source in ("channel", "R", *NODES)}
        self._channel = ChannelProbe(self.feeds["channel"], self.settings, lambda *_: None)
        self._heard_to = {}
        radio = SimpleNamespace(count_offset=0)
        self._probes = {
            name: StationProbe(self.feeds[name], self.settings, radio, machine)
            for name, machine in self.network.stations.items()
        }

    def control(self, **changes):
        for source, order in share_out(changes, self.settings.profile == "auto").items():
            self.feeds[source].commands.append(order)

    def run(self, reports):
        """Returns one point for all that happened."""
        emulator, stations = self.network.emulator, self.network.stations
        for _ in range(reports):
            self.time += 0.25
            for _ in range(self.STEPS):
                for name, heard in emulator.advance().items():
                    reply, events = stations[name].step(heard)
                    emulator.transmit(name, reply)
                    self._probes[name].note(heard, events)
                    self._heard_to[name] = heard.end
                    for event in events:
                        self.network.scorecard.add(name, heard.end, event)
            self._channel(emulator)
            for name, probe in self._probes.items():
                probe.report(self._heard_to[name], stations[name].counts())
        self.board.mark(self.time)
        return self.board.points[-1]

    def settled(self, reports=4, **changes):
        """The point that follows `changes`, once they have taken effect."""
        self.control(**changes)
        self.run(3)
        return self.run(reports)
