"""The public API refuses a bad argument with `InputError`, and names the cause."""

import math

import numpy as np
import pytest

from apnc.lab.plot import plot
from apnc.lab.sweep import prepare, sweep
from apnc.phy.transmitter import Transmitter
from apnc.proto.block import Block
from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk

BLOCK = Block.from_node("A", 1, bytes(56))


def burst(block=BLOCK, **options):
    return Transmitter(Settings(), "A").burst(block, **options)


CALLS = {
    "rolloff = 7": lambda: Settings(rolloff=7),
    "did you mean 'rolloff'": lambda: Settings(rollof=1),
    "unknown setting 'self'": lambda: Settings().replace(self=1),
    "too low": lambda: Settings(sample_rate_hz=1e6),
    "node is 'A' or 'B', not 'C'": lambda: Block.from_node("C", 1, b""),
    "tag .* not 0": lambda: Block.from_node("A", 0, b""),
    "tag .* not 1.5": lambda: Block.from_node("A", 1.5, b""),
    "tag .* not '1'": lambda: Block.from_node("A", "1", b""),
    "body must be bytes, not str": lambda: Block.from_node("A", 1, "text"),
    "body must be bytes, not int": lambda: Block.from_node("A", 1, 56),
    "data must be bytes, not NoneType": lambda: Block.parse(None),
    "XOR a block with NoneType": lambda: BLOCK ^ None,
    "56 and 1 bytes": lambda: BLOCK ^ Block.from_node("B", 1, b"x"),
    "start .* not 0.5": lambda: Chunk(0.5, np.zeros(4)),
    "samples .* not <U4": lambda: Chunk(0, "text"),
    "samples .* not object": lambda: Chunk(0, None),
    r"samples .* \(2, 2, 2\)": lambda: Chunk(0, np.zeros((2, 2, 2))),
    "station .* not 'Z'": lambda: Transmitter(Settings(), "Z"),
    "Settings, not dict": lambda: Transmitter({}, "A"),
    "56 bytes, not 5": lambda: burst(Block.from_node("A", 1, b"short")),
    "block must be bytes, not int": lambda: burst(64),
    "delay_samples .* not nan": lambda: burst(delay_samples=math.nan),
    "delay_samples .* not -5000": lambda: burst(delay_samples=-5000),
    "carrier_hz .* not '1k'": lambda: burst(carrier_hz="1k"),
    "clock_ppm .* not -1000000": lambda: burst(clock_ppm=-1_000_000),
    "workers = '2'": lambda: sweep(workers="2"),
    "out is a path.* not 3": lambda: sweep(out=3),
    "progress a function.* True": lambda: sweep(progress=True),
    "select by 'esn0'": lambda: prepare({}, None).select(esn0=1),
    "metric .* not 'fer'": lambda: prepare({}, None)[0].estimate("fer"),
    "metric .* not 'PER'": lambda: plot(prepare({}, None), "PER"),
    "what sweep returns, not list": lambda: plot([]),
}


@pytest.mark.parametrize("cause", CALLS)
def test_the_cause_is_named(cause):
    with pytest.raises(InputError, match=cause):
        CALLS[cause]()


def test_numpy_numbers_and_any_buffer_will_do():
    block = Block.from_node("A", np.uint16(1), bytearray(56))
    assert block == BLOCK == Block.parse(memoryview(bytes(BLOCK)))
    assert np.array_equal(burst(delay_samples=np.float32(0.5)), burst(delay_samples=0.5))
    assert Chunk(np.int64(3), [1j, 2]).end == 5
