from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto.block import Block
from apnc.proto.control import CONTROL_BYTES, Control, Report

reports = st.builds(Report, st.integers(-(2**31), 2**31 - 1), st.integers(1, 0xFFFF))


@settings(derandomize=True)
@given(st.dictionaries(st.sampled_from("AB"), reports), st.integers(CONTROL_BYTES, 100))
def test_control_survives_the_air(by_node, body_bytes):
    block = Block.parse(bytes(Control(by_node).block(body_bytes)))
    assert (block.nodes, len(block.body)) == ("", body_bytes)
    assert Control.parse(block) == Control(by_node)


def test_the_layout_is_the_documented_one():
    body = Control({"A": Report(-2, 0x0102), "B": Report(7, 9)}).block(16).body
    assert body == bytes.fromhex("01 fffffffe 0102 00000007 0009 000000")


def test_data_and_other_versions_are_not_control():
    body = Control({}).block(56).body
    assert Control.parse(Block(1, 0, body)) is None
    assert Control.parse(Block(0, 0, b"\x02" + body[1:])) is None
    assert Control.parse(Block(0, 0, body[: CONTROL_BYTES - 1])) is None
