import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.recordings import meta_sink_header, pcm
from support.streams import chunks_of, joined, noise, read_file, runs
from support.writers import PACKINGS, zipped

SYSTEM_PYTHON = "/usr/bin/python3"
WRITER = Path(__file__).parents[3] / "support" / "meta_sink_writer.py"
SIGNAL = noise(1000)
# As a radio tags its stream: 250 samples are lost at 600, and another tag falls before that.
RADIO = [
    [0, "rx_time", [1_767_268_800, 0.9999]],
    [0, "rx_rate", 2e6],
    [0, "rx_freq", 915e6],
    [350, "burst", True],
    [600, "rx_time", [1_767_268_801, 0.000325]],
    [800, "rx_freq", 916e6],
]
# The samples, then the sink's type, item bytes, Complex box, items a segment, and tags.
JOBS = {
    "floats": (SIGNAL.tobytes(), "FLOAT", 8, True, 300, []),
    "one segment": (SIGNAL.tobytes(), "FLOAT", 8, True, 10**6, []),
    "vectors": (SIGNAL.tobytes(), "FLOAT", 80, True, 25, []),
    "doubles": (pcm(SIGNAL, "<f8", 1), "DOUBLE", 16, True, 300, []),
    "shorts": (pcm(SIGNAL, "<i2", 2**15), "SHORT", 4, False, 300, []),
    "bytes": (pcm(SIGNAL, "i1", 128), "BYTE", 2, True, 300, []),
    "radio": (SIGNAL.tobytes(), "FLOAT", 8, True, 100, RADIO),
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio"]
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"GNU Radio is not installed for {SYSTEM_PYTHON}")
    folder, jobs = tmp_path_factory.mktemp("meta-sink"), []
    for name, (data, *options, tags) in JOBS.items():
        (folder / name).write_bytes(data)
        for place in ("inline", "detached"):
            paths = str(folder / name), str(folder / f"{name}.{place}")
            jobs.append([*paths, *options, place == "detached", tags])
    subprocess.run([SYSTEM_PYTHON, "-I", WRITER, json.dumps(jobs)], check=True, timeout=100)
    return folder


@pytest.mark.parametrize("place", ["inline", "detached", "detached.hdr"])
@pytest.mark.parametrize("name", JOBS)
def test_files_by_gnu_radio(written, name, place, caplog):
    with open_source(str(written / f"{name}.{place}"), Settings()) as source:
        assert (source.sample_rate_hz, source.centre_hz) == (
            2e6,
            915e6 if name == "radio" else None,
        )
        chunks = chunks_of(source)
        assert source.centre_hz == (916e6 if name == "radio" else None)
    np.testing.assert_allclose(joined(chunks), SIGNAL, atol=0.006 if name == "bytes" else 3e-5)
    assert runs(chunks) == ([(0, 600), (850, 1250)] if name == "radio" else [(0, 1000)])
    assert not caplog.text


def test_after_a_crash_the_last_segment_has_no_size(tmp_path, caplog):
    data = meta_sink_header(2400) + SIGNAL[:300].tobytes() + meta_sink_header(0)
    (tmp_path / "x").write_bytes(data + SIGNAL[300:].tobytes())
    assert np.array_equal(read_file(tmp_path / "x"), SIGNAL)
    assert "was not closed" in caplog.text


def test_detached_headers_are_found_when_packed(tmp_path):
    files = {"x.cfile": SIGNAL.tobytes(), "x.cfile.hdr": meta_sink_header(SIGNAL.nbytes)}
    for name, data in [*map(PACKINGS["xz"], files, files.values()), ("x.zip", zipped(files))]:
        (tmp_path / name).write_bytes(data)
    for name in ("x.cfile.xz", "x.zip"):
        assert np.array_equal(read_file(tmp_path / name), SIGNAL)
