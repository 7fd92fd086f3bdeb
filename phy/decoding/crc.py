"""The check of `Block.parse`, for a batch."""

import zlib

import numpy as np

from ...dsp.arrays import Bytes
from ...dsp.jit import brief_kernel

_TABLE = np.array([zlib.crc32(bytes([n])) ^ zlib.crc32(bytes(1)) for n in range(256)], "u4")


@brief_kernel
def contributors(blocks: Bytes, stations: int) -> np.ndarray:
    """[burst, station]: whether the block's CRC holds and it has that station's data."""
    found = np.zeros((len(blocks), stations), np.bool_)
    for burst, block in enumerate(blocks):
        crc = stated = anything = 0
        for n in range(len(block) - 4):
            crc = _TABLE[(crc ^ block[n]) & 255] ^ crc >> 8
            anything |= block[n]
        for n in range(len(block) - 4, len(block)):
            stated = stated << 8 | block[n]
        for station in range(stations if crc == stated else 0):
            tag = block[2 * station] | block[2 * station + 1]
            found[burst, station] = (tag if stations == 2 else anything) != 0
    return found
