import numpy as np
import pytest

from apnc.phy.codes import load_code
from support.codes import NaiveJointDecoder, bpsk_llr, random_bits, scheduled_checks

CODE = load_code("nr:1024,512")


def collide(rng, code, esn0_db, gain_b):
    """Both messages, and the pairs' likelihoods on a synchronous channel where A's gain is 1."""
    a, b = random_bits(rng, code.k), random_bits(rng, code.k)
    points = np.array([1 + gain_b, 1 - gain_b, -1 + gain_b, -1 - gain_b])
    n0 = 10 ** (-esn0_db / 10)
    noise = rng.normal(0, np.sqrt(n0 / 2), 2 * code.n).view(complex)
    received = points[2 * code.encode(a) + code.encode(b)] + noise
    metrics = abs(received - points[:, None]) ** 2 / n0
    return a, b, np.exp(metrics.min(axis=0) - metrics).astype(np.float32)


@pytest.mark.parametrize("spec", ["nr:1024,512", "nr:251,101"])
def test_matches_direct_convolution_over_turbo_rounds(spec):
    code = load_code(spec)
    rng = np.random.default_rng(1)
    likelihoods = collide(rng, code, -2.5, np.exp(1j))[2]
    fast, naive = code.joint_decoder(), NaiveJointDecoder(scheduled_checks(code))
    for _ in range(2):
        likelihoods *= rng.uniform(0.5, 2, likelihoods.shape).astype(np.float32)
        result = fast.run(likelihoods, 2)

        word = np.ones((4, code.graph.variables))
        word[:, code.graph.sent] = likelihoods
        expected = naive.run(word, result.xor.iterations)[:, code.graph.sent]
        np.testing.assert_allclose(result.extrinsic, expected, atol=1e-4)
        posterior = expected * likelihoods
        for decoded, zero in [(result.a, 1), (result.b, 2), (result.xor, 3)]:
            zeros = posterior[0] + posterior[zero]
            llr = np.log(zeros / (posterior.sum(axis=0) - zeros))
            np.testing.assert_allclose(np.log(decoded.ratios), llr, atol=1e-3, rtol=1e-2)


def test_beats_xor_cd():
    rng = np.random.default_rng(1)
    frames, joint_errors, xor_cd_errors = 200, 0, 0
    for _ in range(frames):
        a, b, likelihoods = collide(rng, CODE, -0.5, np.exp(2j * np.pi * rng.random()))
        p00, p01, p10, p11 = likelihoods
        xor_cd_errors += any(CODE.decode(np.log((p00 + p11) / (p01 + p10)), 20).bits != a ^ b)
        joint_errors += any(CODE.joint_decoder().run(likelihoods, 20).xor.bits != a ^ b)
    print(f"of {frames} frames, XOR-CD loses {xor_cd_errors} and joint decoding {joint_errors}")
    assert xor_cd_errors - joint_errors > 5 * np.sqrt(xor_cd_errors + joint_errors)


def test_equal_gains_give_the_xor_alone():
    a, b, likelihoods = collide(np.random.default_rng(1), CODE, 3, 1)
    result = CODE.joint_decoder().run(likelihoods, 50)
    assert (result.a.success, result.b.success, result.xor.success) == (False, False, True)
    assert result.xor.iterations < 10
    np.testing.assert_array_equal(result.xor.bits, a ^ b)


@pytest.mark.parametrize("gain_b", [0, 0.25j])
def test_a_strong_node_survives_a_lost_one(gain_b):
    a, _, likelihoods = collide(np.random.default_rng(1), CODE, 6, gain_b)
    result = CODE.joint_decoder().run(likelihoods, 50)
    assert (result.a.success, result.b.success, result.xor.success) == (True, False, False)
    np.testing.assert_array_equal(result.a.bits, a)


def test_independent_nodes_decode_as_single_users():
    rng = np.random.default_rng(1)
    llr_a, llr_b = (bpsk_llr(rng, CODE.encode(random_bits(rng, CODE.k)), -2) for _ in "ab")
    likelihoods = np.exp([0 * llr_a, -llr_b, -llr_a, -llr_a - llr_b])
    result = CODE.joint_decoder().run(likelihoods, 3)
    np.testing.assert_allclose(
        np.log(result.a.ratios), np.log(CODE.decode(llr_a, 3).ratios), atol=0.05
    )
    np.testing.assert_allclose(
        np.log(result.b.ratios), np.log(CODE.decode(llr_b, 3).ratios), atol=0.05
    )


@pytest.mark.parametrize("scale", [1e-38, 1, 3e38])
def test_certain_pairs_at_any_scale_fill_in_unusable_ones(scale):
    a, b, likelihoods = collide(np.random.default_rng(1), CODE, 60, 1j)
    likelihoods *= scale
    likelihoods[:, ::15], likelihoods[1, 5::15], likelihoods[2, 10::15] = 0, np.nan, np.inf
    decoder = CODE.joint_decoder()
    for _ in range(5):
        result = decoder.run(likelihoods, 20)
    assert (result.a.success, result.b.success, result.xor.success) == (True, True, True)
    np.testing.assert_array_equal([result.a.bits, result.b.bits], [a, b])
    np.testing.assert_allclose(result.extrinsic.sum(axis=0), 1, atol=1e-6)
    assert result.extrinsic.min() > 0


def test_silence_and_certain_nonsense_fail_and_stay_finite():
    nonsense = np.eye(4, dtype=np.float32)[:, np.random.default_rng(1).integers(0, 4, CODE.n)]
    for likelihoods in (0 * nonsense, nonsense):
        result = CODE.joint_decoder().run(likelihoods, 200)
        for decoded in (result.a, result.b, result.xor):
            assert not decoded.success
            assert np.isfinite(np.log(decoded.ratios)).all()
        assert np.isfinite(result.extrinsic).all()


def test_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"\(4, 1024\)"):
        CODE.joint_decoder().run(np.ones((CODE.n, 4), np.float32), 1)
