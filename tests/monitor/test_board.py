import contextlib
import json
import random
from dataclasses import replace

import msgpack
import numpy as np
import pytest
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from apnc.channel.scoring import SCORED_LINKS
from apnc.monitor.board import SILENT_AFTER_S, SOURCES, Board
from apnc.monitor.metrics import BoardCollector
from apnc.proto.settings import Settings
from apnc.proto.wire import MalformedError
from apnc.runtime.telemetry.messages import Report, decode, encode
from support.dashboard import Watched


@pytest.fixture(scope="module")
def reports():
    """Those of a short clean run."""
    watched, kept = Watched(), []
    watched.loses = kept.append
    watched.run(6)
    return kept


def replayed(reports, board=None):
    board = board or Board(Settings())
    for report in reports:
        board.add(report, report.wall_s)
        if report.source == reports[-1].source:
            board.mark(report.wall_s)
    return board


def test_errors_agree_with_the_scorecard():
    watched = Watched(esn0_db=0.5, decoder="xor-cd", downlink_gain_a_db=-2.4, clock_offset_a_ppm=40)
    for _ in range(14):
        watched.run(2)
    board = watched.board
    scored = watched.network.scorecard.tally
    for link in SCORED_LINKS:
        # They differ by the frames at either end of the run.
        assert board.tally.packets[link] == pytest.approx(scored.packets[link], rel=0.12)
        assert board.tally.rate(link) == pytest.approx(scored.rate(link), abs=0.03)
    assert board.tally.errors["uplink"] > 20
    assert board.tally.errors["downlink_a"] > 20


@pytest.mark.parametrize("turnaround", [16, 17.5, 40])
def test_the_silence_before_the_relays_first_burst_is_not_lost_packets(turnaround):
    watched = Watched(esn0_db=15, turnaround_ms=turnaround)
    watched.STEPS = 1
    watched.run(60)
    assert watched.board.tally.packets["downlink_a"] > 20
    assert not +watched.board.tally.errors


def test_lost_reports_are_not_lost_packets():
    watched, rng = Watched(esn0_db=15), random.Random(1)
    watched.run(4)
    watched.loses = lambda _: rng.random() < 0.08
    for _ in range(30):
        watched.run(1)
    assert watched.board.lost_reports > 3
    assert all(watched.board.tally.packets[link] > 100 for link in SCORED_LINKS)
    assert not +watched.board.tally.errors


def test_a_relay_that_finds_nothing_loses_every_packet(reports):
    deaf = [
        replace(each, station=replace(each.station, heard=[])) if each.source == "R" else each
        for each in reports
    ]
    board = replayed(deaf)
    assert board.tally.errors["uplink"] == board.tally.packets["uplink"] > 0


def test_the_truth_survives_a_restart_of_the_emulator(reports):
    def recounted(report, by):
        part = replace(
            report.station,
            count_offset=by,
            sent=[sample + by for sample in report.station.sent],
            heard=[(sample + by, *rest) for sample, *rest in report.station.heard],
        )
        return replace(report, now=report.now + by, station=part)

    offsets = {"R": 100 * 4608, "A": 123_457, "B": 7}
    board = replayed([recounted(r, offsets[r.source]) if r.station else r for r in reports])
    assert board.points[-1]["tau_true"] == pytest.approx(0.35, abs=0.02)
    assert board.points[-1]["per_uplink"] == 0


def test_without_the_emulator_there_are_estimates_and_no_truth(reports):
    board = replayed([each for each in reports if each.station])
    assert board.points[-1]["tau_estimated"] == pytest.approx(0.35, abs=0.05)
    assert "tau_true" not in board.points[-1]
    assert board.controls(reports[-1].wall_s) == {"receiver": "ours"}


def test_health(reports):
    board, now = replayed(reports), reports[-1].wall_s
    assert [board.health(source, now)[0] for source in SOURCES] == ["good"] * 4

    last, later = [each for each in reports if each.source == "B"][-1], now + SILENT_AFTER_S + 1
    board.add(replace(last, number=last.number + 1), later)
    assert board.health(last.source, later) == ("warning", "no samples")
    assert board.health("A", later) == ("down", "silent for 4 s")
    assert board.state(later)["scope"] is None

    board.add(replace(last, profile=last.profile | {"rolloff": 0.5}), later)
    assert "rolloff" in board.health(last.source, later)[1]


def test_metrics(reports):
    text = generate_latest(BoardCollector(replayed(reports))).decode()
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    assert all(sample.name.startswith("apnc_") for sample in samples)
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["apnc_esn0_db", "A"] == pytest.approx(10, abs=1)
    assert values["apnc_misalignment_symbols", "true"] == pytest.approx(0.35, abs=0.02)
    assert values["apnc_packets_total", "uplink"] > 0
    assert values["apnc_network_coded_blocks_total", "R"] > 0


@pytest.mark.parametrize("settings", [{}, {"iq_swapped": True}, {"sample_rate_hz": 3.2e6}])
def test_the_scope_shows_the_peaks_and_the_four_points(settings):
    watched = Watched(esn0_db=25, phase_a_deg=0, phase_b_deg=90, **settings)
    watched.run(3)
    watched.settled(1, misalignment_symbols=-0.375, imbalance_db=3, carrier_offset_hz=100)
    peaks = watched.board.state(watched.time)["scope"]["peaks"]
    lag_a, lag_b = (peaks["lag"][np.argmax(peaks[node])] for node in "AB")
    assert lag_a - lag_b == pytest.approx(-0.375, abs=0.13)
    assert (max(peaks["A"]), max(peaks["B"])) == pytest.approx((1, 0.71), abs=0.05)

    watched.settled(1, misalignment_symbols=0, carrier_offset_hz=0)
    view = watched.board.state(watched.time)["scope"]["constellation"]
    points, ideal = (
        np.array(view[k]["x"]) + 1j * np.array(view[k]["y"]) for k in ("points", "ideal")
    )
    distances = abs(points[:, None] - ideal)
    assert distances.min(axis=1).max() < 0.35
    # The ideal points are ++, -+, +- and --, and the colours come from the decoded block.
    assert view["differ"] == np.isin(distances.argmin(axis=1), (1, 2)).tolist()


def test_a_spoiled_report_is_refused_or_harmless(reports):
    odd = [None, -1, 0, 2**63, 1e308, -1e308, 1e-320, float("nan"), "x", b"x", [], {}, [[]], True]
    rng, board, now = random.Random(2), replayed(reports), reports[-1].wall_s
    refused = 0
    for _ in range(600):
        fields = inner = msgpack.unpackb(encode(rng.choice(reports[-8:])))
        while True:
            key = rng.choice(list(inner)) if isinstance(inner, dict) else rng.randrange(len(inner))
            if not (isinstance(inner[key], dict | list) and inner[key] and rng.random() < 0.9):
                break
            inner = inner[key]
        inner[key], refused = rng.choice(odd), refused + 1
        with contextlib.suppress(MalformedError):
            board.add(decode(Report, msgpack.packb(fields)), now)
            refused -= 1
        board.mark(now)
        json.dumps(board.state(now), allow_nan=False)
        board.points.clear()
    assert 100 < refused < 590
