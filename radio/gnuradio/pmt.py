"""GNU Radio's polymorphic types (PMTs), as it serialises them for tags and file headers.

They have no length field, so finding the end of one means walking it. Malformed bytes raise one of
`MALFORMED`.
"""

import math
import struct
from contextlib import suppress

MAX_BYTES = 1 << 20  # of one message's tags or one file header, which are walked a byte at a time
MALFORMED = (LookupError, struct.error)

_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x07, 0x08, 0x09, 0x0A, 0x0C
# True, false, i32, f64, complex, nil, u64, i64.
_SCALAR_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
# u8, s8, u16, s16, u32, s32, u64, s64, f32, f64, c32, c64.
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def after(data: bytes, at: int, count: int = 1) -> int:
    """Where `count` PMTs end. A container only adds to the count, so nesting costs no stack."""
    while count:
        if MAX_BYTES < at < len(data):
            raise OverflowError
        count -= 1
        kind = data[at]
        at += 1
        if kind in (_PAIR, _DICT):
            count += 2
        elif kind in (_VECTOR, _TUPLE):
            count += struct.unpack_from(">I", data, at)[0]
            at += 4
        elif kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", data, at)[0]
        elif kind == _UNIFORM:
            element, length, padding = struct.unpack_from(">BIB", data, at)
            at += 6 + padding + length * _ELEMENT_BYTES[element]
        else:
            at += _SCALAR_BYTES[kind]
    return at


def read_dict(data: bytes, at: int = 0) -> tuple[dict[str, bytes], int]:
    """Each key with its value, still serialised; and where the dict ends."""
    entries = {}
    while data[at] in (_DICT, _PAIR):  # before 3.9 a dict was a list of pairs
        value, end = after(data, at + 2), after(data, at + 1)
        entries[data[at + 5 : value].decode("latin-1")] = data[value:end]
        at = end
    return entries, at + 1


def number(value: bytes) -> float:
    """A truth value counts as 1 or 0."""
    return 1 - value[0] if value[0] < 2 else struct.unpack_from(_NUMBERS[value[0]], value, 1)[0]


def frequency(value: bytes) -> float | None:
    """None unless it is a number above zero."""
    with suppress(*MALFORMED):
        if 0 < (hertz := number(value)) < math.inf:
            return hertz
    return None


def time_stamp(value: bytes) -> tuple[float, float]:
    """UHD's tuple: whole seconds, and their fraction."""
    return number(value[5:]), number(value[after(value, 5) :])
