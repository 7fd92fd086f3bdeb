import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.phy.codes import load_code
from apnc.phy.codes.systematic import systematic_code
from apnc.proto.errors import InputError
from support.codes import bpsk_llr, default_checks, random_bits


def all_words(length):
    return np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sets(st.integers(0, 8)).map(sorted), min_size=1, max_size=8).filter(any))
def test_encodes_exactly_the_words_that_pass_the_checks(rows):
    codewords = all_words(9)
    for row in rows:
        codewords = codewords[codewords[:, row].sum(axis=1) % 2 == 0]
    code = systematic_code(9, rows, "random")
    encoded = [code.encode(message) for message in all_words(code.k)]
    assert sorted(map(bytes, encoded)) == sorted(map(bytes, codewords))

    decoded = code.decode(4 - 8 * encoded[-1].astype(np.float32), 5)
    assert decoded.success
    assert decoded.bits.all()


def test_elimination_agrees_with_the_nr_encoder_despite_redundant_rows():
    rows = default_checks()
    rows += [sorted(set(rows[i]) ^ set(rows[i + 100])) for i in range(20)]
    code = systematic_code(1152, rows, "default")
    assert code.k == 512
    message = random_bits(np.random.default_rng(1), code.k)
    expected = [*message[:128], *load_code("nr:1024,512").encode(message)]
    np.testing.assert_array_equal(code.encode(message), expected)


def test_a_long_staircase_needs_no_elimination():
    n, k = 64800, 32400
    rng = np.random.default_rng(1)
    picks = np.transpose([rng.permutation(k) for _ in range(4)]).tolist()
    rows = [sorted({*pick, k + i, max(k + i - 1, k)}) for i, pick in enumerate(picks)]
    code = systematic_code(n, rows, "staircase")
    message = random_bits(rng, k)
    coded = code.encode(message)
    np.testing.assert_array_equal(coded[:k], message)
    decoded = code.decode(bpsk_llr(rng, coded, 0), 20)
    assert decoded.success
    np.testing.assert_array_equal(decoded.bits, message)


def test_too_large_an_elimination_is_refused():
    with pytest.raises(InputError, match="10000 rows by 60000 columns"):
        systematic_code(60000, [[row, 59999] for row in range(10000)], "large")
