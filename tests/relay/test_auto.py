"""The four machines in memory with the profile auto, on short blocks and through the real PHY."""

from dataclasses import replace

import numpy as np
import pytest

from apnc.channel.emulator import Emulator
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.node import EndNode
from apnc.proto.control import Grant
from apnc.proto.errors import InputError, RunError
from apnc.proto.events import Heard, Moved, Sent, Unlocked
from apnc.proto.ladder import frame_slots
from apnc.proto.settings import Settings
from apnc.relay.relay import Relay
from support.stations import Deaf, Late, Renumbered

COMMON = {"seed": 1, "esn0_db": 4, "turnaround_ms": 4}
AUTO = {"profile": "auto", "block_bytes": 64}
SLOTS = frame_slots(64, 2.0)
FRAME = int(SLOTS.frame_samples)
slow = pytest.mark.slow


class Air:
    """Each node sends a file of `a` or `b` bytes. `profiles` has the stations that are not auto."""

    def __init__(self, folder, a=1500, b=1500, profiles=(), **changes):
        self.settings = Settings(**COMMON | AUTO | changes)
        self.emulator, self._folder = Emulator(self.settings), folder
        own = {name: Settings(**COMMON | changes, profile=each) for name, each in profiles}
        self.relay = Relay(own.get("R", self.settings))
        self.nodes, self._files = {}, {}
        for node, peer, size in (("A", "B", a), ("B", "A", b)):
            files = FileExchange(folder / f"at-{node}")
            if size:
                (folder / node).write_bytes(np.random.default_rng(ord(node)).bytes(size))
                files.send(folder / node)
                self._files[folder / node] = folder / f"at-{peer}" / node
            self.nodes[node] = EndNode(own.get(node, self.settings), node, files)
        self.stations = {**self.nodes, "R": self.relay}
        self.events = []

    def run(self, frames, until=None):
        """So many frames, or at most so many if there is an `until`. `events` are then theirs."""
        end, self.events = self.emulator.now + frames * FRAME, []
        while self.emulator.now < end and not (until and until()):
            for station, heard in self.emulator.advance().items():
                reply, events = self.stations[station].step(heard)
                self.emulator.transmit(station, reply)
                self.events += [(station, event) for event in events]
        assert not until or until()

    def finish(self, frames=300):
        self.run(frames, until=lambda: self.complete)
        assert all(sent.read_bytes() == got.read_bytes() for sent, got in self._files.items())

    def carry(self, count, frames=150):
        """Runs until `count` more bytes have crossed, which must leave some to come."""
        goal = self.total("bytes_received") + count
        self.run(frames, until=lambda: self.total("bytes_received") >= goal)
        assert not self.complete

    def adjust(self, **controls):
        self.emulator.adjust(replace(self.emulator.controls, **controls))

    def total(self, name):
        return sum(node.counts()[name] for node in self.nodes.values())

    def only(self, kind, stations):
        return [event for who, event in self.events if who in stations and isinstance(event, kind)]

    def rungs(self, station):
        return [sent.rung for sent in self.only(Sent, station)]

    @property
    def complete(self):
        return all(path.exists() for path in self._files.values())

    @property
    def misalignment(self):
        taus = [heard.tau for heard in self.only(Heard, "R") if heard.block and heard.tau]
        return abs(np.median(taus[-7:]))


def test_files_cross_as_the_rungs_rise_and_the_nodes_settle_half_a_symbol_apart(tmp_path):
    air = Air(tmp_path, 2500, 2500, delay_a_symbols=2.95)
    air.finish(80)
    for station in "ABR":
        assert air.rungs(station)[0] == 0
        assert air.rungs(station)[-1] >= 4
    assert air.misalignment == pytest.approx(0.5, abs=0.1)
    assert air.total("duplicates") == air.total("peer_blocks_rejected") == 0
    assert air.relay.stats.discarded == 0
    assert air.relay.stats.network_coded > 0.9 * air.relay.stats.decoded


@slow
def test_no_byte_is_wrong_across_steps_of_the_channel(tmp_path):
    air, rungs = Air(tmp_path, 30_000, 30_000), []
    for esn0_db in (8, -2, 8):
        air.adjust(esn0_db=esn0_db)
        air.run(40)
        rungs.append(min(air.rungs(station)[-1] for station in "ABR"))
    assert not air.complete
    air.finish()
    assert rungs[1] + 4 <= min(rungs[0], rungs[2])
    assert (air.total("connections"), air.total("peer_blocks_rejected")) == (2, 0)


@slow
@pytest.mark.parametrize("relaying", ["pnc", "xor", "forward"])
@pytest.mark.parametrize("sizes", [(4000, 0), (0, 4000), (3000, 3000)], ids=str)
def test_traffic_goes_one_way_or_both_in_each_mode(tmp_path, sizes, relaying):
    air = Air(tmp_path, *sizes, relaying=relaying)
    air.finish(120)
    assert min(air.rungs(station)[-1] for station in "ABR") >= 4
    assert air.relay.stats.discarded == 0


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"block_bytes": 128},
        {"block_bytes": 256, "turnaround_ms": 16},
        {"turnaround_ms": 1},
        {"turnaround_ms": 64},
        {"esn0_db": -3},
        {"rung": 3},
        {"sample_rate_hz": 2.048e6},
        {"carrier_offset_a_hz": 20e3, "clock_offset_a_ppm": 50, "clock_offset_b_ppm": -50},
    ],
    ids=str,
)
def test_the_files_arrive(tmp_path, changes):
    Air(tmp_path, **changes).finish()


@slow
def test_without_fractional_steering_a_misalignment_stays_put(tmp_path):
    air = Air(tmp_path, 0, 0, delay_a_symbols=3.1)
    air.relay.steer_fractions(False)
    air.relay.change_solution("IV")
    air.relay.change_solution(None)
    air.run(50)
    assert air.misalignment == pytest.approx(0.15, abs=0.05)
    air.relay.steer_fractions(True)
    air.run(30)
    assert air.misalignment == pytest.approx(0.5, abs=0.1)
    air.relay.steer_fractions(False)
    air.adjust(misalignment_symbols=0.3)
    air.run(20)  # in which B takes back the fraction that it was steered by
    air.run(20)
    assert air.misalignment == pytest.approx(0.3, abs=0.07)
    assert not air.only(Moved, "AB")


@slow
def test_a_node_without_control_and_the_downlink_fall_back_to_the_lowest_rung(tmp_path):
    air = Air(tmp_path, 6000, 6000)
    air.carry(3000)
    assert air.rungs("A")[-1] > 0
    air.stations["A"] = Deaf(air.nodes["A"])
    air.run(30)
    assert [air.rungs(station)[-1] for station in "AR"] == [0, 0]
    sent = air.only(Sent, "A")[-1]
    assert sent.sample % FRAME == pytest.approx(2 * Grant.lowest(64).start, abs=16)
    air.stations["A"] = air.nodes["A"]
    air.finish(80)
    assert min(air.rungs(station)[-1] for station in "ABR") >= 4


@slow
def test_a_node_falls_silent_without_its_relay(tmp_path):
    air = Air(tmp_path)
    air.run(15)
    air.emulator.leave("R")
    air.run(70)
    assert air.only(Unlocked, "A")
    air.run(5)
    assert not air.only(Sent, "AB")


@slow
@pytest.mark.parametrize(
    ("station", "symbols"),
    [("B", 30), ("B", 300), ("A", 900), ("B", 2000), ("B", 3400), ("R", 2000), ("R", 16_000)],
)
def test_latency_is_advanced_away(tmp_path, station, symbols):
    air = Air(tmp_path, 5000, 5000)
    air.stations[station] = Late(air.stations[station], 2 * symbols)
    air.finish(400)
    assert air.misalignment == pytest.approx(0.5, abs=0.1)
    assert min(air.rungs(station)[-1] for station in "ABR") >= 4


@slow
@pytest.mark.parametrize(("offset", "block_bytes"), [(1777, 64), (9000, 64), (0, 128)])
def test_the_files_arrive_though_the_relay_restarts(tmp_path, offset, block_bytes):
    air = Air(tmp_path, 4000, 4000)
    air.carry(2000)
    air.stations["R"] = Renumbered(Relay(air.settings.replace(block_bytes=block_bytes)), offset)
    air.finish(400)


@slow
def test_files_go_on_while_auto_is_switched_and_a_paper_receiver_is_chosen(tmp_path):
    air = Air(tmp_path, 9000, 9000, esn0_db=6)
    relay = air.relay
    air.carry(1500)
    for change, value, auto in (
        (relay.change_auto, False, False),
        (relay.change_auto, True, True),
        (relay.change_solution, "IV", False),
        (relay.change_auto, True, True),
    ):
        change(value)
        air.carry(2000)
        assert relay.auto == auto
        assert [air.rungs(station)[-1] is not None for station in "ABR"] == [auto] * 3
    assert relay.solution is None
    air.finish()


def test_auto_cannot_be_switched_on_without_the_profile():
    relay = Relay(Settings())
    with pytest.raises(InputError, match="--profile auto"):
        relay.change_auto(True)
    assert not relay.auto


@pytest.mark.parametrize("profile", ["default", "qpsk"])
def test_a_node_of_another_profile_refuses_an_auto_relay(tmp_path, profile):
    with pytest.raises(RunError, match=f"relay uses --profile auto, and this node {profile}"):
        Air(tmp_path, profiles=[("B", profile)]).run(5)


def test_auto_nodes_follow_a_default_relay(tmp_path):
    air = Air(tmp_path, 300, 300, profiles=[("R", "default"), ("B", "default")])
    air.finish(60)
    assert set(air.rungs("A")) == {None}


@slow
@pytest.mark.parametrize("profile", ["qpsk", "long", "dense"])
def test_auto_nodes_name_the_profile_of_a_relay_that_they_cannot_follow(tmp_path, profile):
    with pytest.raises(RunError, match=f"relay uses --profile {profile}, and this node auto"):
        Air(tmp_path, profiles=[("R", profile)]).run(60)


@slow
def test_a_weak_relay_is_not_taken_for_one_of_another_profile(tmp_path):
    air = Air(tmp_path, profiles=[("R", "default")], esn0_db=-2.5)
    air.run(60)
    assert air.total("bursts") > 32


@slow
def test_a_node_gives_up_on_strong_bursts_of_an_unknown_code(tmp_path):
    air = Air(tmp_path, esn0_db=12)
    air.stations["R"] = Relay(Settings(**COMMON, code="nr:1024,600"))
    with pytest.raises(RunError, match="none of 256 strong bursts"):
        air.run(100)
