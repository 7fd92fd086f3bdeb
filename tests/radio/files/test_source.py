import os
import tracemalloc

import numpy as np
import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.recordings import pcm, riff_chunk, sigmf_pair, wav
from support.streams import CAPTURES, chunks_of, joined, needs_captures, noise, read_file

SIGNAL = noise(1000)


@pytest.mark.parametrize(
    ("extension", "dtype", "unit", "zero"),
    [
        ("cu8", "u1", 128, 127.5),
        ("ci8", "i1", 128, 0),
        ("ci16", "<i2", 32768, 0),
        ("sc16q11", "<i2", 2048, 0),
        ("cf32", "<f4", 1, 0),
    ],
)
def test_raw_formats(tmp_path, extension, dtype, unit, zero):
    path = tmp_path / f"x_2M.{extension}"
    path.write_bytes(pcm(SIGNAL, dtype, unit, zero))
    error = (read_file(path) - SIGNAL).view(np.float32)
    assert np.abs(error).max() <= (0 if unit == 1 else 0.501 / unit)


def test_flags_come_before_the_name(tmp_path):
    path = tmp_path / "x_250k.cu8"
    SIGNAL.tofile(path)
    with open_source(str(path), Settings(format="CF32", sample_rate_hz="4M")) as source:
        assert (source.sample_rate_hz, source.total_samples) == (4e6, 1000)
        assert np.array_equal(joined(chunks_of(source)), SIGNAL)


def test_a_flag_overrides_a_header_and_says_so(tmp_path, caplog):
    path = sigmf_pair(tmp_path, SIGNAL.tobytes())
    with open_source(str(path), Settings(format="cu8", sample_rate_hz="4M")) as source:
        assert (source.sample_rate_hz, source.total_samples) == (4e6, 4000)
    assert "says cf32_le in its header; using cu8" in caplog.text
    assert "says 2000000" in caplog.text


@pytest.mark.parametrize(
    ("address", "settings", "cause"),
    [
        ("x_2M.bin", {}, "give --format"),
        ("x.cu8", {}, "give --sample-rate"),
        ("x.sigmf-data", {}, "no .sigmf-meta beside it: give --format"),
        ("x.cu8", {"format": "mp3"}, "unknown sample format 'mp3'"),
        ("x.wav", {}, "no WAV header"),
        ("x.sigmf", {}, "not a readable tar"),
        ("x_2M.cu8?chanel=1", {}, "unknown option 'chanel'"),
        ("x_2M.cu8?channel=1", {}, "no channel 1"),
        ("x_2M.cu8?recording=a", {}, "not an archive"),
    ],
)
def test_refusals_name_the_cause(tmp_path, address, settings, cause):
    (tmp_path / address.partition("?")[0]).write_bytes(b"\1" * 2000)
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path / address, **settings)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_file(tmp_path / "x_2M.cu8")
    with pytest.raises(InputError, match="Is a directory"):
        read_file(tmp_path)


def test_a_question_mark_may_be_part_of_a_name(tmp_path):
    SIGNAL.tofile(tmp_path / "what?_2M.cf32")
    assert len(read_file(tmp_path / "what?_2M.cf32")) == 1000


def test_cut_off_in_a_sample(tmp_path, caplog):
    (tmp_path / "x_2M.cf32").write_bytes(SIGNAL.tobytes()[:-3])
    assert np.array_equal(read_file(tmp_path / "x_2M.cf32"), SIGNAL[:-1])
    assert "cut off" in caplog.text


def test_a_quiet_pipe_times_out_and_then_goes_on():
    reader, writer = os.pipe()
    data = SIGNAL.tobytes()
    os.write(writer, data[:803])
    settings = Settings(format="cf32", sample_rate_hz=2e6)
    with open_source(f"/dev/fd/{reader}", settings) as source:
        first = chunks_of(source, 100)
        assert source.read(0.01) is None
        os.write(writer, data[803:])
        os.close(writer)
        assert np.array_equal(joined(first + chunks_of(source)), SIGNAL)
    os.close(reader)


@pytest.mark.parametrize("name", ["x_2M.ci16", "x.wav", "x.sigmf-data"])
def test_memory_does_not_grow_with_the_file(tmp_path, name):
    sigmf_pair(tmp_path, b"", datatype="ci16_le")
    header = wav(riff_chunk(b"data", b"")) if name == "x.wav" else b""
    with (tmp_path / name).open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 100_000_000)
    count = 0
    tracemalloc.start()
    with open_source(str(tmp_path / name), Settings()) as source:
        while count < 25_000_000:
            count += len(source.read(1).samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8_000_000


@needs_captures
@pytest.mark.parametrize(
    ("name", "count", "rate"),
    [
        ("adsb_1090M_2000k.cu8", 356_868, 2e6),
        ("dcf77_kiwisdr_iq.wav", 348_160, 12_001),
        ("gps_l1_4M.cf32", 40_000, 4e6),
        ("ism_433.92M_250k.cu8", 131_072, 250e3),
        ("sigmf_logo.sigmf-meta", 288_000, 48_000),
        ("urh_homematic.complex32s", 117_396, None),
        ("wifi_20M.ci16", 49_120, 20e6),
    ],
)
def test_real_captures(name, count, rate, caplog):
    settings = Settings() if rate else Settings(sample_rate_hz=2e6)
    with open_source(str(CAPTURES / name), settings) as source:
        assert source.sample_rate_hz == (rate or 2e6)
        assert len(joined(chunks_of(source))) == count
    assert "cut off" not in caplog.text
    assert "wrong size" not in caplog.text
