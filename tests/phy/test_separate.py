import numpy as np
import pytest

from apnc.phy.decoding.separate import Separate
from apnc.phy.layout import Layout
from apnc.phy.stages import SoftBits
from apnc.proto.block import Block
from apnc.proto.settings import Settings

LAYOUT = Layout(Settings())
A, B = Block.from_node("A", 1, b"a" * 56), Block.from_node("B", 2, b"b" * 56)


def heard(deviations):
    """Each node's bits through a Gaussian channel of its own: the signs sent, and the soft bits."""
    signs = np.array([1 - 2.0 * LAYOUT.coded_bits(block) for block in (A, B)])
    sigma = np.array(deviations)[:, None]
    llr = 2 * (signs + sigma * np.random.default_rng(1).normal(size=signs.shape)) / sigma**2
    a, b = 1 / (1 + np.exp(np.stack([-llr, llr], axis=1)))
    pairs = (a[:, None] * b).reshape(1, 4, -1).astype(np.float32)
    return signs, SoftBits(np.zeros((1, LAYOUT.code.n), np.float32), pairs)


def expected_signs(prior):
    return np.array([[1, 1, -1, -1], [1, -1, 1, -1]]) @ prior[0]


def test_two_codewords_give_their_xor():
    signs, soft = heard([0.7, 0.7])
    decoded = Separate().decode(LAYOUT, soft)
    assert decoded.blocks.tobytes() == bytes(A ^ B)
    assert np.mean(expected_signs(decoded.prior) * signs) > 0.8


def test_one_codeword_becomes_certain_and_a_stall_ends_the_rounds():
    signs, soft = heard([1.25, 0.7])
    decoded = Separate().decode(LAYOUT, soft)
    assert decoded.blocks.tobytes() == bytes(B)
    assert expected_signs(decoded.prior)[1] == pytest.approx(signs[1], abs=1e-4)
    assert [decoded.resume(soft) is None for _ in range(3)] == [False, False, True]
