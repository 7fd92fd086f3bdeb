import numpy as np
import pytest

from apnc.phy.codes import load_code
from apnc.proto.errors import InputError


@pytest.mark.parametrize(
    ("spec", "sizes"),
    [
        ("nr:1024,512", (1024, 512, 64)),
        ("NR: 300, 100", (300, 100, 12)),
        ("None:1023", (1023, 1023, 127)),
    ],
)
def test_sizes(spec, sizes):
    code = load_code(spec)
    assert (code.n, code.k, code.block_bytes) == sizes
    assert load_code(spec) is code


@pytest.mark.parametrize(
    "spec",
    [
        *("", "nr", "nr:1024", "nr:1024,512,2", "nr:-1024,512", "nr:1e3,500", "polar:64,32"),
        *("none", "none:0", "none:65537", "none:" + "9" * 5000, "alist:", "alist:a\0b"),
    ],
    ids=lambda spec: repr(spec[:20]),
)
def test_bad_specs_are_refused(spec):
    with pytest.raises(InputError, match=r"^code "):
        load_code(spec)


def test_uncoded_takes_signs():
    code = load_code("none:5")
    assert code.encode(np.array([0, 1, 1, 0, 1], np.uint8)).tolist() == [0, 1, 1, 0, 1]
    decoded = code.decode(np.array([2, -0.5, -np.inf, np.nan, 0], np.float32), 20)
    assert decoded.bits.tolist() == [0, 1, 1, 0, 0]
    np.testing.assert_allclose(np.log(decoded.ratios), [2, -0.5, -60, 0, 0], rtol=1e-6)
    assert (decoded.success, decoded.iterations) == (True, 0)


@pytest.mark.parametrize("spec", ["nr:1024,512", "none:64"])
def test_wrong_lengths_are_refused(spec):
    code = load_code(spec)
    with pytest.raises(ValueError, match=f"expected {code.k}"):
        code.encode(np.zeros(1, np.uint8))
    with pytest.raises(ValueError, match=f"expected {code.n}"):
        code.decode(np.zeros(code.n + 1, np.float32), 1)
