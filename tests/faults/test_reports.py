"""The table of reported faults in README.md, and the rows that no other test covers."""

import json
import re
from pathlib import Path

import numpy as np

from apnc.cli.main import main
from support.checkout import CHECKOUT
from support.recordings import pcm

DATA = Path(__file__).parent.parent / "data"


def test_every_test_that_the_page_names_exists():
    named = set(re.findall(r"`(test_\w+)`", Path(__file__).with_name("README.md").read_text()))
    sources = "".join(path.read_text() for path in (CHECKOUT / "tests").rglob("test_*.py"))
    assert len(named) > 20
    assert not named - set(re.findall(r"def (test_\w+)", sources))


def test_a_dc_offset_as_large_as_the_signal_costs_no_burst(tmp_path, capsys):
    samples = np.fromfile(DATA / "gnuradio-clean.sigmf-data", "<i2").astype("f4").view("c8")
    samples += samples.std() * (0.8 - 0.6j)
    samples /= 1.1 * np.abs(samples).max()
    (tmp_path / "x_2M.cu8").write_bytes(pcm(samples, "u1", 128, zero=127.4))
    assert main(["decode", str(tmp_path / "x_2M.cu8"), "--json"]) == 0
    expected = (DATA / "gnuradio-clean.expected.jsonl").read_text()
    assert blocks(capsys.readouterr().out) == blocks(expected)


def blocks(lines):
    return [json.loads(line)["block"] for line in lines.splitlines()]
