import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.block import MAX_TAG, Block

tags = st.integers(1, MAX_TAG)
bodies = st.binary(min_size=56, max_size=56)


def shift_register_crc(data):
    """CRC-32 with no initial value and no final inversion, which is its linear part."""
    register = 0
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ (0xEDB88320 if register & 1 else 0)
    return register.to_bytes(4)


def test_layout():
    checked = b"\0\0\x12\x34" + bytes(range(56))
    block = Block.from_node("B", 0x1234, bytes(range(56)))
    assert bytes(block) == checked + shift_register_crc(checked)


@settings(derandomize=True, deadline=None)
@given(tags, tags, bodies, bodies)
def test_the_xor_of_two_blocks_is_a_block(tag_a, tag_b, body_a, body_b):
    a, b = Block.from_node("A", tag_a, body_a), Block.from_node("B", tag_b, body_b)
    both = Block.parse(bytes(x ^ y for x, y in zip(bytes(a), bytes(b), strict=True)))
    assert both == a ^ b
    assert (a.nodes, b.nodes, both.nodes) == ("A", "B", "AB")
    assert (both.tag("A"), both.tag("B")) == (tag_a, tag_b)
    assert both ^ a == b


def test_every_single_bit_error_is_caught():
    good = int.from_bytes(bytes(Block(1, 2, bytes(range(56)))))
    assert not any(Block.parse((good ^ 1 << bit).to_bytes(64)) for bit in range(512))


@pytest.mark.parametrize("data", [bytes(64), b"", b"\1" * 7])
def test_silence_and_scraps_are_not_blocks(data):
    assert Block.parse(data) is None


def test_a_control_block_has_no_nodes():
    assert Block.parse(bytes(Block(0, 0, b"\1"))).nodes == ""


@pytest.mark.parametrize("tag", [0, MAX_TAG + 1])
def test_a_nodes_tag_is_in_range(tag):
    with pytest.raises(ValueError, match="tag"):
        Block.from_node("A", tag, b"")


def test_bodies_of_different_sizes_do_not_combine():
    with pytest.raises(ValueError, match="1 and 2 bytes"):
        Block(1, 0, b"a") ^ Block(0, 1, b"bb")
