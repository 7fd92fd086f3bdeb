import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.phy.codes import load_code
from apnc.proto.errors import InputError
from support.codes import bpsk_llr, default_checks, random_bits

DATA = Path(__file__).parents[2] / "data"
SIONNA = [json.loads(line) for line in (DATA / "nr-ldpc.jsonl").read_text().splitlines()]


def unpack(digits):
    return np.unpackbits(np.frombuffer(bytes.fromhex(digits), np.uint8))


@pytest.mark.parametrize("vector", SIONNA, ids=lambda vector: f"{vector['n']},{vector['k']}")
def test_encodes_as_sionna_does_and_decodes_its_words(vector):
    code = load_code(f"nr:{vector['n']},{vector['k']}")
    message, coded = unpack(vector["message"]), unpack(vector["coded"])
    np.testing.assert_array_equal(code.encode(message), coded)

    llr = bpsk_llr(np.random.default_rng(1), coded, 4 + 10 * np.log10(code.k / code.n))
    assert np.any((llr < 0) != coded)
    decoded = code.decode(llr, 20)
    assert decoded.success
    np.testing.assert_array_equal(decoded.bits, message)


@pytest.mark.parametrize("station", "ABR")
def test_default_code_gives_the_known_bursts(station):
    burst = json.loads((DATA / "bursts.json").read_text())[station]
    coded = load_code("nr:1024,512").encode(unpack(burst["block"]))
    np.testing.assert_array_equal(coded, unpack(burst["coded"]))


def test_default_code_has_the_air_interfaces_matrix():
    rows, columns, shape, sent, _ = load_code("nr:1024,512").parity_checks()
    assert (shape, sent) == ((640, 1152), slice(128, 1152))
    assert [columns[rows == row].tolist() for row in range(640)] == default_checks()


@settings(derandomize=True, deadline=None, max_examples=150)
@given(k=st.integers(12, 700) | st.integers(12, 8448), expansion=st.floats(1.15, 5))
def test_any_size_round_trips(k, expansion):
    n = int(np.ceil(k * (expansion if k <= 3824 else min(expansion, 3))))
    code = load_code.__wrapped__(f"nr:{n},{k}")
    message = random_bits(np.random.default_rng(n), k)
    coded = code.encode(message)
    assert coded.shape == (n,)
    decoded = code.decode(20 - 40 * coded.astype(np.float32), 20)
    assert decoded.success
    np.testing.assert_array_equal(decoded.bits, message)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("nr:30,11", "12 to 8448"),
        ("nr:20000,8449", "12 to 8448"),
        ("nr:512,1024", "N is at least 1078"),
        ("nr:0,512", "above 0.95"),
        ("nr:2561,512", "N is at most 2560"),
        ("nr:16384,4096", "N is at most 12288"),
        ("nr:135,128", "even without noise"),
    ],
)
def test_impossible_sizes_are_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        load_code(spec)


@pytest.mark.parametrize(("n", "k"), [(1078, 1024), (60, 12), (19200, 3840), (25344, 8448)])
def test_sizes_at_the_limits_are_accepted(n, k):
    assert len(load_code(f"nr:{n},{k}").encode(np.ones(k, np.uint8))) == n
