import hashlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.nodes.link.frame import (
    MIN_BODY_BYTES,
    OVERHEAD_BYTES,
    Ack,
    Hello,
    Report,
    Segment,
    pack,
    unpack,
)
from apnc.proto.errors import RunError

KEY = bytes(range(16))
words = st.integers(0, 0xFFFF)


def signed(content, key=KEY):
    """A body for A's block 0x0102, built from docs/reference/link-layer.md and not by `pack`."""
    return content + hashlib.blake2s(b"A\x01\x02" + content, digest_size=4, key=key).digest()


@pytest.mark.parametrize(
    ("frame", "content", "key"),
    [
        (Hello(b"\x11" * 8, b"\x22" * 8), "01 01" + "11" * 8 + "22" * 8 + "0000", b""),
        (Report(Ack(0x0304, 0x8001), None), "02 0000 0304 8001" + "00" * 13, KEY),
        (Report(Ack(3, 4), Segment(5, b"\xaa" * 13)), "03 0005 0003 0004" + "aa" * 13, KEY),
        (Report(Ack(3, 4), Segment(5, b"\xaa")), "04 0005 0003 0004 aa80" + "00" * 11, KEY),
    ],
)
def test_layout_is_as_documented(frame, content, key):
    body = signed(bytes.fromhex(content), key)
    assert pack(frame, 24, "A", 0x0102, KEY) == body
    assert unpack(body, "A", 0x0102, KEY) == frame


@settings(derandomize=True, deadline=None)
@given(st.data(), st.sampled_from([MIN_BODY_BYTES, 56, 300, 4000]), words, words, words)
def test_segments_survive_any_ending(data, size, sequence, tag, history):
    room = size - OVERHEAD_BYTES
    ending = bytes(data.draw(st.lists(st.sampled_from([0, 0x80, 1]), min_size=1, max_size=4)))
    length = data.draw(st.sampled_from([0, room - 1, room]) | st.integers(0, room))
    frame = Report(Ack(tag, history), Segment(sequence, ending.rjust(length, b"x")))
    body = pack(frame, size, "B", 7, KEY)
    assert len(body) == size
    assert unpack(body, "B", 7, KEY) == frame


def test_check_covers_every_bit_and_the_sender_tag_and_key():
    body = pack(Report(Ack(1, 2), Segment(3, b"data")), 56, "A", 9, KEY)
    for bit in range(8 * 56):
        assert unpack((int.from_bytes(body) ^ 1 << bit).to_bytes(56), "A", 9, KEY) is None
    assert unpack(body, "B", 9, KEY) is None
    assert unpack(body, "A", 10, KEY) is None
    assert unpack(body, "A", 9, KEY[::-1]) is None


def test_a_later_kind_still_acknowledges():
    body = signed(bytes.fromhex("09 0005 0003 0004") + bytes(13))
    assert unpack(body, "A", 0x0102, KEY) == Report(Ack(3, 4), None)


def test_another_version_is_named():
    with pytest.raises(RunError, match="node A speaks link version 2"):
        unpack(signed(b"\x01\x02" + bytes(18), b""), "A", 0x0102, KEY)
