"""The check of `Block.parse`, for a batch."""

import zlib

import numpy as np

from ...dsp.arrays import Bytes
from ...dsp.jit import brief_kernel
from ..layout import Layout

_TABLE = np.array([zlib.crc32(bytes([n])) ^ zlib.crc32(bytes(1)) for n in range(256)], "u4")


def contributors(layout: Layout, messages: Bytes, stations: int) -> np.ndarray:
    """[burst, station]: whether every CRC holds, and the first block has that station's data."""
    if form := layout.form:
        return _contributors(messages, stations, form.control_bytes, form.block_bytes)
    return _contributors(messages, stations, 0, layout.block_bytes)


@brief_kernel
def _contributors(messages: Bytes, stations: int, control: int, size: int) -> np.ndarray:
    found = np.zeros((len(messages), stations), np.bool_)
    for burst, message in enumerate(messages):
        start = wrong = anything = 0
        for end in range(control + size, len(message) + 1, size):
            crc = stated = 0
            for n in range(start, end - 4):
                crc = _TABLE[(crc ^ message[n]) & 255] ^ crc >> 8
                anything |= message[n]
            for n in range(end - 4, end):
                stated = stated << 8 | message[n]
            start, wrong = end, wrong | crc ^ stated
        for station in range(0 if wrong else stations):
            tag = message[control + 2 * station] | message[control + 2 * station + 1]
            found[burst, station] = (tag if stations == 2 else anything) != 0
    return found
