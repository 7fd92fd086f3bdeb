"""The dashboard as real processes."""

import json
import os
import re
import signal
import socket

import pytest

from apnc.cli.main import main
from support.dashboard import Page
from support.processes import Processes, free_port, is_running, wait_until


@pytest.fixture
def start(tmp_path):
    with Processes(tmp_path) as processes:
        yield processes


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Of a channel that has no stations."""
    with Processes(tmp_path_factory.mktemp("channel")) as start:
        free = "tcp://127.0.0.1:0"
        channel = start(
            "channel", "--bind", free, "--telemetry", free, "--dashboard", "127.0.0.1:0"
        )
        page = Page.of(channel)
        channel.until(lambda: page.state()["controls"])
        yield page


def test_the_page_needs_nothing_from_elsewhere(page):
    index = page.request("GET", "/")
    assert "default-src 'self'" in index.headers["Content-Security-Policy"]
    for name in re.findall(r'(?:src|href)="(.*?)"', index.text):
        assert page.request("GET", f"/{name}").status == 200
    for path in ("/..", "/../web.py", "/%2e%2e%2fweb.py", "/widgetbundle.js"):
        assert page.request("GET", path).status in (403, 404)


def test_the_command_line_changes_controls(page, capsys):
    flags = ["--esn0", "-1.5", "--carrier-offset", "-1.2k", "--fading", "Rician", "--json"]
    assert main(["control", f"http://{page.address}/", *flags]) == 0
    controls = json.loads(capsys.readouterr().out)
    assert controls == page.state()["controls"]
    assert (
        controls.items()
        >= {"esn0_db": -1.5, "carrier_offset_hz": -1200, "fading": "rician"}.items()
    )


@pytest.mark.parametrize(
    ("flags", "status", "reason"),
    [
        (["--misalignment", "2"], 2, "misalignment_symbols = '2'"),
        (["--carrier-offset", "5M"], 2, "the channel refused"),
        (["--receiver", "I", "--esn0", "77"], 1, "the relay is not reporting"),
    ],
)
def test_the_command_line_says_why_not(page, capsys, flags, status, reason):
    before = page.state()["controls"]
    assert main(["control", page.address, *flags]) == status
    assert reason in capsys.readouterr().err
    assert page.state()["controls"] == before


def test_without_a_dashboard_the_command_line_says_so(capsys):
    assert main(["control", f"127.0.0.1:{free_port()}"]) == 1
    assert "no dashboard answers" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_other_origins_and_names_cannot_use_the_controls(page, headers, status):
    assert page.post({"esn0_db": 33}, **headers).status == status
    assert page.state()["controls"]["esn0_db"] != 33


def test_its_own_origin_can_through_any_port_mapping(page):
    assert page.post({"esn0_db": 7}, Host="localhost:9", Origin="http://localhost:9").status == 200


def test_another_name_gets_only_the_metrics(page):
    assert page.request("GET", "/state", Host="other.example").status == 403
    assert page.request("GET", "/", Host="other.example").status == 403
    assert 'apnc_up{process="R"} 0' in page.request("GET", "/metrics", Host="other.example").text


@pytest.mark.parametrize(
    "body", ["", "[]", "[" * 5000, '{"esn0_db": NaN}', '{"esn0_db": true}', '{"code": "none:64"}']
)
def test_bad_controls_are_refused_with_a_reason(page, body):
    reply = page.post(body)
    assert reply.status == 400
    assert json.loads(reply.text)["error"]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["0.0.0.0:0"], "--insecure"),
        (["127.0.0.1:0", "--telemetry", "tcp://0.0.0.0:0"], "--keys"),
        (["8080"], "like 127.0.0.1:8080"),
    ],
)
def test_it_listens_on_loopback_unless_told_otherwise(arguments, reason, capsys):
    assert main(["dashboard", *arguments]) == 2
    assert reason in capsys.readouterr().err


def test_a_port_in_use_ends_the_demo_in_one_line(start):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        demo = start("demo", "--dashboard", f"127.0.0.1:{taken.getsockname()[1]}")
        assert demo.wait() == 2
    assert "already in use" in demo.stderr.splitlines()[-1]


@pytest.mark.slow
def test_only_a_holder_of_the_keys_can_report(start, tmp_path):
    assert main(["keys", str(tmp_path / "keys")]) == 0
    telemetry = ("--telemetry", f"tcp://127.0.0.1:{free_port()}")
    page = Page.of(start("dashboard", "127.0.0.1:0", *telemetry, "--keys", "keys"))
    stranger = start("channel", "--bind", "tcp://127.0.0.1:0", *telemetry)
    stranger.until(lambda: "no telemetry" in stranger.stderr)
    assert not page.state()["controls"]
    holder = start("channel", "--bind", "tcp://127.0.0.1:0", *telemetry, "--keys", "keys")
    holder.until(lambda: page.state()["controls"])


@pytest.mark.slow
def test_the_demo_outlasts_a_frozen_and_then_a_killed_dashboard(start, tmp_path):
    demo = start("demo", "--dashboard", "127.0.0.1:0", "--seed", 1, "--json", "--health-file", "up")
    page = Page.of(demo)
    demo.until(page.is_healthy)
    assert page.post({"misalignment_symbols": -0.2}).status == 200
    demo.until(lambda: page.latest("tau_true") == pytest.approx(-0.2, abs=0.02))
    children = demo.children()
    (dashboard,) = (pid for pid, command in children.items() if "apnc.cli dashboard" in command)

    def goes_on(seconds):
        until = (tmp_path / "up").stat().st_mtime + seconds
        demo.until(lambda: (tmp_path / "up").stat().st_mtime > until)

    try:
        os.kill(dashboard, signal.SIGSTOP)
        goes_on(5)  # past the heartbeat's limit
        os.kill(dashboard, signal.SIGCONT)
        demo.until(page.is_healthy)
        assert (
            'apnc_packet_errors_total{link="downlink_a"} 0' in page.request("GET", "/metrics").text
        )
    finally:
        os.kill(dashboard, signal.SIGKILL)
    demo.until(lambda: "the network goes on without it" in demo.stderr)
    goes_on(1)

    demo.popen.terminate()
    demo.wait()
    tau = json.loads(demo.stdout)["misalignment_symbols"]
    assert tau["last"]["true"] == pytest.approx(-0.2, abs=0.02)
    assert tau["rms_error"] < 0.05
    wait_until(lambda: not any(map(is_running, children)))
