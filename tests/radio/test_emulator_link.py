"""The emulator's server and its radios, over TCP on loopback."""

import contextlib
import itertools
import signal
import subprocess
import sys
import threading
import time

import msgpack
import numpy as np
import pytest
import zmq

from apnc.proto import wire
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import STATIONS, Chunk
from apnc.radio.emulator import open_emulator
from apnc.radio.interface import Faults
from apnc.runtime.emulator import serve
from support.cable import Cable
from support.channel import play, probe

# Slow enough that waiting for a timeout in real time costs almost nothing.
SETTINGS = Settings(seed=1, symbol_rate_hz=50e3, sample_rate_hz=100e3, turnaround_ms=50)
TURNAROUND = SETTINGS.turnaround_samples
STREAM = np.concatenate([probe(np.arange(1000)), np.zeros(4000, np.complex64)])


class Server:
    def __init__(self, port):
        self.status = None
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=serve,
            args=(SETTINGS, f"tcp://localhost:{port}", True, self._stop),
            kwargs={"wait_for_all": True, "report": lambda status: setattr(self, "status", status)},
        )
        self._thread.start()

    @property
    def port(self):
        return int(self.status.address.rpartition(":")[2])

    def close(self):
        self._stop.set()
        self._thread.join()


class Station:
    """Answers what it hears with `STREAM`, over and over."""

    def __init__(self, name, port, settings):
        self.radio = open_emulator(f"emu://127.0.0.1:{port}", name, settings)
        self.faults = self.radio.source.faults
        self.heard = []

    def step(self):
        if chunk := self.radio.source.read(0.002):
            self.heard.append(chunk)
            counts = np.arange(chunk.start, chunk.end) + TURNAROUND
            self.radio.sink.write(Chunk(int(counts[0]), STREAM[counts % len(STREAM)]))

    def close(self):
        self.radio.close()


class Network(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.running = []

    def own(self, thing):
        self.callback(thing.close)
        return thing

    def server(self, port=0):
        server = self.own(Server(port))
        self.run_until(lambda: server.status)
        return server

    def station(self, name, port, settings=SETTINGS):
        self.running.append(self.own(Station(name, port, settings)))
        return self.running[-1]

    def run_until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline, "the network is stuck"
            for station in self.running:
                station.step()
            time.sleep(0.001)

    def flows(self):
        """Everyone hears more than credit allows without everyone's answers."""
        goals = [(station, len(station.heard) + 10) for station in self.running]
        self.run_until(lambda: all(len(station.heard) >= goal for station, goal in goals))


@pytest.fixture
def network():
    with Network() as network:
        yield network


@pytest.fixture
def server(network):
    return network.server()


def test_tcp_gives_the_samples_of_the_emulator_in_memory(network, server):
    stations = {name: network.station(name, server.port) for name in STATIONS}
    network.flows()
    expected = play(SETTINGS, dict.fromkeys(STATIONS, np.tile(STREAM, 5)), 15_000)
    for name, station in stations.items():
        heard = np.concatenate([chunk.samples for chunk in station.heard])
        assert np.array_equal(heard[:15_000], expected[name])
        assert station.faults == Faults()
        assert station.radio.source.paced
    server.close()
    assert (server.status.bad_messages, server.status.stale_messages) == (0, 0)


def test_stations_may_start_before_the_emulator(network, server):
    server.close()
    stations = [network.station(name, server.port) for name in STATIONS]
    assert stations[0].radio.source.read(0.05) is None
    stations[0].radio.sink.write(Chunk(0, STREAM))
    assert stations[0].faults.late_writes == 1
    network.server(server.port)
    network.flows()
    assert [station.heard[0].start for station in stations] == [0, 0, 0]


def test_a_restarted_emulator_is_one_gap_and_counts_go_on_rising(network, server):
    stations = [network.station(name, server.port) for name in STATIONS]
    network.flows()
    server.close()
    second = network.server(server.port)
    network.flows()
    network.flows()
    for station in stations:
        steps = [after.start - before.end for before, after in itertools.pairwise(station.heard)]
        assert [step for step in steps if step] == [TURNAROUND]
        assert (station.faults.gaps, station.faults.lost_samples) == (1, 0)
    # The relay's bursts still arrive: 0.2 of this power is noise.
    assert np.mean(abs(np.concatenate([c.samples for c in stations[0].heard[-8:]])) ** 2) > 0.28
    second.close()
    assert second.status.bad_messages == 0


@pytest.mark.parametrize("name", ["A", "R"])
def test_a_station_restarts(network, server, name):
    stations = {name: network.station(name, server.port) for name in STATIONS}
    network.flows()
    stations[name].close()
    network.running.remove(stations[name])
    network.flows()
    successor = network.station(name, server.port)
    network.flows()
    assert successor.heard[0].start > stations[name].heard[-1].end
    assert stations["B"].faults == Faults()


def test_a_second_station_of_one_name_is_refused(network, server):
    stations = [network.station(name, server.port) for name in STATIONS]
    network.flows()
    network.station("A", server.port)
    with pytest.raises(InputError, match="already a station A"):
        network.flows()
    assert stations[0].faults == Faults()


def test_a_setting_that_differs_is_named(network, server):
    network.station("B", server.port, SETTINGS.replace(code="nr:2048,1024"))
    with pytest.raises(InputError, match="code is 'nr:2048,1024' at the station"):
        network.flows()


def test_junk_is_counted_and_another_wire_version_is_named(network):
    with zmq.Context() as context, context.socket(zmq.ROUTER) as stranger:
        stranger.linger = 0
        station = network.station("A", stranger.bind_to_random_port("tcp://127.0.0.1"))
        network.run_until(lambda: stranger.poll(0))
        peer = stranger.recv_multipart()[0]
        stranger.send_multipart([peer, b"junk"])
        stranger.send_multipart([peer, msgpack.packb({"version": 2})])
        with pytest.raises(InputError, match="wire version 2"):
            network.flows()
        assert station.faults.bad_messages == 1


def test_the_server_outlives_junk_and_oversized_messages(network, server):
    for name in STATIONS:
        network.station(name, server.port)
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.linger = 0
        stranger.connect(server.status.address)
        stranger.send(b"junk")
        network.run_until(lambda: server.status.bad_messages)
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hung_up:
            stranger.send(bytes(8 * wire.MAX_MESSAGE_SAMPLES + 1))
            network.run_until(lambda: hung_up.poll(0))
            stranger.disable_monitor()
    network.flows()


def test_unusable_addresses(server):
    with pytest.raises(InputError, match="in use"):
        serve(SETTINGS, server.status.address, False, threading.Event())
    with pytest.raises(InputError, match="own host and port"):
        open_emulator("emu://127.0.0.1:0", "A", SETTINGS)


@pytest.mark.slow
def test_a_busy_station_is_waited_for_and_loses_nothing(network, server):
    stations = [network.station(name, server.port) for name in STATIONS]
    network.flows()
    network.running.remove(stations[0])
    done = time.monotonic() + 2 * wire.PEER_TIMEOUT_S
    network.run_until(lambda: time.monotonic() > done)
    network.running.append(stations[0])
    network.flows()
    assert [station.faults for station in stations] == [Faults()] * 3


@pytest.mark.slow
def test_a_station_comes_back_from_a_black_hole_and_counts_what_it_lost(network, server):
    cable = network.own(Cable(server.port))
    cut = network.station("A", cable.port)
    others = [network.station(name, server.port) for name in "BR"]
    network.flows()
    cable.black_hole()
    network.flows()
    lost = cut.heard[-1].end - sum(len(chunk.samples) for chunk in cut.heard)
    assert (cut.faults.gaps, cut.faults.lost_samples) == (1, lost)
    assert [station.faults for station in others] == [Faults()] * 2


LISTENER = """
import sys
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.emulator import open_emulator
settings = Settings.model_validate_json(sys.argv[2])
radio = open_emulator(sys.argv[1], "A", settings)
while True:
    if chunk := radio.source.read(1):
        radio.sink.write(Chunk(chunk.start + settings.turnaround_samples, 0 * chunk.samples))
"""


@pytest.mark.slow
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_killed_or_frozen_process_is_replaced_at_once(network, server, fault):
    others = [network.station(name, server.port) for name in "BR"]
    address = f"emu://127.0.0.1:{server.port}"
    process = subprocess.Popen(
        [sys.executable, "-c", LISTENER, address, SETTINGS.model_dump_json()]
    )
    network.callback(process.wait)
    network.callback(process.kill)
    network.flows()
    process.send_signal(fault)
    network.station("A", server.port)
    network.flows()
    assert [station.faults for station in others] == [Faults()] * 2
