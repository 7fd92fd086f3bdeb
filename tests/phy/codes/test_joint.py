import numpy as np
import pytest

from apnc.phy.codes import load_code
from apnc.phy.codes.joint import JointDecoder
from support.codes import bpsk_llr, collide, random_bits

CODE = load_code("nr:1024,512")


def decode(likelihoods, iterations):
    return JointDecoder(CODE.float_schedule).run(likelihoods, iterations)


def right(result, a, b):
    """Whether the XOR's message is, and A's, and B's."""
    return (np.unpackbits(result.messages, axis=1) == [a ^ b, a, b]).all(axis=1).tolist()


def test_beats_xor_cd():
    rng = np.random.default_rng(1)
    frames, joint_errors, xor_cd_errors = 200, 0, 0
    for _ in range(frames):
        a, b, likelihoods = collide(rng, CODE, -0.5, np.exp(2j * np.pi * rng.random()))
        p00, p01, p10, p11 = likelihoods
        xor_cd_errors += any(CODE.decode(np.log((p00 + p11) / (p01 + p10)), 20).bits != a ^ b)
        joint_errors += not right(decode(likelihoods, 20), a, b)[0]
    print(f"of {frames} frames, XOR-CD loses {xor_cd_errors} and joint decoding {joint_errors}")
    assert xor_cd_errors - joint_errors > 5 * np.sqrt(xor_cd_errors + joint_errors)


def test_equal_gains_give_the_xor_alone():
    a, b, likelihoods = collide(np.random.default_rng(1), CODE, 3, 1)
    result = decode(likelihoods, 50)
    assert right(result, a, b) == [True, False, False]
    assert result.success
    assert result.iterations < 10


@pytest.mark.parametrize("gain_b", [0, 0.25j])
def test_a_strong_node_survives_a_lost_one(gain_b):
    a, b, likelihoods = collide(np.random.default_rng(1), CODE, 6, gain_b)
    result = decode(likelihoods, 50)
    assert right(result, a, b) == [False, True, False]
    assert not result.success


def test_independent_nodes_decode_as_single_users():
    rng = np.random.default_rng(1)
    llr_a, llr_b = (bpsk_llr(rng, CODE.encode(random_bits(rng, CODE.k)), -2) for _ in "ab")
    likelihoods = np.exp([0 * llr_a, -llr_b, -llr_a, -llr_a - llr_b])
    posterior = (decode(likelihoods, 3).extrinsic * likelihoods).reshape(2, 2, -1)
    for llr, (zero, one) in [(llr_a, posterior.sum(axis=1)), (llr_b, posterior.sum(axis=0))]:
        np.testing.assert_allclose(
            np.log(zero / one), np.log(CODE.decode(llr, 3).ratios), atol=0.05
        )


@pytest.mark.parametrize("scale", [1e-38, 1, 3e38])
def test_certain_pairs_at_any_scale_fill_in_unusable_ones(scale):
    a, b, likelihoods = collide(np.random.default_rng(1), CODE, 60, 1j)
    likelihoods *= scale
    likelihoods[:, ::15], likelihoods[1, 5::15], likelihoods[2, 10::15] = 0, np.nan, np.inf
    decoder = JointDecoder(CODE.float_schedule)
    for _ in range(5):
        result = decoder.run(likelihoods, 20)
    assert result.success
    assert all(right(result, a, b))
    np.testing.assert_allclose(result.extrinsic.sum(axis=0), 1, atol=1e-6)
    assert result.extrinsic.min() > 0


def test_silence_and_certain_nonsense_fail_and_stay_finite():
    nonsense = np.eye(4, dtype=np.float32)[:, np.random.default_rng(1).integers(0, 4, CODE.n)]
    for likelihoods in (0 * nonsense, nonsense):
        result = decode(likelihoods, 200)
        assert not result.success
        assert np.isfinite(result.extrinsic).all()


def test_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"\(4, 1024\)"):
        decode(np.ones((CODE.n, 4), np.float32), 1)
