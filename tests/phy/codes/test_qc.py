from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.phy.codes import load_code
from apnc.proto.errors import InputError
from support.codes import DEFAULT_SHIFTS, bpsk_llr, random_bits
from support.fuzz import cases, damaged

SMALL = "4 2 3\n\n0 1 0 -1\n2 -1 0 0\n\n1 1 1 1\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("qc") / "h.QC"

    def load(text, scheme="qc"):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_code.__wrapped__(f"{scheme}:{path}")

    return load


@pytest.mark.parametrize("scheme", ["qc", "alist"])
def test_the_default_code_as_a_file_sends_the_same_words(load, scheme):
    code = load(f"18 10 64\n{DEFAULT_SHIFTS.replace('.', '-1')}\n0 0 {'1 ' * 16}", scheme)
    rng = np.random.default_rng(1)
    message = random_bits(rng, 512)
    word = code.encode(message)
    np.testing.assert_array_equal(word, load_code("nr:1024,512").encode(message))
    np.testing.assert_array_equal(code.decode(bpsk_llr(rng, word, 1), 20).bits, message)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(1, 9), st.integers(0, 2**32))
def test_codewords_keep_every_check(load, z, seed):
    rng = np.random.default_rng(seed)
    shifts = np.c_[rng.integers(-1, 2 * z, (3, 4)), np.zeros(3, int)]
    code = load(f"5 3 {z}\n" + "\n".join(" ".join(map(str, row)) for row in shifts))
    matrix = np.block([[np.roll(np.eye(z), s, 1) * (s >= 0) for s in row] for row in shifts])
    assert not (matrix @ code.encode(random_bits(rng, code.k)) % 2).any()


def test_a_column_in_the_middle_may_be_left_out(load):
    whole, punctured = load(SMALL), load(SMALL.replace("1 1 1 1", "1 0 1 1"))
    messages = (np.arange(64)[:, None] >> np.arange(6) & 1).astype(np.uint8)
    words = {np.delete(whole.encode(each), [3, 4, 5]).tobytes() for each in messages}
    assert {punctured.encode(each).tobytes() for each in messages} == words


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SMALL, "", "line 1: the file ends"),
        ("4 2 3", "4 2", "line 1: expected 3 numbers"),
        ("4 2 3", "4 2 99999", "each must be 1 to 65536"),
        ("4 2 3", "-1 -1 -1", "each must be 1 to 65536"),
        ("2 -1 0 0", "2 -2 0 0", "line 4: '-2' is not"),
        ("2 -1 0 0", "2 -1 0", "line 4: expected 4 numbers, row 2"),
        ("1 1 1 1", "1 2 1 1", "line 6: after the rows may come 4 flags"),
        ("1 1 1 1", "0 0 0 1", "too few columns are sent"),
    ],
)
def test_a_fault_is_refused_with_its_cause(load, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load(SMALL.replace(old, new))


def test_damage_gives_a_code_or_a_refusal(load):
    for rng in cases("QC"):
        with suppress(InputError):
            code = load(damaged(rng, SMALL.encode()))
            assert len(code.encode(np.ones(code.k, np.uint8))) == code.n
