"""Seeded damage to good input, for fuzzing parsers."""

import copy
import os
import random
import time

# FUZZ_SECONDS of processor time for each parser, or else this many cases.
QUICK_CASES = 300
_EDGES = [
    0,
    1,
    2,
    127,
    255,
    65535,
    65536,
    *(2**n + d for n in (31, 32, 53, 63, 64) for d in (-1, 0)),
]
_VALUES = [
    *_EDGES,
    *(-1, -(2**63), 0.5, 1e-320, 1e308, float("inf"), float("nan"), True, None),
    *("", "A", "\0", "\x1b[2J", "../x", "é" * 300, "ci8", "ru16_be", "none:9", [], {}, [[]], [{}]),
]
_WORDS = [b"\n", b"\r", b" ", b"#", b"\xff\xfe", b"\xef\xbb\xbf", b"\\ud800", b"9" * 5000]


def cases(name):
    """Yields a generator for each case. A failure's output names the case, which repeats it."""
    seconds = float(os.environ.get("FUZZ_SECONDS", "0"))
    end, number = time.process_time() + seconds, 0
    try:
        while time.process_time() < end or number < QUICK_CASES:
            number += 1
            yield random.Random(f"{name} {number}")
    finally:
        print(f"{name}: {number:,} cases")


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at, length = rng.randrange(len(data) + 1), rng.choice((1, 1, 2, 4, 8, 32))
        match rng.randrange(8):
            case 0:
                data[at : at + length] = rng.randbytes(length)
            case 1:
                edge = rng.choice(_EDGES) % 256**length
                data[at : at + length] = edge.to_bytes(length, rng.choice(("big", "little")))
            case 2:
                del data[at : at + length]
            case 3:
                data[at:at] = data[rng.randrange(len(data) + 1) :][:length] * rng.choice((1, 1, 50))
            case 4:
                data[at:at] = rng.choice(_WORDS)
            case 5:
                data[at : at + 1] = str(rng.choice(_EDGES)).encode()
            case 6:
                data[at : at + 1] = bytes([rng.randrange(16)])
            case 7 if rng.random() < 0.3:
                del data[at:]
    return bytes(data)


def altered(rng, document):
    """A copy of nested lists and dicts, with a few values replaced or removed."""
    document = copy.deepcopy(document)
    for _ in range(rng.choice((1, 1, 2, 4))):
        places = list(_places(document))
        if not places:
            break
        holder, key = rng.choice(places)
        if rng.random() < 0.15:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(rng.choice(_VALUES))
    return document


def _places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from _places(value)
