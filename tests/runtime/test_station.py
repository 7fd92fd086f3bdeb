"""The loop around a station's state machine, on a scripted radio."""

import itertools
import json
import logging
import types

import numpy as np
import pytest

from apnc.nodes.events import Failed, Progress
from apnc.proto.events import Heard, Moved, Sent, Totals, Unlocked
from apnc.proto.interference import findings
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.interface import Radio, Source
from apnc.runtime import station
from apnc.runtime.event_lines import from_line, to_line
from apnc.runtime.service import ServiceOptions, Stop

CHUNK_SAMPLES = 8000  # 4 ms


class Scripted(Source):
    def __init__(self, chunks, paced):
        super().__init__()
        self.paced, self._numbers = paced, iter(range(chunks))
        self.faults.overflows = 3

    def read(self, timeout_s):
        for number in self._numbers:
            return Chunk(number * CHUNK_SAMPLES, np.zeros(CHUNK_SAMPLES, np.complex64))
        raise EOFError

    def close(self):
        pass


class Struggling:
    """Loses a burst in every chunk: in 10 ms if it tries hard, and in 1 ms if not."""

    def __init__(self):
        self.clock, self.efforts = 0.0, []

    def step(self, heard, shed_load):
        self.clock += 0.001 if shed_load else 0.010
        self.efforts.append(not shed_load)
        return heard, [Heard(heard.start, "AB", None, 0.0, {}), Totals(len(self.efforts), {})]

    def finish(self):
        return []

    def counts(self):
        return {}


@pytest.mark.parametrize("paced", [True, False])
def test_only_a_live_station_sheds_load_and_it_says_so(paced, monkeypatch, capsys, caplog):
    machine = Struggling()
    monkeypatch.setattr(station, "time", types.SimpleNamespace(monotonic=lambda: machine.clock))
    monkeypatch.setattr(station, "warm_up", lambda _: None)
    monkeypatch.setattr(station, "open_radio", lambda *_: Radio(Scripted(90, paced)))
    options, build, describe = ServiceOptions(json=True), lambda *_: machine, lambda *_: ""
    with caplog.at_level(logging.INFO, "apnc"):
        station.run_station("R", Settings(), options, Stop(), build, describe, address="scripted")

    counts = json.loads(capsys.readouterr().out.splitlines()[-1])["counts"]
    assert counts["hurried_losses"] == machine.efforts.count(False)
    assert ("for want of time" in caplog.text) == paced
    assert "radio faults so far: overflows 3" in caplog.text
    if paced:
        assert machine.clock == pytest.approx(90 * 0.004, abs=0.016)
        assert (False, True) in itertools.pairwise(machine.efforts)
    else:
        assert all(machine.efforts)


@pytest.mark.parametrize(
    "event",
    [
        Heard(7, "AB", "00ff", -0.1 / 3, {"A": 1.5, "B": 2.5}),
        Heard(-7, "R", None, None, {"R": -1e-7}),
        Heard(7, "A", None, None, {"A": 1.5}, findings([-3e5, 1e5], 0, [-20])),
        Sent(1e9 / 7, "repeat"),
        Unlocked(),
        Moved(-3, searching=False),
        Totals(2, {"bursts": 5}),
        Progress("send", "naïve\u2028name", 10, 4),
        Failed("receive", "x", "no\nroom"),
    ],
)
def test_an_event_is_one_line_and_comes_back_exactly(event):
    [line] = to_line(12, event).splitlines()
    assert from_line(line) == (12, event)
    assert ("interference" in line) == bool(getattr(event, "interference", None))


@pytest.mark.parametrize(
    ("name", "telemetry", "solutions"),
    [
        ("R", "tcp://127.0.0.1:1", {None, "I", "II", "III", "IV"}),
        ("R", None, {None}),
        ("A", "tcp://127.0.0.1:1", {None}),
    ],
)
def test_every_receiver_that_a_control_can_choose_is_loaded_before_the_radio_opens(
    name, telemetry, solutions, monkeypatch
):
    loaded, stop = set(), Stop()
    monkeypatch.setattr(station, "warm_up", lambda settings: loaded.add(settings.solution))
    stop.set()
    options = ServiceOptions(telemetry=telemetry)
    station.run_station(name, Settings(), options, stop, None, None, address="never opened")
    assert loaded == solutions
