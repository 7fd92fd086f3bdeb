import os
import wave

import numpy as np
import pytest
import scipy.io.wavfile
import sigmf

from apnc.proto.errors import InputError, RunError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.open import open_sink
from support.streams import noise, read_file

SIGNAL = 2 * noise(1000)
PADDED = np.concatenate([np.zeros(40_000), SIGNAL[:600], np.zeros(10), SIGNAL[600:]])


def write(path, **settings):
    with open_sink(str(path), Settings(**settings)) as sink:
        sink.write(Chunk(40_000, SIGNAL[:600]))
        sink.write(Chunk(40_610, SIGNAL[600:]))
    sink.close()
    return path


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf-data", "x", "x.sigmf"])
@pytest.mark.parametrize(("datatype", "scale"), [(None, 1), ("ci16", 2), ("cu8", 2)])
def test_the_sigmf_library_reads_what_we_write(tmp_path, name, datatype, scale):
    recording = sigmf.sigmffile.fromfile(str(write(tmp_path / name, format=datatype)))
    recording.validate()
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert np.abs(recording.read_samples() * scale - PADDED).max() < 0.03
    assert len(os.listdir(tmp_path)) == (1 if name == "x.sigmf" else 2)


def test_wave_and_scipy_read_what_we_write(tmp_path):
    with wave.open(str(write(tmp_path / "x.wav"))) as file:
        assert file.getparams()[:4] == (2, 2, 2_000_000, len(PADDED))
    _, frames = scipy.io.wavfile.read(write(tmp_path / "y.wav", format="cf32"))
    assert np.array_equal(frames @ [1, 1j], PADDED)


@pytest.mark.parametrize(
    ("extension", "dtype", "unit"),
    [("CS8", "i1", 64), ("sc16q11", "<i2", 1024), ("cf32", "<f4", 1)],
)
def test_raw(tmp_path, extension, dtype, unit):
    parts = np.fromfile(write(tmp_path / f"x.{extension}"), dtype) / unit
    assert np.abs(parts - PADDED.view(float)).max() <= (0 if unit == 1 else 0.501 / unit)


def test_clipping_saturates_and_is_reported(tmp_path, caplog):
    samples = read_file(write(tmp_path / "x_2M.ci16", full_scale=1))
    assert np.abs(samples.real - PADDED.real.clip(-1, 1)).max() < 1e-4
    assert caplog.text.count("raise --full-scale") == 1


def test_a_late_chunk_is_counted_and_moves_nothing(tmp_path):
    with open_sink(str(tmp_path / "x_2M.cf32"), Settings()) as sink:
        sink.write(Chunk(0, SIGNAL[:600]))
        sink.write(Chunk(500, SIGNAL[500:]))
        assert sink.faults.late_writes == 1
    assert np.array_equal(read_file(tmp_path / "x_2M.cf32"), SIGNAL)


@pytest.mark.parametrize(
    ("existing", "name"),
    [
        ("x.cf32",) * 2,
        ("x.wav",) * 2,
        ("x.sigmf",) * 2,
        ("x.sigmf-meta", "x"),
        ("x.sigmf-data", "x"),
    ],
)
def test_never_overwrites(tmp_path, existing, name):
    (tmp_path / existing).write_text("precious")
    with pytest.raises(InputError, match="exists"):
        write(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("x.bin", {}, "--format"),
        ("x.wav", {"format": "ci8"}, "a WAV file holds"),
        ("x.wav", {"sample_rate_hz": 2e6 + 0.5}, "whole number"),
        ("x.rf32", {}, "real format"),
        ("missing/x.cf32", {}, "cannot write"),
    ],
)
def test_refusals_leave_no_file(tmp_path, name, settings, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path / name, **settings)
    assert not os.listdir(tmp_path)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_reported():
    with pytest.raises(RunError, match="No space"):
        write("/dev/full")
