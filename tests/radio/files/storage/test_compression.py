import gzip
import shutil
import subprocess

import numpy as np
import pytest

from apnc.proto.errors import InputError
from support.recordings import sigmf_pair
from support.streams import noise, read_file
from support.writers import PACKINGS

SIGNAL = noise(20_000)


@pytest.mark.parametrize(
    ("tool", "suffix"),
    [("gzip", ".gz"), ("bzip2", ".bz2"), ("xz", ".xz"), ("zstd", ".zst"), ("pzstd", ".zst")],
)
def test_the_tools_own_output_joined_with_cat(tmp_path, tool, suffix, caplog):
    if not shutil.which(tool):
        pytest.skip(f"{tool} is not installed")
    parts = (half.tobytes() for half in np.split(SIGNAL, 2))
    packed = (subprocess.check_output([tool, "-c"], input=part) for part in parts)
    (tmp_path / f"x_2M.cf32{suffix}").write_bytes(b"".join(packed) + bytes(512))
    assert np.array_equal(read_file(tmp_path / f"x_2M.cf32{suffix}"), SIGNAL)
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("packing", ["gzip", "bzip2", "xz", "zstd", "zip"])
def test_one_wrong_bit_is_noticed(tmp_path, packing, caplog):
    name, data = PACKINGS[packing]("x_2M.cf32", SIGNAL.tobytes())
    (tmp_path / name).write_bytes(data[:-999] + bytes([data[-999] ^ 1]) + data[-998:])
    read_file(tmp_path / name)
    assert "cut off or damaged" in caplog.text


@pytest.mark.parametrize("opened", ["x", "x.sigmf-meta", "x.sigmf-data.gz"])
def test_the_samples_of_a_sigmf_pair_may_be_compressed(tmp_path, opened):
    sigmf_pair(tmp_path, b"", trailing_bytes=8)
    data = (tmp_path / "x.sigmf-data").rename(tmp_path / "x.sigmf-data.gz")
    data.write_bytes(gzip.compress(SIGNAL.tobytes(), 1))
    assert np.array_equal(read_file(tmp_path / opened), SIGNAL[:-1])


def test_layers_have_a_limit(tmp_path):
    data = SIGNAL[:10].tobytes()
    for _ in range(4):
        data = gzip.compress(data)
    (tmp_path / "x_2M.cf32").write_bytes(data)
    assert np.array_equal(read_file(tmp_path / "x_2M.cf32"), SIGNAL[:10])
    (tmp_path / "x_2M.cf32").write_bytes(gzip.compress(data))
    with pytest.raises(InputError, match="limit of 4 layers"):
        read_file(tmp_path / "x_2M.cf32")
