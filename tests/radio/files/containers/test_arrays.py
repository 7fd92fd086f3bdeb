import pickle
import struct

import h5py
import hdf5storage
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_source
from support.streams import chunks_of, joined, noise, read_file
from support.writers import mat, mat73, saved

SIGNAL = noise(100)
WRITERS = {
    "x.npz": lambda variables: saved(np.savez, **variables),
    "6.mat": mat,
    "7.mat": lambda variables: mat(variables, do_compression=True),
    "73.mat": mat73,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arrays")

    def write(name, data):
        (folder / name).write_bytes(data)
        return folder / name

    return write


@pytest.mark.parametrize("name", WRITERS)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    number=st.sampled_from(["c8", ">c16", "f4", "f8", "i1", "<i2", ">i4", "u1"]),
    channels=st.integers(1, 3),
    order=st.sampled_from("CF"),
    time_first=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_any_type_and_order(store, name, number, channels, order, time_first, seed):
    dtype = np.dtype(number)
    parts = np.random.default_rng(seed).integers(0, 100, (50, 2 * channels))
    table = (parts[:, ::2] + 1j * parts[:, 1::2] if dtype.kind == "c" else parts).astype(dtype)
    unit = 2.0 ** (8 * dtype.itemsize - 1) if dtype.kind in "iu" else 1
    expected = (parts[:, -2:] - 127.5 * (dtype.kind == "u")) @ [1, 1j] / unit
    variables = {"rx": np.array(table if time_first else table.T, order=order), "fs": 2e6}
    path = store(name, WRITERS[name](variables))
    assert np.array_equal(read_file(f"{path}?channel={channels - 1}"), expected)


@pytest.mark.parametrize("name", WRITERS)
def test_the_samples_and_their_facts_are_found_among_other_variables(store, name):
    variables = {
        "time": np.arange(500.0),
        "tx": -SIGNAL,
        "rx_sig": SIGNAL,
        "samp_rate": np.int32(2_400_000),
        "center_freq": 915e6,
    }
    path = store(name, WRITERS[name](variables))
    with open_source(str(path), Settings()) as source:
        assert (source.sample_rate_hz, source.centre_hz) == (2.4e6, 915e6)
        assert np.array_equal(joined(chunks_of(source)), SIGNAL)
    assert np.array_equal(read_file(f"{path}?variable=tx"), -SIGNAL)
    with pytest.raises(InputError, match=r"no numeric variable 'y'; it has .*'tx'"):
        read_file(f"{path}?variable=y")


@pytest.mark.parametrize("name", WRITERS)
def test_i_and_q_as_two_variables(store, name):
    path = store(name, WRITERS[name]({"I": SIGNAL.real, "Q": SIGNAL.imag, "Fs": 2e6}))
    assert np.array_equal(read_file(path), SIGNAL)


def test_columns_as_antennas(store):
    table = SIGNAL[:, None] * np.array([1, 2, 3], np.float32)
    path = store("x.mat", mat({"rx": table, "fs": 2e6}))
    with open_source(f"{path}?channel=1", Settings(antennas=2)) as source:
        assert np.array_equal(source.read(1).samples, table[:, 1:])


def test_interleaved_integers_and_records_of_two(store):
    parts = np.arange(20, dtype="<i2")
    expected = (parts[::2] + 1j * parts[1::2]) / 2**15
    assert np.array_equal(
        read_file(store("x_2M.npy", saved(np.save, parts)), format="ci16"), expected
    )
    records = parts.view([("re", "<i2"), ("im", "<i2")])
    assert np.array_equal(read_file(store("x_2M.npy", saved(np.save, records))), expected)


def test_a_file_by_another_writer_of_matlab_7_3(tmp_path):
    variables = {"capture": {"iq": SIGNAL.astype(complex), "fs": 2e6}, "note": "a" * 500, "e": []}
    hdf5storage.savemat(str(tmp_path / "x.mat"), variables, store_python_metadata=False)
    assert np.array_equal(read_file(tmp_path / "x.mat"), SIGNAL)


def test_text_and_cells_are_passed_over(store):
    variables = {"note": "a" * 500, "cell": np.array([1, "a"], object), "rx": SIGNAL, "fs": 2e6}
    assert np.array_equal(read_file(store("x.mat", mat(variables))), SIGNAL)


@pytest.mark.parametrize("order", "<>")
def test_matlab_stores_whole_doubles_in_smaller_types(store, order):
    def element(kind, data):
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def numbers(kind, values, number):
        return element(kind, np.array(values, order + number).tobytes())

    head = numbers(6, [0x806, 0], "u4") + numbers(5, [3, 1], "i4") + element(1, b"x")
    matrix = element(14, head + numbers(2, [1, 2, 200], "u1") + numbers(3, [-300, 0, 5], "i2"))
    data = b"MATLAB 5.0".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + matrix
    assert read_file(store("x_2M.mat", data)).tolist() == [1 - 300j, 2, 200 + 5j]


def test_objects_are_never_unpickled(store, monkeypatch):
    objects = np.array([{"iq": SIGNAL}], object)
    alone, beside = saved(np.save, objects), saved(np.savez, notes=objects, iq=SIGNAL, fs=2e6)
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    with pytest.raises(InputError, match="never unpickles"):
        read_file(store("x_2M.npy", alone))
    assert np.array_equal(read_file(store("x.npz", beside)), SIGNAL)


def test_hdf5_does_not_lead_to_other_files(store):
    other, path = store("other.mat", mat73({"rx": SIGNAL})), store("x_2M.mat", mat73({}))
    with h5py.File(path, "a") as root:
        root["link"] = h5py.ExternalLink(str(other), "rx")
        root.create_dataset("outside", (50,), "c8", external=[(str(other), 0, 400)])
    with pytest.raises(InputError, match="no array of numbers"):
        read_file(path)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("x_2M.npy", saved(np.save, np.zeros((9, 2, 128))), r"shape \(9, 2, 128\)"),
        ("x.npz", saved(np.savez, fs=2e6), "no array of numbers"),
        ("x.mat", mat({"rx": SIGNAL}, format="4"), "save it with -v6"),
        ("x.mat", mat({"rx": SIGNAL}), "give --sample-rate"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_name_the_cause(store, name, data, cause):
    with pytest.raises(InputError, match=cause):
        read_file(store(name, data))
