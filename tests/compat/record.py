"""Writes a release's files and its public surface into a new folder. Use that release's Python:

PYTHONPATH=tests RELEASE_VENV/bin/python tests/compat/record.py tests/compat/COMMIT
"""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

import numpy as np

from apnc.cli.main import main
from apnc.proto.settings import Settings
from support import surface
from support.processes import Processes, free_port

SWEEP = "--esn0 0,3 --solution IV,ours --errors 10 --max-bursts 40 --batch-bursts 20 --workers 1"


def write_config(path):
    """No command writes a config, so this is every value of the release's own dump."""
    values = Settings(preset="realistic", profile="narrow", seed=7).model_dump(exclude_none=True)
    lines = [f"{name} = {json.dumps(value)}\n" for name, value in ({"version": 1} | values).items()]
    path.write_text("".join(lines))


def interrupt_a_transfer(folder, scratch):
    (folder / "whole.bin").write_bytes(np.random.default_rng(1).bytes(12_000))
    port, out = free_port(), folder / "partial"
    radio = ("--radio", f"emu://127.0.0.1:{port}")
    with Processes(scratch) as start:
        # Slowly, so that the receiver is killed well before the end.
        slow = ("--symbol-rate", "50k", "--turnaround", 100)
        start("channel", "--bind", f"tcp://127.0.0.1:{port}", "--realtime", *slow)
        start("relay", *radio, *slow)
        start("node", "A", *radio, *slow, "--send", folder / "whole.bin")
        b = start("node", "B", *radio, *slow, "--out", out)
        b.until(lambda: any(part.stat().st_size > 3000 for part in out.glob(".*.part")))
    assert not (out / "whole.bin").exists()


def record(folder):
    folder.mkdir()
    os.chdir(folder)
    sent = surface.printed(
        "transmit", "bursts.sigmf-meta", "--bursts=3", "--seed=1", "--format=ci16", "--rolloff=0.5"
    )
    Path("bursts.json").write_text(json.dumps(sent, indent=1) + "\n")
    write_config(Path("config.toml"))
    assert main(["sweep", *SWEEP.split()]) == main(["keys", "throw-away-keys"]) == 0
    Path("sweep.png").unlink()
    with tempfile.TemporaryDirectory() as scratch:
        interrupt_a_transfer(folder, Path(scratch))
        text = json.dumps(surface.describe(Path(scratch)), indent=1)
    # Each innermost list on one line.
    text = re.sub(r"\[[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    Path("surface.json").write_text(text + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
