"""What the relay estimated of echoes and interference, from its receiver to the page's state."""

import msgpack
import numpy as np
import pytest
from prometheus_client import generate_latest

from apnc.monitor.board import SILENT_AFTER_S
from apnc.monitor.metrics import BoardCollector
from apnc.runtime.telemetry.messages import Report, decode, encode
from support.dashboard import Watched


def running(**settings):
    watched = Watched(esn0_db=25, **settings)
    watched.run(6)
    return watched


def state(watched):
    return watched.board.state(watched.time)


def test_one_path_is_one_tap_at_the_preambles_peak():
    shown = state(running(gain_b_db=-6))
    for node, amplitude in {"A": 1, "B": 0.5}.items():
        response = shown["responses"][node]
        assert response["delay"] == pytest.approx([shown["scope"]["peaks"]["arrivals"][node]])
        assert response["amplitude"] == pytest.approx([amplitude], abs=0.03)
        assert response["spread"] == 0


def test_an_echo_shows_at_its_delay_and_level():
    responses = state(running(multipath="0:0/3:0"))["responses"]
    for node in "AB":
        delay, amplitude = (np.array(responses[node][key]) for key in ("delay", "amplitude"))
        early = delay < np.average(delay, weights=amplitude**2)
        first, echo = (np.argmax(amplitude * part) for part in (early, ~early))
        # A path that lies between two taps is shared between them.
        assert delay[echo] - delay[first] == pytest.approx(3, abs=0.51)
        assert amplitude[[first, echo]] == pytest.approx([0.8, 0.8], abs=0.35)
        assert responses[node]["spread"] == pytest.approx(3 / 2, abs=0.3)


def test_an_echo_too_weak_to_need_taps_shows_in_the_correlation():
    peaks = state(running(multipath="0:0/6:-12"))["scope"]["peaks"]
    for node in "AB":
        echo = np.interp(peaks["arrivals"][node] + 6, peaks["lag"], peaks[node])
        assert echo == pytest.approx(0.25, abs=0.08)


def test_a_burst_is_shown_although_silence_followed_it():
    watched, reports = running(), []
    watched.loses = reports.append
    watched.control(esn0_db=-40)
    watched.run(3)
    parts = [each.station for each in reports if each.source == "R"]
    assert [part.snapshot is not None for part in parts] == [True, True, False]


@pytest.mark.slow
def test_with_two_antennas_the_constellation_is_the_first_ones():
    watched = running(antennas=2, fading="rician", doppler_hz=0, seed=2)
    watched.settled(1, misalignment_symbols=0)
    view = state(watched)["scope"]["constellation"]
    points, ideal = (
        np.array(view[k]["x"]) + 1j * np.array(view[k]["y"]) for k in ("points", "ideal")
    )
    assert abs(points[:, None] - ideal).min(axis=1).mean() < 0.15


def test_interference_shows_while_it_lasts():
    watched = running()
    point = watched.settled(1, tones_hz="150k", tone_level_db=15)
    assert (point["with_tones"], point["with_clicks"], point["with_gain_steps"]) == (1, 0, 0)
    assert state(watched)["tones_hz"] == pytest.approx([150e3], abs=500)
    metrics = generate_latest(BoardCollector(watched.board)).decode()
    assert 'apnc_interference_ratio{kind="tones"} 1.0' in metrics

    silent = watched.board.state(watched.time + SILENT_AFTER_S + 1)
    assert (silent["tones_hz"], silent["responses"]) == ([], None)

    point = watched.settled(2, tones_hz="none", click_rate_hz=500)
    assert point["with_tones"] == 0
    assert 0.15 < point["with_clicks"] < 0.8
    assert state(watched)["tones_hz"] == []


def test_a_relay_that_reports_no_taps_shows_one_path_and_no_shares():
    watched = running(gain_b_db=-6)

    def as_released(report):
        fields = msgpack.unpackb(encode(report))
        if report.source == "R":
            del fields["station"]["interference"]
            for path in fields["station"]["snapshot"]["paths"].values():
                del path["taps"], path["taps_sample"]
        watched.board.add(decode(Report, msgpack.packb(fields)), watched.time)
        return True

    watched.loses = as_released
    assert "with_tones" not in watched.run(1)
    assert state(watched)["responses"]["B"]["amplitude"] == pytest.approx([0.5], abs=0.03)
