"""The four machines in memory: slots, timing advance and recovery, through the real PHY."""

import hashlib

import numpy as np
import pytest

from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.node import EndNode
from apnc.proto.events import Heard, Locked, Moved, Sent, Unlocked
from apnc.proto.settings import Settings
from apnc.relay.relay import Relay
from support.network import Network
from support.stations import Late, Renumbered

FRAME = 4608


@pytest.fixture
def build(tmp_path):
    def build(a=2000, b=2000, **changes):
        files = {}
        for node, size in (("A", a), ("B", b)):
            files[node] = FileExchange(None)
            if size is not None:
                path = tmp_path / node
                path.write_bytes(np.random.default_rng(ord(node)).bytes(size))
                files[node].send(path)
        return Network(Settings(**{"seed": 1} | changes), files)

    return build


def run(network, frames=None):
    """The events by station, up to `frames` more frames or else to the end, which must be good."""
    events = {"A": [], "B": [], "R": []}
    end = network.emulator.now + FRAME * (frames or 1500)
    while network.emulator.now < end and (frames or not network.scorecard.over):
        for station, _, event in network.step():
            events[station].append(event)
    assert frames or network.scorecard.complete, network.scorecard.failure
    return events


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def test_two_files_cross_in_about_half_the_slots(build, tmp_path):
    network = build(a=6000, b=6000)
    summary = network.run().summary()
    for node, key in (("A", "a_to_b"), ("B", "b_to_a")):
        [file] = summary[key]["files"]
        assert file["sha256"] == hashlib.sha256((tmp_path / node).read_bytes()).hexdigest()
        assert summary[key]["carried_bytes"] == 6000
    assert 0.5 <= summary["slots"]["used"] / summary["slots"]["store_and_forward"] < 0.6
    # The default delays: 2.45 + 3.3 there and back for A, and 1.3 + 1.1 for B.
    tau = summary["misalignment_symbols"]
    assert tau["first"]["true"] == pytest.approx(3.35, abs=0.1)
    assert tau["last"]["true"] == pytest.approx(0.35, abs=0.05)
    assert tau["rms_error"] < 0.04
    assert summary["packet_errors"]["downlink_a"]["errors"] == 0


@pytest.mark.slow
def test_one_sender_gains_nothing_from_network_coding(build):
    summary = build(b=None).run().summary()
    assert summary["b_to_a"]["files"] == []
    assert summary["slots"]["used"] >= summary["slots"]["store_and_forward"]


@pytest.mark.slow
def test_one_seed_gives_one_run_and_another_seed_another(build):
    first, again, other = (build(a=100, b=100, seed=seed).run().summary() for seed in (5, 5, 6))
    assert first == again
    assert first["misalignment_symbols"] != other["misalignment_symbols"]


@pytest.mark.parametrize("tau", [-7.7, 7.5])
def test_whole_symbols_are_advanced_away_once_and_the_fraction_stays(build, tau):
    network = build(delay_a_symbols=10 + tau, delay_b_symbols=10, downlink_delay_a_symbols=1.3)
    events = run(network)
    assert [len(only(Moved, events[node])) for node in "AB"] == [1, 1]
    last = network.scorecard.summary()["misalignment_symbols"]["last"]["true"]
    assert abs(last) == pytest.approx(abs(tau - round(tau)), abs=0.05)


def test_a_turnaround_of_many_frames_has_timing_advance_too(build):
    network = build(a=6000, turnaround_ms=100)
    run(network)
    assert abs(network.scorecard.summary()["misalignment_symbols"]["last"]["true"]) < 0.6


def test_nodes_undo_their_own_carrier_and_clock(build):
    network = build(
        carrier_offset_a_hz=20e3,
        carrier_offset_b_hz=-12e3,
        clock_offset_a_ppm=50,
        clock_offset_b_ppm=-50,
    )
    events = run(network)
    [lock] = only(Locked, events["A"])
    assert lock.carrier_hz == pytest.approx(-20e3, abs=50)
    assert lock.clock_ppm == pytest.approx(-50, abs=15)
    # Uncorrected, tau would move by 0.23 symbols a frame.
    taus = [heard.tau for heard in only(Heard, events["R"]) if heard.block and heard.tau]
    assert np.ptp(taus[-30:]) < 0.15
    assert network.scorecard.tally.rate("uplink") < 0.1


@pytest.mark.parametrize(
    "latency", [FRAME // 2 - 7, pytest.param(20 * FRAME + 1000, marks=pytest.mark.slow)]
)
def test_an_unknown_latency_is_advanced_away(build, latency):
    network = build(a=4000)
    network.stations["R"] = Late(network.stations["R"], latency)
    events = run(network)
    last = only(Heard, events["R"])[-1]
    assert last.sample % FRAME == pytest.approx(FRAME / 2, abs=6)
    assert all(len(only(Moved, events[node])) <= 2 for node in "AB")


@pytest.mark.slow
@pytest.mark.parametrize("symbols", [20, 400, 1100])
def test_nodes_far_apart_are_brought_together(build, symbols):
    network = build()
    network.stations["B"] = Late(network.stations["B"], 2 * symbols)
    taus = [heard.tau for heard in only(Heard, run(network)["R"]) if heard.nodes == "AB"]
    assert abs(taus[-1]) < 0.7


@pytest.mark.slow
def test_a_weak_node_hidden_in_the_other_s_data_searches_and_is_found(build):
    network = build(gain_a_db=10)
    network.stations["B"] = Late(network.stations["B"], 2 * 400)
    assert any(moved.searching for moved in only(Moved, run(network)["B"]))


@pytest.mark.slow
def test_stations_that_hear_their_own_bursts_are_not_misled(build):
    events = run(build(leakage_db=10, tx_latency_relay_ms=0.01))
    assert [len(only(Moved, events[node])) for node in "AB"] == [1, 1]


def test_the_files_arrive_though_the_relay_restarts_with_new_frame_timing(build):
    network = build(a=4000, b=4000)
    run(network, frames=110)
    assert not network.scorecard.complete
    network.stations["R"] = Renumbered(Relay(Settings()), 1777)
    events = run(network)
    assert only(Unlocked, events["A"])
    assert only(Locked, events["A"])


@pytest.mark.slow
def test_a_file_arrives_though_its_receiver_restarts(build):
    network = build(a=4000, b=None)
    run(network, frames=130)
    assert not network.scorecard.complete
    network.stations["B"] = EndNode(Settings(), "B", FileExchange(None))
    run(network)


def test_a_node_falls_silent_without_its_relay(build):
    network = build()
    run(network, frames=20)
    network.emulator.leave("R")
    assert only(Unlocked, run(network, frames=90)["A"])
    assert not only(Sent, run(network, frames=10)["A"])


def test_a_station_never_sends_while_the_other_direction_arrives(build):
    events = run(build(a=100, b=100))
    for station in "ABR":
        sent = np.array([event.sample for event in only(Sent, events[station])])
        heard = np.array([event.sample for event in only(Heard, events[station])])
        assert np.abs(sent[:, None] - heard).min() > 2 * 1075


@pytest.mark.slow
def test_endless_traffic_follows_the_files():
    files = {node: FileExchange(None) for node in "AB"}
    network = Network(Settings(seed=1), files, forever=True)
    run(network, frames=170)
    assert min(each.carried_bytes for each in network.scorecard.deliveries.values()) > 1000
    assert not network.scorecard.over


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"sample_rate_hz": 2.048e6},
        {"turnaround_ms": 1},
        {"iq_swapped": True, "carrier_offset_a_hz": 5e3},
        {"drop_rate_hz": 20},
        {"fading": "rayleigh", "esn0_db": 15},
        {"solution": "IV"},
    ],
    ids=str,
)
def test_the_files_arrive(build, changes):
    run(build(**changes))


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["qpsk", "long", "narrow", "dense"])
def test_each_profile_carries_both_files(build, profile):
    network = build(profile=profile, esn0_db=14)
    run(network)
    assert [each.carried_bytes for each in network.scorecard.deliveries.values()] == [2000, 2000]
