"""The four machines in memory, as on a bench: radios that hear themselves, and are late."""

import numpy as np
import pytest

from apnc.nodes.apps.transfer import FileExchange
from apnc.proto.events import Calibrated, Heard, Sent
from apnc.proto.settings import Settings
from apnc.radio.modem import Modem
from support.bench import CASES
from support.network import Network
from support.stations import Late, Leaky

slow = pytest.mark.slow
AUTO = {"profile": "auto", "block_bytes": 64}
PROFILES = [pytest.param({}, id="default"), pytest.param(AUTO, id="auto", marks=slow)]


class Run:
    """Each node sends a file of `size` bytes, or traffic for ever."""

    def __init__(self, folder, size=None, **changes):
        files, self._folder = {node: FileExchange(folder / f"at-{node}") for node in "AB"}, folder
        for node in "AB" if size else "":
            (folder / node).write_bytes(np.random.default_rng(ord(node)).bytes(size))
            files[node].send(folder / node)
        self.settings = Settings(**{"seed": 1} | changes)
        self.network = Network(self.settings, files, forever=not size)
        self.stations, self.events = self.network.stations, []
        self.latencies_ms = {}

    def until(self, done, seconds):
        """`events` are then those of this stretch."""
        emulator, self.events = self.network.emulator, []
        end = emulator.now + seconds * self.settings.sample_rate_hz
        while emulator.now < end and not (done and done()):
            self.events += self.network.step()
        for station, _, event in self.events:
            if isinstance(event, Calibrated):
                self.latencies_ms[station] = event.latency_ms
        assert not done or done()

    def finish(self, seconds=4):
        pairs = [(self._folder / a, self._folder / f"at-{b}" / a) for a, b in ("AB", "BA")]
        self.until(lambda: all(got.exists() for _, got in pairs), seconds)
        assert all(sent.read_bytes() == got.read_bytes() for sent, got in pairs)

    def of(self, station, kind):
        return [event for at, _, event in self.events if at == station and isinstance(event, kind)]

    def assert_steady(self, seconds=0.2):
        """Every burst that is found decodes, and they are about as many as were sent."""
        self.until(None, seconds)
        for sender, receiver, nodes in (("A", "R", "AB"), ("R", "A", "R"), ("R", "B", "R")):
            heard = self.of(receiver, Heard)
            assert [each for each in heard if not each.block or each.nodes != nodes] == []
            assert len(heard) == pytest.approx(len(self.of(sender, Sent)), rel=0.15)
            assert heard


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("name", CASES)
def test_files_cross_and_each_station_finds_its_latency(tmp_path, name, profile):
    case = CASES[name]
    run = Run(tmp_path, 10_000 if profile else 1500, **case.settings | profile)
    run.finish()
    assert run.latencies_ms == {each: pytest.approx(case.loop_ms(each), abs=1e-3) for each in "ABR"}


@slow
@pytest.mark.parametrize("profile", PROFILES)
def test_files_cross_the_preset(tmp_path, profile):
    Run(tmp_path, 20_000, preset="bench", **profile).finish()


@slow
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("stray", [(60, 60), (None, 60), (30, None)], ids=str)
def test_loud_neighbours_cost_no_burst_and_pass_for_none(tmp_path, stray, profile):
    run = Run(tmp_path, esn0_db=10, leakage_db=stray[0], crosstalk_db=stray[1], **profile)
    run.until(None, 0.5)
    run.assert_steady()


@slow
@pytest.mark.parametrize("leakage_db", [None, 30])
def test_grants_take_effect_together_though_the_latencies_differ_by_frames(tmp_path, leakage_db):
    changes = CASES["long latencies"].settings | {"leakage_db": leakage_db, "crosstalk_db": None}
    run = Run(tmp_path, **changes | AUTO | {"esn0_db": 8})
    run.until(None, 2)
    run.assert_steady(0.4)
    assert len({(each.rung, each.blocks) for each in run.of("R", Heard)}) > 1


@slow
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(("station", "samples"), [("R", 5396), ("A", 41_000), ("B", -3000)])
def test_a_latency_that_changes_is_found_again(tmp_path, station, samples, profile):
    run = Run(tmp_path, esn0_db=10, leakage_db=30, crosstalk_db=10, **profile)
    late = run.stations[station] = Late(run.stations[station], 4000)
    run.until(None, 0.4)
    assert run.latencies_ms[station] == pytest.approx(2, abs=1e-3)
    late.slip(samples)
    run.until(None, 1.5 if profile else 0.6)
    assert run.latencies_ms[station] == pytest.approx(2 + samples / 2000, abs=1e-3)
    run.assert_steady()


@slow
@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("hearing", ["A", "B", "AB", "R", "RB"])
def test_files_cross_when_only_some_hear_themselves(tmp_path, hearing, profile):
    run = Run(tmp_path, 3000, esn0_db=10, **profile)
    for station, samples in (("A", 21_000), ("B", 1500), ("R", 1200)):
        run.stations[station] = Late(run.stations[station], samples)
        if station in hearing:
            run.stations[station] = Leaky(run.stations[station], 30)
    run.finish()
    assert set(run.latencies_ms) == set(hearing)


@slow
def test_a_node_whose_latency_is_too_short_to_move_for_is_not_left_hidden(tmp_path):
    Run(tmp_path, 1500, esn0_db=15, leakage_db=30, tx_latency_b_ms=0.04).finish()


@slow
def test_a_node_sends_over_a_downlink_that_its_leakage_is_too_weak_to_hide(tmp_path):
    """As it must for a relay of an earlier release, which never moves."""
    run = Run(tmp_path, 3000, esn0_db=30, tx_latency_relay_ms=0.8)
    run.stations["A"] = Leaky(run.stations["A"], -15)
    run.finish()
    assert run.latencies_ms == {}
    assert {each.sample % 4608 for each in run.of("R", Sent)} == {0}


@pytest.mark.parametrize("profile", PROFILES)
def test_with_two_frequencies_a_node_scales_its_carrier_correction(tmp_path, monkeypatch, profile):
    """Unscaled, the nodes would arrive 15 kHz off."""
    bursts, hear = [], Modem.hear

    def overhear(*arguments):
        bursts.extend(found := hear(*arguments))
        return found

    def carriers_hz():
        arrivals = (burst.arrivals for burst in bursts if burst.ok and burst.nodes == "AB")
        return [[each["A"].carrier_hz, each["B"].carrier_hz] for each in arrivals]

    monkeypatch.setattr(Modem, "hear", overhear)
    links = {"uplink_frequency_hz": "2440M", "downlink_frequency_hz": "610M"}
    offsets = {"carrier_offset_a_hz": 20e3, "carrier_offset_b_hz": -20e3}
    run = Run(tmp_path, esn0_db=15, leakage_db=60, **links, **offsets, **profile)
    run.until(lambda: len(carriers_hz()) >= 10, 1)
    assert np.abs(np.median(carriers_hz(), axis=0)).max() < 300
    assert not run.latencies_ms
