"""Unmodified stations, joined by the example flowgraph in a real GNU Radio process."""

import contextlib
import os
import random
import secrets
import signal
import socket
import statistics
import subprocess

import pytest

from support.bench import CASES
from support.checkout import CHECKOUT, run
from support.processes import TIMEOUT_S, Processes

pytestmark = pytest.mark.slow

SYSTEM_PYTHON = "/usr/bin/python3"  # Debian's GNU Radio does not import under our NumPy
EXAMPLE = CHECKOUT / "examples" / "gnuradio_channel"


@pytest.fixture(params=["py", "grc"])
def script(request, tmp_path):
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
    if not os.path.exists(SYSTEM_PYTHON) or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"GNU Radio is not installed for {SYSTEM_PYTHON}")
    if request.param == "py":
        return EXAMPLE.with_suffix(".py")
    run("grcc", "--output", tmp_path, EXAMPLE.with_suffix(".grc"), env=with_home(tmp_path))
    return tmp_path / "apnc_channel.py"


def with_home(folder):
    return os.environ | {"HOME": str(folder)}  # GNU Radio writes its preferences there


def six_free_ports():
    """Below the range from which the system numbers outgoing connections, which could take one."""
    while True:
        first = secrets.choice(range(20_000, 32_000))
        with contextlib.ExitStack() as probes, contextlib.suppress(OSError):
            for port in range(first, first + 6):
                probes.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


def radio(port):
    return f"--tx=gr-push://127.0.0.1:{port}", f"--radio=gr-pull://127.0.0.1:{port + 1}", "--json"


def events(process, kind):
    return [line for line in process.json_lines() if line["event"] == kind]


def swap_files(script, tmp_path, channel, flags=(), sizes=(20_000, 12_000)):
    """Returns the relay and the nodes, which have ended."""
    a, b = random.Random(1).randbytes(sizes[0]), random.Random(2).randbytes(sizes[1])
    (tmp_path / "a.bin").write_bytes(a)
    (tmp_path / "b.bin").write_bytes(b)
    port = six_free_ports()
    command = [SYSTEM_PYTHON, "-I", script, f"--port={port}", *channel]
    flowgraph = subprocess.Popen(command, stdin=subprocess.DEVNULL, env=with_home(tmp_path))
    try:
        with Processes(tmp_path) as apnc:
            relay = apnc("relay", *radio(port), *flags)
            node_a = apnc("node", "A", *radio(port + 2), "--send=a.bin", "--out=A", *flags)
            node_b = apnc("node", "B", *radio(port + 4), "--send=b.bin", "--out=B", *flags)
            processes = flowgraph, relay.popen, node_a.popen, node_b.popen
            relay.until(
                lambda: (
                    all("delivered" in node.stderr for node in (node_a, node_b))
                    or any(process.poll() is not None for process in processes)
                )
            )
            for process in processes:
                process.send_signal(signal.SIGTERM)
            for station in (relay, node_a, node_b):
                assert station.wait() == 0, station.stderr
            assert flowgraph.wait(TIMEOUT_S) in (0, -signal.SIGTERM)
    finally:
        flowgraph.kill()
        flowgraph.wait()

    assert (tmp_path / "B" / "a.bin").read_bytes() == a
    assert (tmp_path / "A" / "b.bin").read_bytes() == b
    return relay, node_a, node_b


@pytest.mark.ci
def test_files_cross_it_and_the_stations_measure_its_channel(script, tmp_path):
    relay, node_a, node_b = swap_files(script, tmp_path, ["--esn0=12"])

    collisions = [burst for burst in events(relay, "heard") if burst["nodes"] == "AB"]
    assert sum(burst["block"] is not None for burst in collisions) > 100
    # There and back, the paths differ by 2 x (3.25 - 1.1) symbols. Timing advance takes 4 off.
    assert statistics.median(burst["tau"] for burst in collisions) == pytest.approx(0.3, abs=0.05)
    for name, node, esn0_db, carrier_hz in (("A", node_a, 12, -5000), ("B", node_b, 9, -4400)):
        level = statistics.median(burst["esn0_db"][name] for burst in collisions)
        assert level == pytest.approx(esn0_db, abs=0.7)
        assert events(node, "locked")[0]["carrier_hz"] == pytest.approx(carrier_hz, abs=100)


@pytest.mark.parametrize("script", ["py"], indirect=True)
@pytest.mark.parametrize("profile", ["default", "auto"])
@pytest.mark.parametrize("name", CASES)
def test_files_cross_a_bench_and_each_station_finds_its_latency(script, tmp_path, name, profile):
    case = CASES[name]
    channel = ["--esn0=15", f"--leakage={case.leakage_db}", f"--crosstalk={case.crosstalk_db}"]
    for station, both in case.latencies_ms.items():
        channel += ["--latency", station, *map(str, both)]
    flags, size = (["--profile=auto"], 60_000) if profile == "auto" else ([], 10_000)
    stations = swap_files(script, tmp_path, channel, flags, (size, size))
    for station, process in zip("RAB", stations, strict=True):
        found = [event["latency_ms"] for event in events(process, "calibrated")]
        assert pytest.approx(case.loop_ms(station), abs=0.002) in found
