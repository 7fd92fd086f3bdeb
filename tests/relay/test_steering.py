"""The whole network in memory, on channels whose strongest path does not stay put."""

import numpy as np
import pytest

from apnc.nodes.apps.transfer import FileExchange
from apnc.proto.events import Heard, Locked, Moved, Unlocked
from apnc.proto.settings import Settings
from support.network import Network
from support.uplink import allowed

FRAME = 4608
START_FRAMES = 100
SPREAD = ["ETU", "COST207-BU", "0:0/3:0"]


def traffic(frames, **channel):
    """The network after so much endless traffic, and each event with its station and frame."""
    network = Network(Settings(**channel), {n: FileExchange(None) for n in "AB"}, forever=True)
    events = []
    while network.emulator.now < frames * FRAME:
        events += [(station, now // FRAME, event) for station, now, event in network.step()]
    return network, events


def frames_of(kind, events):
    return [frame for _, frame, event in events if isinstance(event, kind)]


@pytest.mark.parametrize(
    ("frames", "seed"),
    [(250, 1), *(pytest.param(2500, seed, marks=pytest.mark.slow) for seed in (2, 3))],
)
@pytest.mark.parametrize("multipath", SPREAD)
def test_steering_settles_on_a_spread_channel(multipath, frames, seed):
    network, events = traffic(frames, multipath=multipath, doppler_hz=10, esn0_db=12, seed=seed)
    assert [frame < 80 for frame in frames_of(Locked, events)] == [True, True]
    assert frames_of(Unlocked, events) == []
    # A node that ends up near its limit may yet cross it, once.
    assert sum(frame > START_FRAMES for frame in frames_of(Moved, events)) <= 2
    tally = network.scorecard.tally
    assert tally.errors["uplink"] <= allowed(tally.packets["uplink"], 0.01)


@pytest.mark.parametrize("frames", [150, pytest.param(2000, marks=pytest.mark.slow)])
def test_noise_is_not_taken_for_echoes(frames):
    network, events = traffic(frames, esn0_db=0, delay_b_symbols=2.1, seed=1)
    taus = [event.tau for _, _, event in events if isinstance(event, Heard) and event.tau]
    assert network.scorecard.summary()["misalignment_symbols"]["first"]["true"] > 2
    assert abs(np.median(taus[-20:])) < 0.6
    assert max(frames_of(Moved, events)) < 100


@pytest.mark.parametrize(
    "channel",
    [
        {"tones_hz": "150k", "carrier_offset_a_hz": 110e3, "carrier_offset_b_hz": -90e3},
        pytest.param({"antennas": 2}, marks=pytest.mark.slow),
    ],
    ids=["a tone and cheap crystals", "two antennas"],
)
def test_files_cross_through_etu(channel, tmp_path):
    files = {node: FileExchange(None) for node in "AB"}
    for node, exchange in files.items():
        (tmp_path / node).write_bytes(np.random.default_rng(ord(node)).bytes(2000))
        exchange.send(tmp_path / node)
    settings = Settings(multipath="ETU", doppler_hz=10, esn0_db=12, seed=1, **channel)
    summary = Network(settings, files).run().summary()
    assert summary["ok"], summary["failure"]
    assert summary["slots"]["used"] < 0.7 * summary["slots"]["store_and_forward"]
