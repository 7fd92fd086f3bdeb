"""`apnc channel`, `relay` and `node`, each started by hand."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest

from apnc.nodes.secret import make_secret
from support.processes import free_port

DATA = Path(__file__).parent.parent / "data"


class Lab:
    """The four commands on one port, with a file for each node to send."""

    def __init__(self, apnc, folder, size):
        self._apnc, self._folder, self._port = apnc, folder, free_port()
        self.running = {}
        for node in "AB":
            (folder / f"{node}.bin").write_bytes(np.random.default_rng(ord(node)).bytes(size))

    def start(self, name, *flags):
        radio = ("--radio", f"emu://127.0.0.1:{self._port}")
        command = {
            "channel": ("channel", "--bind", f"tcp://127.0.0.1:{self._port}"),
            "relay": ("relay", *radio),
        }.get(name, ("node", name, *radio, "--send", f"{name}.bin", "--out", f"at-{name}"))
        process = self._apnc(*command, "--health-file", f"{name}.health", *flags)
        self.running[name] = process
        return process

    def is_healthy(self, name):
        return (self._folder / f"{name}.health").exists()

    def await_files(self):
        for sender, receiver in ("AB", "BA"):
            arrived = self._folder / f"at-{receiver}" / f"{sender}.bin"
            self.running[receiver].until(arrived.exists)
            assert arrived.read_bytes() == (self._folder / f"{sender}.bin").read_bytes()


@pytest.mark.parametrize(
    "order",
    [
        ("B", "relay", "channel", "A"),
        pytest.param(("channel", "A", "B", "relay"), marks=pytest.mark.slow),
    ],
    ids=" ".join,
)
def test_they_start_in_any_order_and_end_cleanly(apnc, tmp_path, order):
    lab = Lab(apnc, tmp_path, 2000)
    for name in order:
        process = lab.start(name)
        if "channel" not in lab.running:
            process.until(lambda process=process: "waiting for the emulator" in process.stderr)
            assert not lab.is_healthy(name)
        elif name != "channel":
            process.until(lambda name=name: lab.is_healthy(name))
    lab.await_files()
    lab.running["channel"].until(lambda: all(map(lab.is_healthy, order)))
    for process, number in zip(
        lab.running.values(), 2 * [signal.SIGTERM, signal.SIGINT], strict=True
    ):
        process.popen.send_signal(number)
        assert process.wait() == 0
        assert "Traceback" not in process.stderr
    assert "received at-B/A.bin: 2,000 bytes" in lab.running["B"].stderr


@pytest.mark.slow
@pytest.mark.parametrize("flags", [(), ("--profile=auto", "--block=64")], ids=["default", "auto"])
def test_the_files_arrive_though_each_process_is_killed_on_the_way(apnc, tmp_path, flags):
    lab = Lab(apnc, tmp_path, 40_000)

    def start(name, *more):
        # At 0 dB auto is slow enough for each kill to land in mid-file.
        return lab.start(name, *flags, *more, *["--esn0=0"] * bool(flags and name == "channel"))

    for name in ("channel", "relay", "A"):
        start(name)
    b = start("B", "--json")

    def progress():
        lines = b.json_lines()
        return len({line["done"] for line in lines if line.get("direction") == "receive"})

    for name in ("relay", "channel", "A"):
        before = progress()
        b.until(lambda before=before: progress() > before + 1)
        lab.running[name].popen.kill()
        lab.running[name].wait()
        start(name)
    lab.await_files()


@pytest.mark.slow
@pytest.mark.ci
def test_a_file_begun_without_a_secret_resumes_once_both_nodes_have_the_same(apnc, tmp_path):
    lab = Lab(apnc, tmp_path, 60_000)
    for name in ("ours", "another"):
        make_secret(tmp_path / name)

    def restart(name, *flags):
        lab.running[name].popen.kill()
        lab.running[name].wait()
        return lab.start(name, *flags)

    *_, a, b = (lab.start(name) for name in ("channel", "relay", "A", "B"))
    b.until(lambda: any(part.stat().st_size for part in tmp_path.glob("at-B/.apnc-*.part")))
    a = restart("A", "--secret=ours")
    a.until(lambda: "node B has no secret" in a.stderr and "node A has a secret" in b.stderr)
    b = restart("B", "--secret=another")
    b.until(lambda: all("has another secret" in node.stderr for node in (a, b)))
    b = restart("B", "--secret=ours", "--json")
    lab.await_files()
    [offered] = [line for line in b.json_lines() if line["event"] == "offered"]
    assert 0 < offered["offset"] < 60_000


@pytest.mark.slow
def test_a_listener_finds_in_a_recording_what_the_live_relay_found(apnc, tmp_path):
    lab = Lab(apnc, tmp_path, 500)
    lab.start("channel", "--wait-for-all")
    relay = lab.start("relay", "--json", "--record", "heard.sigmf-meta")
    lab.start("A")
    lab.start("B")
    lab.await_files()
    relay.popen.terminate()
    assert relay.wait() == 0
    listener = apnc("relay", "--radio", "heard.sigmf-meta", "--json")
    assert listener.wait() == 0
    live, replayed = blocks(relay), blocks(listener)
    assert len(live) > 20
    assert replayed[: len(live)] == live


def test_a_relay_on_a_recording_only_listens(apnc):
    relay = apnc("relay", "--radio", DATA / "gnuradio-clean.sigmf-meta", "--json")
    assert relay.wait() == 0, relay.stderr
    expected = (DATA / "gnuradio-clean.expected.jsonl").read_text().splitlines()
    assert blocks(relay) == [json.loads(line)["block"] for line in expected]
    assert "sent" not in {line["event"] for line in relay.json_lines()}


def blocks(process):
    return [line["block"] for line in process.json_lines() if line.get("block")]
