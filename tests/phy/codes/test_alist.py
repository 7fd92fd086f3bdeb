import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from apnc.phy.codes import load_code
from apnc.phy.codes.alist import read_alist
from apnc.phy.codes.lines import MAX_FILE_BYTES
from apnc.proto.errors import InputError
from support.codes import alist_text, bpsk_llr, random_bits

HAMMING = """\
7 3
3 4
2 2 2 3 1 1 1
4 4 4
1 2 0
1 3 0
2 3 0
1 2 3
1 0 0
2 0 0
3 0 0
1 2 4 5
1 3 4 6
2 3 4 7
"""
GNU_RADIO = Path("/usr/share/gnuradio/fec/ldpc")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("alist") / "Code: 1.alist"


def load(path):
    return load_code.__wrapped__(f"AList:{path}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        HAMMING,
        HAMMING.replace(" 0", "").rstrip(),
        HAMMING.replace("\n", " \r\n\r\n").replace(" ", "\t"),
        "# Hamming (7, 4)\n" + HAMMING,
    ],
    ids=["padded", "unpadded", "spaced", "comment"],
)
def test_reads_files_as_people_save_them(path, text, encoding):
    path.write_bytes(text.encode(encoding))
    assert load(path).encode(np.array([1, 0, 1, 1], np.uint8)).tolist() == [1, 0, 1, 1, 0, 1, 0]


@settings(derandomize=True, deadline=None)
@given(arrays(bool, array_shapes(min_dims=2, max_dims=2)).filter(np.any), st.booleans())
def test_reads_back_any_matrix(path, matrix, padded):
    path.write_text(alist_text(matrix, padded))
    assert read_alist(path) == (matrix.shape[1], [list(np.flatnonzero(row)) for row in matrix])


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32), st.booleans())
def test_rows_may_be_listed_first(path, seed, is_redundant):
    rng = np.random.default_rng(seed)
    matrix = np.c_[rng.integers(0, 2, (12, 18)), np.eye(12, dtype=int)]
    matrix = np.r_[matrix, matrix[:1] ^ matrix[1:2]] if is_redundant else matrix
    path.write_text(alist_text(matrix.T))
    code = load(path)
    assert (code.n, code.k) == (30, 18)
    assert not (matrix @ code.encode(random_bits(rng, 18)) % 2).any()


def test_more_rows_than_columns_may_be_redundant_ones(path):
    hamming = np.array([[1, 1, 0, 1, 1, 0, 0], [1, 0, 1, 1, 0, 1, 0], [0, 1, 1, 1, 0, 0, 1]])
    path.write_text(alist_text(np.tile(hamming, (3, 1))))
    assert (load(path).n, load(path).k) == (7, 4)


@pytest.mark.skipif(not GNU_RADIO.is_dir(), reason="GNU Radio's example codes are not installed")
@pytest.mark.parametrize(
    ("name", "n", "k"),
    [("n_0300_k_0152_gap_03", 300, 152), ("n_1800_k_0902_gap_28", 1800, 902)],
)
def test_gnu_radios_codes_correct_errors(name, n, k):
    code = load(GNU_RADIO / f"{name}.alist")
    assert (code.n, code.k) == (n, k)
    rng = np.random.default_rng(1)
    message = random_bits(rng, k)
    decoded = code.decode(bpsk_llr(rng, code.encode(message), 1), 20)
    assert decoded.success
    np.testing.assert_array_equal(decoded.bits, message)


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        (1, "7", "expected 2 numbers"),
        (1, "7 three", "'three' is not a whole number"),
        (1, "7 0", "each must be 1 to 65536"),
        (1, "999999999 3", "each must be 1 to 65536"),
        (1, "7 " + "9" * 5000, "at most 9 digits"),
        (3, "2 2 2 3 1 1", "expected 7 numbers"),
        (3, "2 2 2 4 1 1 1", "a column weight of 4"),
        (3, "1 " * 70000, "more than 65536 numbers"),
        (4, "4 4 3", "add up to 11"),
        (5, "0 1", "count from 1"),
        (5, "1 -2", "not a whole number"),
        (6, "1 4", "column 2 lists 4, past"),
        (7, "3 3", "twice"),
        (13, "1 3 4 7", "row 2 and column 6 disagree"),
        (14, "", "ends before the list of row 3"),
        (15, "1", "follow the last row"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_fault_is_refused_with_its_line_and_cause(path, line, text, cause):
    lines = HAMMING.splitlines()
    lines[line - 1 : line] = [text]
    path.write_text("\n".join(lines) + "\n")
    with pytest.raises(InputError, match=f"{re.escape(path.name)}: line {line}: .*{cause}"):
        load(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1: the file ends"),
        ("2000 1000\n500 1000\n" + "500 " * 2000, "line 3: the matrix has 1000000 ones"),
        (" " * (MAX_FILE_BYTES + 1), "larger than the limit"),
        (alist_text(np.eye(3)), "leave no message"),
    ],
    ids=["empty", "too dense", "too long", "rate 0"],
)
def test_an_unusable_file_is_refused(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        load(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        load(tmp_path / "absent")


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    start=st.integers(0, len(HAMMING)),
    cut=st.integers(0, 6),
    patch=st.binary(max_size=4) | st.text("0123478 \n", max_size=6).map(str.encode),
)
def test_damage_gives_a_refusal_or_the_same_matrix(path, start, cut, patch):
    data = HAMMING.encode()
    path.write_bytes(data[:start] + patch + data[start + cut :])
    with contextlib.suppress(InputError):
        assert read_alist(path) == (7, [[0, 1, 3, 4], [0, 2, 3, 5], [1, 2, 3, 6]])
