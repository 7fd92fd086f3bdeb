import shutil
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.recordings import sigmf_pair
from support.streams import chunks_of, joined, noise, read_file, runs
from support.writers import zipped

FIRST, SECOND = noise(50_000), noise(700, seed=1)


def pack(folder, names, mode="w"):
    path = folder / "all.sigmf"
    with tarfile.open(path, mode) as tar:
        for name in names:
            for part in ("meta", "data"):
                tar.add(folder / f"{name}.sigmf-{part}", f"{name}/{name}.sigmf-{part}")
    return path


def test_an_archive_by_the_sigmf_library(tmp_path):
    recording = sigmf.sigmffile.fromfile(str(sigmf_pair(tmp_path, FIRST.tobytes())))
    recording.archive(str(tmp_path / "packed.sigmf"))
    assert np.array_equal(read_file(tmp_path / "packed.sigmf"), FIRST)


@pytest.mark.parametrize("kind", ["gztar", "xztar", "zip"])
def test_compressed(tmp_path, kind):
    (tmp_path / "x").mkdir()
    sigmf_pair(tmp_path / "x", SECOND.tobytes())
    (tmp_path / "x" / "._x.sigmf-meta").write_bytes(b"\0\5\x16\7")
    path = shutil.make_archive(str(tmp_path / "x.sigmf"), kind, tmp_path, "x")
    assert np.array_equal(read_file(path), SECOND)


def test_two_recordings_play_in_turn(tmp_path):
    sigmf_pair(tmp_path, FIRST.tobytes(), "a")
    sigmf_pair(tmp_path, SECOND.tobytes(), "b")
    with open_source(str(pack(tmp_path, "ab")), Settings()) as source:
        chunks = chunks_of(source)
        assert runs(chunks) == [(0, source.total_samples)]
    assert np.array_equal(joined(chunks), np.concatenate([FIRST, SECOND]))


def test_recordings_at_two_rates_are_chosen_by_name(tmp_path):
    sigmf_pair(tmp_path, FIRST.tobytes(), "a")
    sigmf_pair(tmp_path, SECOND.tobytes(), "b", sample_rate=4e6)
    path = pack(tmp_path, "ab")
    with pytest.raises(InputError, match=r"'a', 'b' with .*\?recording=NAME"):
        read_file(path)
    with pytest.raises(InputError, match="no recording 'c'"):
        read_file(f"{path}?recording=c")
    assert np.array_equal(read_file(f"{path}?recording=b"), SECOND)


@pytest.mark.parametrize("mode", ["w", "w:gz"])
def test_cut_off(tmp_path, mode, caplog):
    sigmf_pair(tmp_path, FIRST.tobytes(), "a")
    path = pack(tmp_path, "a", mode)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    samples = read_file(path)
    assert 22_000 < len(samples) < 26_000
    assert np.array_equal(samples, FIRST[: len(samples)])
    assert "cut off" in caplog.text


@pytest.mark.parametrize("record", [b"9" * 30 + b" a=b\n", b"9" * 5000 + b" a=b\n"], ids=len)
def test_an_absurd_length_in_an_extended_header_is_refused(tmp_path, record):
    header = tarfile.TarInfo("x")
    header.type, header.size = tarfile.XHDTYPE, len(record)
    (tmp_path / "x.sigmf").write_bytes(header.tobuf() + record.ljust(10240, b"\0"))
    with pytest.raises(InputError, match=r"x\.sigmf"):
        open_source(str(tmp_path / "x.sigmf"), Settings())


@pytest.mark.parametrize("method", ["STORED", "DEFLATED", "BZIP2", "LZMA"])
def test_every_method_of_zip(tmp_path, method):
    method = getattr(zipfile, f"ZIP_{method}")
    (tmp_path / "x.zip").write_bytes(zipped({"x_2M.cf32": SECOND.tobytes()}, method))
    assert np.array_equal(read_file(tmp_path / "x.zip"), SECOND)


@pytest.mark.skipif(not shutil.which("zip"), reason="zip is not installed")
def test_zip_of_a_pipe_is_read_by_its_own_name_and_a_password_is_refused(tmp_path):
    for words in (["x_2M.cf32.zip"], ["-P", "word", "locked_2M.cf32.zip"]):
        subprocess.run(["zip", "-q", *words, "-"], input=SECOND.tobytes(), cwd=tmp_path, check=True)
    assert np.array_equal(read_file(tmp_path / "x_2M.cf32.zip"), SECOND)
    with pytest.raises(InputError, match="needs a password"):
        read_file(tmp_path / "locked_2M.cf32.zip")


def test_one_of_several_raw_files_is_chosen_by_name(tmp_path):
    (tmp_path / "x.zip").write_bytes(zipped({"a_2M.cu8": bytes(8), "b_2M.cf32": SECOND.tobytes()}))
    with pytest.raises(InputError, match=r"'a_2M.cu8', 'b_2M.cf32' with .*\?recording=NAME"):
        read_file(tmp_path / "x.zip")
    assert np.array_equal(read_file(f"{tmp_path}/x.zip?recording=b_2M.cf32"), SECOND)
