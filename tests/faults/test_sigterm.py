"""SIGTERM ends each command within 2 s, whatever holds it up."""

import contextlib
import os
import re
import signal
import time
from pathlib import Path

import psutil
import pytest

from support.image import succeeds
from support.processes import free_port, is_running, wait_until

RECORDING = Path(__file__).parent.parent / "data" / "gnuradio-clean.sigmf-meta"
AS_PROCESS_1 = ("unshare", "--map-root-user", "--pid", "--kill-child")

pytestmark = pytest.mark.slow


def assert_ends(process, status, pid=None):
    began = time.monotonic()
    os.kill(pid or process.popen.pid, signal.SIGTERM)
    assert process.wait() == status, process.stderr
    took = time.monotonic() - began
    print(f"ended in {took:.2f} s")
    overload = max(0, os.getloadavg()[0] / os.cpu_count() - 1)
    assert took < 2 + overload
    assert "Traceback" not in process.stderr


@pytest.fixture
def full_pipe():
    read, write = os.pipe()
    os.set_blocking(write, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(write, bytes(4096))
    os.set_blocking(write, True)
    yield write
    os.close(read)
    os.close(write)


def until_blocked(process):
    """Until it has started, and then used no processor time while it could have."""
    watched = psutil.Process(process.popen.pid)

    def is_idle():
        before = sum(watched.cpu_times()[:2])
        for _ in range(10):
            time.sleep(0.05)
            if watched.status() != psutil.STATUS_SLEEPING:
                return False
        return before > 0.1 and sum(watched.cpu_times()[:2]) - before < 0.03

    process.until(is_idle)


@pytest.mark.parametrize(
    ("words", "stream", "status"),
    [
        (("channel", "--bind=tcp://127.0.0.1:0", "--json"), "stdout", 0),
        (("channel", "--bind=tcp://127.0.0.1:0"), "stderr", 0),
        (("relay", "--radio", RECORDING, "--json"), "stdout", 0),
        (("decode", RECORDING), "stdout", 143),
        (("decode", RECORDING), "stderr", 143),
        (("transmit", "-"), "stdout", 143),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else None,
)
def test_with_a_full_pipe(apnc, full_pipe, words, stream, status):
    process = apnc(*words, **{stream: full_pipe})
    until_blocked(process)
    assert_ends(process, status)


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("node A --radio emu://127.0.0.1:{port}", 0),
        ("relay --radio gr-pull://127.0.0.1:{port} --tx gr-push://127.0.0.1:{other}", 0),
        ("decode gr-req://127.0.0.1:{port} --sample-rate 2M", 143),
        ("transmit gr-push://127.0.0.1:{port}", 143),
        ("decode fifo --format cf32 --sample-rate 2M", 143),
    ],
)
def test_with_no_peer(apnc, tmp_path, words, status):
    os.mkfifo(tmp_path / "fifo")
    process = apnc(*words.format(port=free_port(), other=free_port()).split())
    until_blocked(process)
    assert_ends(process, status)


@pytest.mark.parametrize(
    ("words", "status"),
    [(("relay", "--radio", RECORDING), 0), (("decode", RECORDING), 143)],
    ids=["relay", "decode"],
)
def test_while_it_compiles(apnc, tmp_path, words, status):
    process = apnc(*words, prefix=("env", f"NUMBA_CACHE_DIR={tmp_path / 'kernels'}"))
    process.until(lambda: any((tmp_path / "kernels").rglob("*.nbc")))
    assert_ends(process, status)


@pytest.mark.parametrize(
    ("words", "status"),
    [("channel --bind tcp://127.0.0.1:0", 0), ("decode gr-pull://127.0.0.1:{port}", 143)],
)
def test_as_process_1(apnc, words, status):
    if not succeeds(*AS_PROCESS_1, "true"):
        pytest.skip("no process namespace can be made here")
    process = apnc(*words.format(port=free_port()).split(), prefix=AS_PROCESS_1)
    process.until(lambda: " at " in process.stderr)
    [pid] = process.children()
    assert "\t1\n" in Path(f"/proc/{pid}/status").read_text().partition("NSpid")[2][:30]
    assert_ends(process, status, pid)


def test_a_demo_whose_children_are_frozen(apnc):
    demo = apnc("demo", "--forever")
    # A status line starts with the time once the files have arrived. Until then it would fail.
    demo.until(lambda: re.search(r"demo: [\d.]+ s emulated", demo.stderr))
    children = demo.children()
    for pid in children:
        os.kill(pid, signal.SIGSTOP)
    assert_ends(demo, 0)
    assert not any(map(is_running, children))


def test_an_endless_demo_whose_files_have_not_arrived(apnc, tmp_path):
    (tmp_path / "large").write_bytes(bytes(20_000_000))
    demo = apnc("demo", "--forever", "--send-a", tmp_path / "large")
    demo.until(lambda: "s emulated" in demo.stderr)
    assert_ends(demo, 143)


def test_a_sweep_leaves_no_worker(apnc, tmp_path):
    sweep = apnc("sweep", "--esn0=20", "--max-bursts=1000000", "--workers=1", "--out=x.csv")
    family = psutil.Process(sweep.popen.pid)
    sweep.until(lambda: any(child.cpu_times().user > 3 for child in family.children()))
    children = sweep.children()
    assert_ends(sweep, 143)
    wait_until(lambda: not any(map(is_running, children)))
