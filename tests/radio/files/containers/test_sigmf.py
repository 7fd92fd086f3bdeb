import json
from contextlib import suppress

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.radio.open import open_source, settings_for
from support.recordings import pcm, sigmf_meta, sigmf_pair
from support.streams import DATA, chunks_of, joined, noise, read_file, runs

SIGNAL = noise(1000)
NUMBERS = ["i8", "u8"] + [
    f"{number}_{order}e" for number in ("f32", "f64", "i32", "i16", "u32", "u16") for order in "lb"
]


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.parametrize("field", ["c", "r"])
def test_every_datatype(tmp_path, field, number):
    kind, bits = number[0], int(number[1:].partition("_")[0])
    unit = 1 if kind == "f" else 2 ** (bits - 1)
    dtype = f"{'>' if number.endswith('be') else '<'}{kind}{bits // 8}"
    data = pcm(SIGNAL, dtype, unit, unit - 0.5 if kind == "u" else 0)
    samples = read_file(sigmf_pair(tmp_path, data, datatype=field + number))
    expected = SIGNAL if field == "c" else SIGNAL.view(np.float32)
    assert np.abs(samples - expected).max() <= (1 / unit if kind != "f" and bits < 32 else 1e-7)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ""])
def test_agrees_with_the_sigmf_library(suffix):
    expected = sigmf.sigmffile.fromfile(str(DATA / "gnuradio-clean")).read_samples()
    assert np.array_equal(read_file(DATA / f"gnuradio-clean{suffix}"), expected)


def test_headers_and_trailer_of_a_foreign_file(tmp_path, caplog):
    data = b"H" * 5 + SIGNAL[:400].tobytes() + b"H" * 12 + SIGNAL[400:].tobytes() + b"T" * 17
    (tmp_path / "take.dat").write_bytes(data)
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 400, "header_bytes": 12}]
    path = sigmf_pair(tmp_path, b"", captures=captures, trailing_bytes=17, dataset="take.dat")
    with open_source(str(path), Settings()) as source:
        assert source.total_samples == 1000
        assert np.array_equal(joined(chunks_of(source)), SIGNAL)
    assert not caplog.text


@pytest.mark.parametrize("offset", [0, 7000])
def test_global_index_shows_gaps(tmp_path, offset):
    places = [(0, 10**12), (100, 10**12 + 100), (300, 10**12 + 350), (500, None), (600, 5)]
    captures = [{"sample_start": offset + start, "global_index": at} for start, at in places]
    path = sigmf_pair(tmp_path, SIGNAL.tobytes(), captures=captures, offset=offset)
    with open_source(str(path), Settings()) as source:
        chunks = chunks_of(source)
        assert (source.faults.gaps, source.faults.lost_samples) == (1, 50)
    assert runs(chunks) == [(0, 300), (350, 1050)]
    assert np.array_equal(joined(chunks), SIGNAL)


def test_interleaved_channels(tmp_path):
    channels = [noise(1000, seed) for seed in range(3)]
    path = sigmf_pair(tmp_path, np.stack(channels, axis=1).tobytes(), num_channels=3)
    assert np.array_equal(read_file(path), channels[0])
    assert np.array_equal(read_file(f"{path}?channel=2"), channels[2])


def test_the_rate_is_optional(tmp_path):
    path = sigmf_pair(tmp_path, SIGNAL.tobytes(), sample_rate=None, captures=[])
    with pytest.raises(InputError, match="--sample-rate"):
        read_file(path)
    assert len(read_file(path, sample_rate_hz=2e6)) == 1000


@pytest.mark.parametrize("part", ["captures", "annotations"])
def test_metadata_past_the_end_means_cut_off(tmp_path, part, caplog):
    marks = {part: [{"sample_start": 0}, {"sample_start": 5000}]}
    assert len(read_file(sigmf_pair(tmp_path, SIGNAL.tobytes(), **marks))) == 1000
    assert "cut off" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_saved_on_windows(tmp_path, encoding):
    text = json.dumps(sigmf_meta("CF32_LE"), indent=1).replace("\n", "\r\n")
    (tmp_path / "X.SIGMF-META").write_bytes(text.encode(encoding))
    SIGNAL.tofile(tmp_path / "X.SIGMF-DATA")
    for name in ("X.SIGMF-META", "X.SIGMF-DATA"):
        assert np.array_equal(read_file(tmp_path / name), SIGNAL)


GLOBAL = {"core:datatype": "cf32_le", "core:sample_rate": 2e6}
CAPTURE = {"core:sample_start": 0, "core:frequency": 915e6}
AS_PEOPLE_WRITE_IT = {
    "outer key": {"version": "0.02", "_metadata": {"global": GLOBAL, "captures": [CAPTURE]}},
    "one capture": {"global": GLOBAL, "captures": CAPTURE, "annotations": {}},
    "nulls": {"global": GLOBAL | {"core:offset": None, "core:frequency": 915e6}, "captures": None},
    "no namespace": {
        "global": {"datatype": "complex64", "sample_rate": "2 MHz"},
        "captures": [{"sample_start": 0.0, "center_frequency": "915e6"}],
    },
    "rate in a capture": {
        "global": GLOBAL | {"core:sample_rate": 0, "core:frequency": "unknown"},
        "captures": [CAPTURE | {"core:sample_rate": 2000000}],
    },
}


@pytest.mark.parametrize("habit", AS_PEOPLE_WRITE_IT)
def test_as_people_write_it(tmp_path, habit):
    (tmp_path / "x.sigmf-meta").write_text(json.dumps(AS_PEOPLE_WRITE_IT[habit]))
    SIGNAL.tofile(tmp_path / "x.bin")
    with open_source(str(tmp_path / "x.sigmf-meta"), Settings()) as source:
        assert (source.sample_rate_hz, source.centre_hz) == (2e6, 915e6)
        assert np.array_equal(joined(chunks_of(source)), SIGNAL)


def with_global(fields):
    meta = sigmf_meta()
    return json.dumps(meta | {"global": meta["global"] | fields})


REFUSED = {
    "not valid JSON": "{",
    "no JSON object": "[]",
    "nested too deeply": "[" * 100_000,
    "core:datatype: field required": '{"global": {}}',
    "not a SigMF datatype": with_global({"core:datatype": "ci12"}),
    "core:sample_rate": with_global({"core:sample_rate": float("nan")}),
    "the limit is 1 to 1024": with_global({"core:num_channels": 10**9}),
    "bare file name": with_global({"core:dataset": "../other"}),
    "not in the same folder": with_global({"core:dataset": "gone.dat"}),
    "comes with no samples": with_global({"core:metadata_only": True}),
    "apnc:version 2": with_global({"apnc:version": 2}),
    "'seed'": with_global({"apnc:air": {"seed": 1}}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_cause(tmp_path, cause):
    path = sigmf_pair(tmp_path, b"")
    path.write_text(REFUSED[cause])
    with pytest.raises(InputError, match=cause):
        read_file(path)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.integers(0, 99) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("rolloff"), inner),
    max_leaves=3,
)
GLOBAL_KEYS = ["sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "datatype"]
CAPTURE_KEYS = ["sample_start", "header_bytes", "global_index"]


@settings(derandomize=True, deadline=None, max_examples=200)
@given(
    st.dictionaries(st.sampled_from([*GLOBAL_KEYS, "air"]), VALUES, max_size=1),
    st.lists(
        st.dictionaries(st.sampled_from(CAPTURE_KEYS), st.integers(0, 99) | VALUES), max_size=3
    ),
)
def test_any_metadata_gives_an_ordered_stream_or_a_refusal(tmp_path_factory, overall, captures):
    folder = tmp_path_factory.getbasetemp()
    path = sigmf_pair(folder, SIGNAL[:80].tobytes(), "fuzzed", captures=captures, **overall)
    path.write_text(path.read_text().replace("core:air", "apnc:air"))
    with suppress(InputError), open_source(str(path), Settings()) as source:
        settings_for(source, Settings())
        edges = [edge for run in runs(chunks_of(source)) for edge in run]
        assert edges == sorted(edges)
