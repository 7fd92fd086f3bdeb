"""A disk that is really full, and a folder that a real user cannot write in."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from apnc.cli.main import main
from apnc.nodes.apps.transfer import FileExchange
from apnc.nodes.events import Failed, Received
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.image import succeeds
from support.streams import chunks_of
from support.xor_relay import XorRelay

RECORDING = Path(__file__).parent.parent / "data" / "gnuradio-clean.sigmf-meta"
DISK_BYTES = 64 << 10


@pytest.fixture
def small_disk(tmp_path):
    """It is mounted in a namespace of its own, so it cannot outlive the test."""
    (tmp_path / "disk").mkdir()
    script = f"mount -t tmpfs -o size={DISK_BYTES} none disk && echo mounted && read line"
    unshare = ("unshare", "--map-root-user", "--mount")
    if not succeeds(*unshare, "true"):
        pytest.skip("no mount namespace can be made here")
    with subprocess.Popen(
        [*unshare, "sh", "-c", script], cwd=tmp_path, stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield Path(f"/proc/{holder.pid}/cwd/disk")


@pytest.fixture
def as_nobody():
    """A prefix for commands. Root becomes another user, who may read anything but not write it."""
    if os.geteuid():
        return ()
    user = ("--reuid=65534", "--regid=65534", "--clear-groups")
    prefix = ("setpriv", *user, "--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search")
    if not succeeds(*prefix, "true"):
        pytest.skip("root cannot become another user here")
    return prefix


def test_a_disk_that_fills_in_mid_file_is_reported_and_the_next_file_arrives(small_disk, tmp_path):
    sender, receiver = FileExchange(None), FileExchange(small_disk)
    for name, size in (("large", 40_000), ("small", 100)):
        (tmp_path / name).write_bytes(bytes(size))
        sender.send(tmp_path / name)
    network, events = XorRelay(sender, receiver), []

    def has_settled():
        events.extend([*sender.events(), *receiver.events()])
        return not sender.pending

    network.run_until(lambda: has_settled() or any(p.done for p in receiver.progress()))
    (small_disk / "other").write_bytes(bytes(40_000))
    network.run_until(has_settled)
    failures = [event for event in events if isinstance(event, Failed)]
    assert {(each.direction, each.name) for each in failures} == {
        ("send", "large"),
        ("receive", "large"),
    }
    assert all("No space left" in each.reason for each in failures)
    assert [event.name for event in events if isinstance(event, Received)] == ["small"]
    assert sorted(os.listdir(small_disk)) == ["other", "small"]


@pytest.mark.parametrize(
    ("words", "left"),
    [
        ("transmit {disk}/x.cf32", ["x.partial.cf32"]),
        ("transmit {disk}/x.wav", ["x.partial.wav"]),
        ("transmit {disk}/x", ["x.partial.sigmf-data", "x.partial.sigmf-meta"]),
        ("transmit {disk}/x.sigmf", []),
        ("transmit {disk}/x.sigmf --bursts 2", []),  # the samples fit, but not twice
        (
            "decode {recording} --annotate {disk}/x",
            ["x.partial.sigmf-data", "x.partial.sigmf-meta"],
        ),
    ],
)
def test_a_recording_that_does_not_fit_gives_up_its_name(small_disk, capsys, words, left):
    assert main([word.format(disk=small_disk, recording=RECORDING) for word in words.split()]) == 1
    complaint = capsys.readouterr().err.splitlines()[-1]
    assert "No space left" in complaint
    assert sorted(os.listdir(small_disk)) == left
    if left:
        assert "what fitted is in" in complaint
        with open_source(str(small_disk / left[-1]), Settings(sample_rate_hz=2e6)) as source:
            assert chunks_of(source, DISK_BYTES // 10)


def test_keys_that_do_not_fit_leave_no_key(small_disk, capsys):
    (small_disk / "other").write_bytes(bytes(DISK_BYTES - 4096))
    assert main(["keys", str(small_disk)]) == 2
    assert "No space left" in capsys.readouterr().err
    assert not list(small_disk.glob("*.key"))


def test_results_that_do_not_fit_are_one_line(apnc, small_disk):
    (small_disk / "other").write_bytes(bytes(DISK_BYTES))
    with (small_disk / "results").open("w") as results:
        decode = apnc("decode", RECORDING, stdout=results)
    assert decode.wait() == 1
    assert decode.stderr.endswith("apnc decode: cannot write its output: No space left on device\n")


@pytest.mark.parametrize(
    "words",
    [
        "node A --radio emu://127.0.0.1:1 --out locked",
        "node A --radio emu://127.0.0.1:1 --out locked/new",
        "transmit locked/x.wav --full-scale 4",
        "channel --bind tcp://127.0.0.1:0 --health-file locked/health",
        "keys locked",
    ],
)
def test_an_unwritable_folder_is_named_at_the_start(apnc, tmp_path, as_nobody, words):
    tmp_path.chmod(0o755)
    (tmp_path / "locked").mkdir(mode=0o555)
    process = apnc(*words.split(), prefix=as_nobody)
    assert process.wait() == 2
    [line] = process.stderr.splitlines()
    assert "locked" in line.partition("cannot")[2]
    assert not os.listdir(tmp_path / "locked")


def test_kernels_run_for_a_user_who_can_write_nowhere(as_nobody):
    if not as_nobody:
        pytest.skip("only root can become a user who does not own the checkout")
    program = """import numpy
from apnc.channel.noise import WhiteNoise
print(round(WhiteNoise(4, numpy.random.default_rng(1)).take(10_000).var()))"""
    command = [*as_nobody, "env", "-i", "HOME=/nonexistent", sys.executable, "-c", program]
    assert subprocess.check_output(command, text=True) == "4\n"
