"""Stations of release 47ca61a, installed from the git history, swap files with today's."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.checkout import CHECKOUT, run
from support.dashboard import Page
from support.processes import Processes, free_port

pytestmark = [pytest.mark.slow, pytest.mark.ci]

COMMIT = "47ca61a"
KEYS = Path(__file__).parent / COMMIT / "throw-away-keys"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The prefix of a command that runs the release, on this environment's dependencies."""
    known = ["git", "cat-file", "-e", f"{COMMIT}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(known, cwd=CHECKOUT).returncode:
        pytest.skip(f"the git history is absent, or does not reach {COMMIT}")
    folder = tmp_path_factory.mktemp("release")
    run(
        "git",
        "archive",
        f"--output={folder / 'source.tar.gz'}",
        "--prefix=apnc/",
        COMMIT,
        cwd=CHECKOUT,
    )
    pip = (sys.executable, "-m", "pip", "install", "--no-deps")
    run(*pip, "--target", folder / "site", folder / "source.tar.gz")
    prefix = ("env", f"PYTHONPATH={folder / 'site'}")
    code = "import apnc.phy.warmup as w; w.warm_up(w.Settings()); print(w.__file__)"
    assert run(*prefix, sys.executable, "-c", code, cwd=folder).startswith(str(folder))
    return prefix


def test_files_cross_whichever_processes_are_the_releases(released, tmp_path):
    """One test, so that parallel workers do not each install and compile the release."""
    for old in ("A B", "A B channel", "relay", "relay channel", "A"):
        (folder := tmp_path / old.replace(" ", "-")).mkdir()
        swap_files(folder, dict.fromkeys(old.split(), released))


def swap_files(folder, prefixes):
    """Today's dashboard watches, and steers the channel."""
    port = free_port()
    shared = ("--keys", KEYS, "--telemetry", f"tcp://127.0.0.1:{free_port()}")
    radio = ("--radio", f"emu://127.0.0.1:{port}")
    commands = {
        "dashboard": ("dashboard", "127.0.0.1:0"),
        "channel": ("channel", "--bind", f"tcp://127.0.0.1:{port}"),
        "relay": ("relay", *radio),
    }
    for node in "AB":
        (folder / f"{node}.bin").write_bytes(np.random.default_rng(ord(node)).bytes(5000))
        commands[node] = ("node", node, *radio, "--send", f"{node}.bin", "--out", f"at-{node}")
    with Processes(folder) as start:
        running = {
            name: start(*words, *shared, prefix=prefixes.get(name, ()))
            for name, words in commands.items()
        }
        for sender, receiver in ("AB", "BA"):
            arrived = folder / f"at-{receiver}" / f"{sender}.bin"
            running[receiver].until(arrived.exists)
            assert arrived.read_bytes() == (folder / f"{sender}.bin").read_bytes()
        page = Page.of(running["dashboard"])
        running["dashboard"].until(page.is_healthy)
        running["dashboard"].until(lambda: page.state()["responses"])
        assert page.post({"esn0_db": 9}).status == 200
        assert "apnc_bad_reports_total 0.0" in page.request("GET", "/metrics").text
