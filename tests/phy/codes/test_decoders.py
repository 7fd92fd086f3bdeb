"""The decoders as stages, and the entropies that tell them when not to try."""

import numpy as np
import pytest
from scipy.stats import entropy as plain_entropy

from apnc.phy.codes import min_sum
from apnc.phy.decoding.information import entropy, pair_entropies
from apnc.phy.decoding.joint import Joint, Salvage
from apnc.phy.decoding.xor import MinSum, SumProduct
from apnc.phy.layout import Layout
from apnc.phy.stages import SoftBits
from apnc.proto.block import Block
from apnc.proto.settings import Settings
from support.codes import pair_likelihoods

LAYOUT = Layout(Settings())
A, B = (Block.from_node(node, 1, node.encode() * 56) for node in "AB")
XOR = bytes(a ^ b for a, b in zip(bytes(A), bytes(B), strict=True))


def soft_bits(esn0_db, gain_b):
    rng = np.random.default_rng(1)
    pairs = pair_likelihoods(rng, LAYOUT.coded_bits(A), LAYOUT.coded_bits(B), esn0_db, gain_b)
    pairs += np.float32(1e-20)
    return SoftBits(np.log((pairs[0] + pairs[3]) / (pairs[1] + pairs[2]))[None], pairs[None])


@pytest.mark.parametrize("esn0_db", [-20, 0, 20])
def test_entropies_match_their_definition(esn0_db):
    soft = soft_bits(esn0_db, 0.6 + 0.3j)
    table = soft.pairs[0].astype(float).reshape(2, 2, -1)
    xor = np.array([table[0, 0] + table[1, 1], table[0, 1] + table[1, 0]])
    each = xor, table.reshape(4, -1), table.sum(axis=1), table.sum(axis=0)
    expected = [plain_entropy(weights, base=2).mean() for weights in each]
    found = [entropy(soft.llr[0]), *pair_entropies(soft.pairs[0])]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("decoder", [MinSum(), SumProduct(20), Joint()])
def test_a_clear_collision_gives_the_xor(decoder):
    assert decoder.decode(LAYOUT, soft_bits(4, 1j)).blocks.tobytes() == XOR


def test_salvage_gives_the_clearer_node():
    salvage = Salvage(SumProduct(20))
    assert salvage.decode(LAYOUT, soft_bits(3, 0.1)).blocks.tobytes() == bytes(A)
    assert salvage.decode(LAYOUT, soft_bits(-17, 10)).blocks.tobytes() == bytes(B)


def test_a_hopeless_collision_is_not_tried(monkeypatch):
    monkeypatch.setattr(SumProduct, "block", None)
    soft = soft_bits(-6, 0.6 + 0.6j)
    assert not SumProduct(20).decode(LAYOUT, soft).blocks.any()
    assert Joint().decode(LAYOUT, soft) is None
    assert Salvage(SumProduct(20)).decode(LAYOUT, soft) is None
    assert min_sum.decode(LAYOUT.code.byte_schedule, soft.llr, 20)[1] == [0]


def rounds(first, later):
    decoded, count = Joint().decode(LAYOUT, first), 0
    while decoded and count < 16:
        decoded, count = decoded.resume(later), count + 1
    return count


def test_a_stalled_collision_is_given_up_only_if_it_never_has_checks_to_spare():
    weak, clear = soft_bits(-3.3, 0.6 + 0.8j), soft_bits(0, 0.6 + 0.8j)
    no_codeword = SoftBits(np.roll(clear.llr, 1), np.roll(clear.pairs, 1, axis=2))
    assert 2 <= rounds(weak, weak) <= 4
    assert rounds(weak, no_codeword) == rounds(no_codeword, weak) == 16


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_min_sum_leaves_unusable_llrs_alone(value):
    llr = np.r_[np.full((1, LAYOUT.code.n), value), soft_bits(4, 1j).llr]
    assert MinSum().decode(LAYOUT, SoftBits(llr)).blocks.tobytes() == bytes(64) + XOR
