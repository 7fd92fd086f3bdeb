import subprocess
import sys
import threading

import numpy as np
import pytest
import sigmf

from apnc.cli.main import main
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.streams import chunks_of, free_port, joined, read_file

APNC = [sys.executable, "-m", "apnc.cli"]
FEW = ["--bursts", "4", "--seed", "1"]


def assert_heard(found, sent):
    assert [(burst["nodes"], burst["block"]) for burst in found] == [
        (burst["nodes"], burst["block"]) for burst in sent
    ]
    for estimate, truth in zip(found, sent, strict=True):
        assert estimate["sample"] == pytest.approx(truth["sample"], abs=1)
        if truth["tau"] is not None:
            assert estimate["tau"] == pytest.approx(truth["tau"], abs=0.1)


@pytest.mark.parametrize("channel", [[], ["--clean"]], ids=["noisy", "clean"])
@pytest.mark.parametrize("nodes", ["AB", "A", "B", "R"])
def test_what_is_sent_decodes(apnc, tmp_path, nodes, channel):
    sent = apnc("transmit", tmp_path / "x", "--nodes", nodes, *FEW, *channel)
    link = "downlink" if nodes == "R" else "uplink"
    assert len({burst["block"] for burst in sent}) == 4
    assert_heard(apnc("decode", tmp_path / "x", "--link", link), sent)


def test_a_recording_carries_its_settings_and_its_blocks(apnc, tmp_path):
    air = ["--symbol-rate", "100k", "--sample-rate", "250k", "--rolloff", "0.75"]
    sent = apnc("transmit", tmp_path / "x.sigmf", "--tau", "-2.25", *FEW, *air)
    assert {burst["tau"] for burst in sent} == {-2.25}
    assert_heard(apnc("decode", tmp_path / "x.sigmf"), sent)
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "x.sigmf"))
    recording.validate()
    blocks = [mark["apnc:block"] for mark in recording.get_annotations()]
    assert blocks == [burst["block"] for burst in sent]


def test_the_seed_decides_the_samples(apnc, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        apnc("transmit", tmp_path / f"{name}.cf32", "--seed", seed, "--preset", "realistic")
    a, b, c = ((tmp_path / f"{name}.cf32").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize(
    "channel", [["--esn0", "-20"], ["--gain-a", "40"], ["--fading", "rayleigh", "--bursts", "300"]]
)
def test_integer_formats_use_their_range_and_do_not_clip(apnc, tmp_path, channel):
    apnc("transmit", tmp_path / "x.ci16", *FEW, *channel)
    assert 0.4 < np.abs(np.fromfile(tmp_path / "x.ci16", "<i2") / 32768).max() < 0.95


def test_to_a_flowgraph_that_connects_late(apnc, tmp_path):
    apnc("transmit", tmp_path / "x", *FEW)
    expected, port, heard = read_file(tmp_path / "x"), free_port(), []

    def flowgraph():
        with open_source(f"gr-req://127.0.0.1:{port}", Settings()) as source:
            heard.extend(chunks_of(source, len(expected)))

    reader = threading.Timer(1, flowgraph)  # later than a closing sink would wait
    reader.start()
    apnc("transmit", f"gr-rep://127.0.0.1:{port}", *FEW)
    reader.join()
    assert np.array_equal(joined(heard), expected)


@pytest.mark.slow
def test_a_pipe_into_decode():
    with subprocess.Popen(
        [*APNC, "transmit", "-", "--format", "wav", *FEW], stdout=subprocess.PIPE
    ) as sender:
        done = subprocess.run([*APNC, "decode", "-"], stdin=sender.stdout, capture_output=True)
    assert (sender.returncode, done.returncode) == (0, 0)
    assert b"4 bursts, 4 good" in done.stderr
    assert b"wrong size" not in done.stderr


@pytest.mark.parametrize(
    "flags", [["--bursts", "0"], ["--gap", "nan"], ["--tau", "1e9"], ["--tau", "0", "--nodes", "a"]]
)
def test_bad_arguments_write_nothing(tmp_path, capsys, flags):
    assert main(["transmit", str(tmp_path / "x"), *flags]) == 2
    assert flags[0] in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
