"""The default code against AFF3CT. Run with -s to see the measurements."""

import numpy as np
import pytest
from scipy.interpolate import make_interp_spline
from scipy.stats import binomtest

from apnc.phy.codes import load_code
from support.codes import bpsk_llr, random_bits

# Frame error rate by Eb/N0 in dB, from AFF3CT's LDPC_N1024_K512_hlayered_SPA_i10_5G.txt.
AFF3CT = {1.0: 0.505, 1.5: 7.4e-2, 1.75: 2.0e-2, 2.0: 3.7e-3, 2.25: 6.3e-4, 2.5: 7.5e-5}


@pytest.mark.parametrize(
    ("ebn0_db", "frames"),
    [
        (1.0, 2000),
        (1.5, 5000),
        (1.75, 10_000),
        pytest.param(2.0, 40_000, marks=pytest.mark.slow),
        pytest.param(2.25, 120_000, marks=pytest.mark.slow),
        pytest.param(2.5, 300_000, marks=pytest.mark.slow),
    ],
)
def test_within_a_tenth_of_a_db_of_aff3ct(ebn0_db, frames):
    code = load_code("nr:1024,512")
    rng = np.random.default_rng(frames)
    esn0_db = ebn0_db + 10 * np.log10(code.k / code.n)
    errors = 0
    for _ in range(frames):
        message = random_bits(rng, code.k)
        decoded = code.decode(bpsk_llr(rng, code.encode(message), esn0_db), 10)
        errors += not np.array_equal(decoded.bits, message)

    low, high = binomtest(errors, frames).proportion_ci(0.95)
    print(f"\n{ebn0_db} dB: {errors}/{frames} = {errors / frames:.2e} ({low:.2e} to {high:.2e})")
    curve = make_interp_spline(list(AFF3CT), np.log(list(AFF3CT.values())), k=1)
    assert np.exp(curve(ebn0_db + 0.1)) < low
    assert high < np.exp(curve(ebn0_db - 0.1))
