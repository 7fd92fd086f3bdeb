"""`apnc demo`, as a user runs it: four real processes over TCP."""

import hashlib
import os
import re
import signal

import numpy as np
import pytest

from apnc.nodes.apps.transfer import FileExchange
from apnc.proto.settings import Settings
from support.network import Network
from support.processes import is_running, wait_until


def noise(size):
    return np.random.default_rng(size).bytes(size)


def exchange(apnc, folder, a, b, *flags):
    """Runs the demo on files with these contents, checks what arrived, and gives the summary."""
    for node, content in (("a", a), ("b", b)):
        if content is not None:
            (folder / f"{node}.bin").write_bytes(content)
            flags += (f"--send-{node}", f"{node}.bin")
    demo = apnc("demo", "--json", "--out", "out", *flags)
    assert demo.wait() == 0, demo.stderr
    [summary] = demo.json_lines()
    for key, receiver, name, content in (("a_to_b", "B", "a.bin", a), ("b_to_a", "A", "b.bin", b)):
        stored = {path.name: path.read_bytes() for path in (folder / "out" / receiver).iterdir()}
        assert stored == ({} if content is None else {name: content})
        hashes = [file["sha256"] for file in summary[key]["files"]]
        assert hashes == [hashlib.sha256(data).hexdigest() for data in stored.values()]
    return summary


def running_demo(apnc, folder):
    demo = apnc("demo", "--forever", "--health-file", "healthy")
    demo.until((folder / "healthy").exists)
    children = demo.children()
    assert len(children) == 4
    return demo, children


@pytest.mark.slow
def test_with_no_arguments_it_exchanges_files_of_its_own_and_leaves_nothing(apnc, tmp_path):
    demo = apnc("demo")
    assert demo.wait() == 0, demo.stderr
    assert demo.stdout.count("40,000 bytes, intact") == 2
    for label in ("Misalignment", "Packet errors", "Retransmissions", "Goodput", "Slots"):
        assert label in demo.stdout
    assert not [path for path in tmp_path.iterdir() if not path.name.startswith("process")]


@pytest.mark.slow
def test_large_unequal_files_at_3_db(apnc, tmp_path):
    summary = exchange(apnc, tmp_path, noise(200_000), noise(60_000), "--esn0", 3, "--seed", 1)
    assert summary["packet_errors"]["uplink"]["rate"] < 0.01
    assert abs(summary["misalignment_symbols"]["last"]["true"]) < 0.6


def test_an_all_zero_file_and_an_empty_one_at_3_db(apnc, tmp_path):
    exchange(apnc, tmp_path, bytes(5000), b"", "--esn0", 3, "--seed", 2)


@pytest.mark.slow
def test_the_realistic_preset(apnc, tmp_path):
    exchange(apnc, tmp_path, noise(20_000), noise(9000), "--preset", "realistic", "--seed", 3)


def test_a_seed_gives_the_same_run_as_processes_and_in_memory(apnc, tmp_path):
    summary = exchange(apnc, tmp_path, None, noise(3000), "--esn0", 2, "--seed", 4)
    files = {node: FileExchange(None) for node in "AB"}
    files["B"].send(tmp_path / "b.bin")
    del summary["wall"], summary["radio_faults"]
    assert summary == Network(Settings(esn0_db=2, seed=4), files).run().summary()


@pytest.mark.slow
def test_two_runs_with_one_seed_agree(apnc, tmp_path):
    (tmp_path / "file").write_bytes(noise(5000))
    flags = ("--send-a", "file", "--send-b", "file", "--preset", "realistic", "--esn0", 4)
    demos = [apnc("demo", "--json", "--seed", 5, *flags) for _ in range(2)]
    assert [demo.wait() for demo in demos] == [0, 0]
    first, second = (demo.json_lines()[0] | {"wall": None} for demo in demos)
    assert first == second


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--esn0", "-2e1"), "no node could find the relay's slots"),
        (("--gain-a", -30, "--gain-b", -30), r"the relay lost ([\d,]+) of \1 bursts$"),
    ],
)
def test_a_link_too_poor_ends_with_status_1_and_says_why(apnc, flags, cause):
    demo = apnc("demo", "--seed", 6, *flags)
    assert demo.wait() == 1
    assert "too poor" in demo.stderr.splitlines()[-1]
    assert re.search(cause, demo.stderr.splitlines()[-1])


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_a_signal_ends_an_endless_run_with_its_summary_and_no_process(apnc, tmp_path, number):
    demo, children = running_demo(apnc, tmp_path)
    demo.popen.send_signal(number)
    assert demo.wait() in (0, 128 + number)  # 0 if its files had arrived by then
    assert "Goodput" in demo.stdout
    assert "Traceback" not in demo.stderr
    assert not any(map(is_running, children))


@pytest.mark.slow
def test_a_killed_supervisor_leaves_no_process(apnc, tmp_path):
    demo, children = running_demo(apnc, tmp_path)
    demo.popen.kill()
    wait_until(lambda: not any(map(is_running, children)))


@pytest.mark.slow
def test_a_child_that_dies_is_reported(apnc, tmp_path):
    demo, children = running_demo(apnc, tmp_path)
    os.kill(next(pid for pid, command in children.items() if " relay " in command), signal.SIGKILL)
    assert demo.wait() == 1
    assert "the relay was killed" in demo.stderr.splitlines()[-1]
    assert not any(map(is_running, children))


@pytest.mark.slow
def test_a_refused_file_ends_the_run_and_replaces_nothing(apnc, tmp_path):
    (tmp_path / "out/B").mkdir(parents=True)
    (tmp_path / "out/B/file").write_text("older")
    (tmp_path / "file").write_text("newer")
    demo = apnc("demo", "--send-a", "file", "--out", "out")
    assert demo.wait() == 1
    assert "file was not delivered" in demo.stderr.splitlines()[-1]
    assert (tmp_path / "out/B/file").read_text() == "older"
