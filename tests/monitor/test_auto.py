"""The dashboard and its controls with the profile auto."""

import numpy as np
import pytest
from prometheus_client import generate_latest

from apnc.channel.scoring import SCORED_LINKS
from apnc.dsp.pulse import raised_cosine
from apnc.monitor.metrics import BoardCollector
from apnc.monitor.separation import separated
from apnc.proto.errors import InputError
from apnc.proto.ladder import LADDER
from apnc.runtime.telemetry.changes import checked
from support.dashboard import Watched


def running(**settings):
    watched = Watched(profile="auto", block_bytes=64, **settings)
    for _ in range(5):
        watched.run(1)
    return watched


@pytest.mark.slow
def test_rungs_errors_and_the_constellation():
    watched = running(esn0_db=25, rung=9)
    watched.run(1)
    board, state = watched.board, watched.board.state(watched.time)
    assert state["controls"]["auto"] == "on"
    assert state["rungs"] == dict.fromkeys(("uplink_a", "uplink_b", "downlink"), str(LADDER[9]))
    assert b'apnc_rung{link="downlink"} 9.0' in generate_latest(BoardCollector(board))
    assert all(board.tally.packets[link] > 20 for link in SCORED_LINKS)
    assert not +board.tally.errors

    view = state["scope"]["constellation"]
    ideal = np.array(view["ideal"]["x"]) + 1j * np.array(view["ideal"]["y"])
    assert len(ideal) == 16
    for node in "AB":
        points = np.array(view["nodes"][node]["x"]) + 1j * np.array(view["nodes"][node]["y"])
        assert np.median(abs(points[:, None] - ideal).min(axis=1)) < 0.12


@pytest.mark.parametrize("tau", [-0.5, 0.3, 0.5])
def test_without_noise_a_collision_comes_apart_exactly(tau):
    rng, count = np.random.default_rng(1), 40
    levels = np.array([1, 3, -1, -3])
    points = (levels[:, None] + 1j * levels).ravel()
    labels = rng.integers(16, size=(2, count))
    gains = {"A": np.full(count, 1j), "B": np.full(count, 0.8 * np.exp(0.4j))}
    a, b = gains["A"] * points[labels[0]], gains["B"] * points[labels[1]]
    overlap = raised_cosine(tau + np.subtract.outer(np.arange(count), np.arange(count)), 1.0)
    heard = {"A": a + overlap @ b, "B": b + overlap.T @ a}
    own = separated(heard, gains, labels[0] ^ labels[1], points, tau, 1.0)
    assert np.allclose([own["A"], own["B"]], [a, b], atol=0.02)


@pytest.mark.slow
def test_a_set_misalignment_holds_until_auto_is_switched_on():
    watched = running(esn0_db=4)
    assert abs(watched.settled(1)["tau_true"]) == pytest.approx(0.5, abs=0.1)
    point = watched.settled(1, misalignment_symbols=0.2)
    assert point["tau_true"] == pytest.approx(0.2, abs=0.03)
    watched.settled(1, receiver="IV")
    watched.settled(4, receiver="ours")
    assert watched.run(1)["tau_true"] == pytest.approx(0.2, abs=0.03)
    watched.settled(2, auto="on")
    assert abs(watched.run(1)["tau_true"]) == pytest.approx(0.5, abs=0.1)


@pytest.mark.slow
def test_the_paper_s_burst_is_pinned_by_its_receivers_or_by_switching_auto_off():
    watched = running(esn0_db=8)
    for change, auto in (
        ({"receiver": "IV"}, "off"),
        ({"receiver": "ours"}, "on"),
        ({"auto": "off"}, "off"),
        ({"receiver": "ours"}, "off"),
        ({"auto": "on"}, "on"),
    ):
        watched.settled(6, **change)
        point = watched.run(2)
        assert watched.board.controls(watched.time)["auto"] == auto
        assert len(watched.board.rungs(watched.time)) == (3 if auto == "on" else 0)
        assert max(point[f"per_{link}"] for link in SCORED_LINKS) < 0.2
        assert point["goodput_to_a"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("relaying", ["pnc", "xor", "forward"])
def test_errors_agree_with_the_scorecard(relaying):
    watched = running(esn0_db=14, relaying=relaying, rung=6, downlink_gain_a_db=-11.5)
    for _ in range(12):
        watched.run(2)
    scored = watched.network.scorecard.tally
    for link in SCORED_LINKS:
        assert watched.board.tally.rate(link) == pytest.approx(scored.rate(link), abs=0.06)
    assert scored.rate("uplink") < 0.1
    assert scored.errors["downlink_a"]


@pytest.mark.slow
@pytest.mark.parametrize(("relaying", "slots"), [("pnc", 2), ("xor", 3), ("forward", 4)])
def test_the_summary_counts_slots_by_the_block(relaying, slots):
    watched = running(esn0_db=14, relaying=relaying, rung=6)
    watched.run(16)
    summary = watched.network.scorecard.summary()
    used = 4 * summary["slots"]["used"] / summary["slots"]["store_and_forward"]
    assert used == pytest.approx(slots, abs=0.3)
    assert summary["rungs"]["downlink"][-1]["name"] == str(LADDER[6])


def test_auto_needs_its_profile_and_our_receiver():
    with pytest.raises(InputError, match="needs our receiver"):
        checked({"auto": "on", "receiver": "IV"})
    watched = Watched()
    watched.control(auto="on")
    with pytest.raises(InputError, match="--profile auto"):
        watched.run(1)
