"""Every container in every packing: whole, cut, empty, mutated and long."""

import logging
import os
import threading
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.fuzz import cases, damaged
from support.recordings import sdriq
from support.streams import chunks_of, joined, read_file
from support.writers import CONTAINERS, PACKINGS


def levels(count, seed=0):
    parts = np.random.default_rng(seed).integers(-(2**15), 2**15, 2 * count) / 2**15
    return parts.astype(np.float32).view(np.complex64)


def write(folder, container, packing, samples):
    name, data = PACKINGS[packing](container, CONTAINERS[container](samples))
    (folder / name).write_bytes(data)
    return folder / name


@pytest.mark.parametrize("container", CONTAINERS)
@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(list(PACKINGS)), st.integers(3, 3000), st.integers(0, 2**32))
def test_round_trip(tmp_path_factory, container, packing, count, seed):
    samples = levels(count, seed)
    path = write(tmp_path_factory.getbasetemp(), container, packing, samples)
    with open_source(str(path), Settings()) as source:
        assert source.sample_rate_hz == 2e6
        assert source.total_samples in (None, count)
        assert np.array_equal(joined(chunks_of(source)), samples)


@pytest.mark.slow
@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("container", CONTAINERS)
def test_round_trip_of_several_pieces_through_a_pipe(tmp_path, container, packing, caplog):
    samples = levels(300_000)
    name, data = PACKINGS[packing](container, CONTAINERS[container](samples))
    os.mkfifo(tmp_path / name)
    threading.Thread(target=(tmp_path / name).write_bytes, args=[data], daemon=True).start()
    assert np.array_equal(read_file(tmp_path / name), samples)
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


# Each packing of one container, and each container alone.
KINDS = [("x_2M.cf32", packing) for packing in PACKINGS if packing != "none"]
KINDS += [(container, "none") for container in CONTAINERS if container != "x_2M.cf32"]


@pytest.mark.parametrize(("container", "packing"), KINDS)
def test_a_cut_or_empty_file_says_so_and_gives_no_wrong_sample(
    tmp_path, container, packing, caplog
):
    samples = levels(2000)
    path = write(tmp_path, container, packing, samples)
    whole = path.read_bytes()
    for length in (0, 1, 5, 21, 131, len(whole) // 3 | 1, len(whole) * 3 // 4 | 1):
        path.write_bytes(whole[:length])
        caplog.clear()
        try:
            found = read_file(path, sample_rate_hz=2e6)
            message = caplog.text
        except InputError as error:
            found, message = samples[:0], str(error)
        assert np.array_equal(found, samples[: len(found)])
        assert path.name in message
        assert any(cause in message for cause in ("cut off", "empty", "ends ", " has no ")), message


@pytest.mark.slow
@pytest.mark.parametrize(("container", "packing"), [*KINDS, ("x.npz", "xz"), ("7.mat", "tar.gz")])
def test_a_mutated_file_gives_samples_or_a_refusal(tmp_path, container, packing):
    path = write(tmp_path, container, packing, levels(24))
    whole = path.read_bytes()
    logging.disable()  # pytest would keep every warning
    try:
        for rng in cases(f"{container} {packing}"):
            path.write_bytes(damaged(rng, whole))
            with suppress(InputError):
                assert read_file(path).dtype == np.complex64
    finally:
        logging.disable(logging.NOTSET)


@pytest.mark.slow
@pytest.mark.parametrize(("container", "packing"), [*KINDS, ("6.mat", "zstd"), ("x.npz", "gzip")])
def test_ten_times_longer_needs_no_more_memory(tmp_path, container, packing):
    peaks = []
    for count in (600_000, 6_000_000):
        path = write(tmp_path, container, packing, np.repeat(levels(count // 100), 100))
        tracemalloc.start()
        with open_source(str(path), Settings()) as source:
            while count:
                count -= len(source.read(1).samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        path.unlink()
    assert peaks[1] < peaks[0] + 1_000_000


@pytest.mark.parametrize(
    ("data", "cause"),
    [(sdriq(bytes(8), bits=12), "12-bit samples"), (b"\1" + sdriq(bytes(8))[1:], "fails its CRC")],
    ids=["bits", "crc"],
)
def test_a_bad_sdrangel_header_is_refused(tmp_path, data, cause):
    (tmp_path / "x.sdriq").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path / "x.sdriq")


def test_each_fact_knows_its_origin(tmp_path):
    path = write(tmp_path, "6.mat", "gzip", levels(10)).rename(tmp_path / "x_915M_250k.mat.gz")
    with open_source(str(path), Settings()) as source:
        assert source.facts == {
            "container": ("MATLAB in gzip", "header"),
            "format": ("cf32_le", "variable rx"),
            "sample_rate_hz": (2e6, "variable fs"),
            "centre_hz": (915e6, "name"),
        }
