import contextlib
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from apnc.proto import wire
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings

HEADERS = [
    wire.Hello(station="B", process=2**63 - 1, profile=wire.profile(Settings())),
    wire.Welcome(process=1, session=2, start=2**40, realtime=True),
    wire.Refusal(reason="no", final=True),
    wire.Stretch(session=2, start=5, count=2),
    wire.Beat(),
]
STRETCH = {"version": 1, "type": "stretch", "session": 2, "start": 5, "count": 2}
SEEDED = settings(derandomize=True, deadline=None, max_examples=200, database=None)


@pytest.mark.parametrize("header", HEADERS)
def test_headers_survive(header):
    assert wire.decode(wire.encode(header)) == (header, None)


def test_the_bytes_are_as_documented():
    frames = [msgpack.packb(STRETCH), struct.pack("<4f", 1, 2, 3, -4)]
    assert wire.encode(HEADERS[3], np.array([1 + 2j, 3 - 4j], np.complex64)) == frames
    assert wire.decode(frames)[1].tolist() == [1 + 2j, 3 - 4j]


@pytest.mark.parametrize(
    "frames",
    [
        [],
        [b""],
        [b"\xc1"],
        [b"\x91" * 5000],  # nested arrays
        [b"\xdd\xff\xff\xff\xff"],  # an array that claims four billion items
        [msgpack.packb([1])],
        [msgpack.packb(STRETCH | {"version": True})],
        [msgpack.packb(STRETCH | {"type": "pickle"})],
        [msgpack.packb(STRETCH | {"start": -1})],
        [msgpack.packb(STRETCH | {"start": "5"})],
        [msgpack.packb(STRETCH | {"count": wire.MAX_MESSAGE_SAMPLES + 1})],
        [msgpack.packb(STRETCH | {"delay": 3.3})],
        [msgpack.packb(STRETCH), bytes(15)],
        [msgpack.packb(STRETCH), bytes(16), b""],
        [*wire.encode(wire.Beat()), bytes(8)],
        wire.encode(wire.Refusal(reason="x" * wire.MAX_HEADER_BYTES, final=True)),
    ],
)
def test_malformed_messages(frames):
    with pytest.raises(wire.MalformedError) as caught:
        wire.decode(frames)
    assert not isinstance(caught.value, wire.VersionError)


def test_another_version_is_recognised_whatever_else_it_holds():
    with pytest.raises(wire.VersionError, match="version 2"):
        wire.decode([msgpack.packb({"version": 2, "new": [1]}), b"", b""])


@SEEDED
@given(st.sampled_from(HEADERS), st.integers(0, 200), st.integers(0, 3), st.binary(max_size=4))
def test_damaged_bytes_raise_nothing_else(header, at, removed, inserted):
    packed = bytearray(wire.encode(header)[0])
    at %= len(packed)
    packed[at : at + removed] = inserted
    with contextlib.suppress(wire.MalformedError):
        wire.decode([bytes(packed)])


SCALARS = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text()
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.binary(), SCALARS, max_size=2)


@SEEDED
@given(st.sampled_from(HEADERS), st.data())
def test_a_field_of_any_type_raises_nothing_else(header, data):
    fields = {"version": 1} | header.model_dump()
    fields[data.draw(st.sampled_from(list(fields)) | st.text() | st.binary())] = data.draw(VALUES)
    try:
        wire.decode([msgpack.packb(fields)])
    except wire.MalformedError as error:
        complaint = str(error)
    else:
        complaint = ""
    assert complaint.isprintable()


def test_the_profile_tells_nothing_of_the_channel():
    assert wire.profile(Settings(preset="realistic", seed=1)) == wire.profile(Settings())


def test_endpoints():
    assert wire.endpoint("emu://apnc_channel-1.lan:5555", "emu") == ("apnc_channel-1.lan", 5555)
    assert wire.endpoint("TCP://[::1]:*", "tcp") == ("[::1]", 0)
    for address in ["tcp://a:1", "emu://a", "emu://:1", "emu://a:65536", "emu://a;b:1", "a:1"]:
        with pytest.raises(InputError, match="like emu://"):
            wire.endpoint(address, "emu")
