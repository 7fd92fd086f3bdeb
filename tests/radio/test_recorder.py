import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.interface import Source
from apnc.radio.open import open_source, recorded, settings_for
from support.recordings import sigmf_pair
from support.streams import chunks_of, joined, noise, runs

SIGNAL = noise(1000)
RUNS = [(0, 300), (350, 650), (1000, 1400)]

KILLED = """
import os, pathlib, signal, sys
from apnc.proto.settings import Settings
from apnc.radio.interface import Source
from apnc.radio.open import open_source, recorded

source = recorded(open_source(sys.argv[1], Settings()), pathlib.Path(sys.argv[2]), Settings())
for _ in range(3):
    source.read(1)
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def gappy(tmp_path):
    places = [(0, 0), (300, 350), (600, 1000)]
    captures = [{"sample_start": start, "global_index": at} for start, at in places]
    return str(sigmf_pair(tmp_path, SIGNAL.tobytes(), captures=captures, sample_rate=2.4e6))


def assert_faithful(path):
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    assert np.array_equal(recording.read_samples(), SIGNAL)
    with open_source(str(path), Settings()) as source:
        assert source.sample_rate_hz == 2.4e6
        assert runs(chunks_of(source)) == RUNS
    return recording


def test_passes_the_stream_on_and_keeps_its_gaps(gappy, tmp_path):
    with recorded(open_source(gappy, Settings()), tmp_path / "copy", Settings()) as source:
        assert np.array_equal(joined(chunks_of(source)), SIGNAL)
        assert source.faults.lost_samples == 400
    assert_faithful(tmp_path / "copy")


def test_is_valid_after_a_kill(gappy, tmp_path):
    child = subprocess.run([sys.executable, "-c", KILLED, gappy, tmp_path / "copy"])
    assert child.returncode == -signal.SIGKILL
    assert_faithful(tmp_path / "copy")


def test_annotations_count_stored_samples(gappy, tmp_path):
    with recorded(open_source(gappy, Settings()), tmp_path / "copy", Settings()) as source:
        chunks_of(source)
        for start in (10, 600, 1100):
            source.writer.annotate(start, 100, "AB", {"ok": True})
    found = assert_faithful(tmp_path / "copy").get_annotations()
    spans = [(mark["core:sample_start"], mark["core:sample_count"]) for mark in found]
    assert spans == [(10, 100), (550, 50), (700, 100)]


def test_air_settings_return_unless_overridden(gappy, tmp_path):
    made_with = Settings(rolloff=0.5, symbol_rate_hz=1.2e6, code="none:512")
    recorded(open_source(gappy, made_with), tmp_path / "copy", made_with).close()
    with open_source(str(tmp_path / "copy"), Settings()) as source:
        found = settings_for(source, Settings(code="none:256"))
    assert (found.rolloff, found.samples_per_symbol, found.code) == (0.5, 2, "none:256")


def test_will_not_record_over_its_own_source(gappy, tmp_path):
    with open_source(gappy, Settings()) as source, pytest.raises(InputError, match="exists"):
        recorded(source, tmp_path / "x", Settings())


def test_it_is_paced_once_its_source_turns_out_to_be(tmp_path):
    class Joining(Source):
        def read(self, timeout_s):
            self.paced = not self.paced

        def close(self):
            pass

    source = Joining()
    with recorded(source, tmp_path / "x.sigmf-meta", Settings()) as recorder:
        for _ in range(2):
            recorder.read(0)
            assert recorder.paced == source.paced
