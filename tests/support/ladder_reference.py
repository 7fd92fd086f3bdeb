"""Air interface 2 as docs/reference/air-interface-2.md gives it, with none of apnc's code.

Run it to write the known answers anew.
"""

import hashlib
import json
import re
import zlib
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
VECTORS = ROOT / "tests" / "data" / "ladder.json"
PAGE = (ROOT / "docs/reference/air-interface-2.md").read_text(encoding="utf-8")
# Qm, m and the most blocks, by rung.
RUNGS = [
    tuple(map(int, row))
    for row in re.findall(r"^\|\d+\|[\w-]+\|(\d)\|(\d+)\|[\d.]+\|(\d)\|$", PAGE, re.M)
]
STATIONS = {"A": 1, "B": 2, "R": 3}
CONTROL_BYTES = {"A": 2, "B": 2, "R": 19}
POWERS = {1: 1, 2: 2, 4: 10, 6: 42}
LONGEST_SCRAMBLER = 20_000


@cache
def gold(c_init, length):
    x1, x2 = [1] + [0] * 30, [c_init >> i & 1 for i in range(31)]
    for i in range(1600 + length):
        x1.append(x1[i + 3] ^ x1[i])
        x2.append(x2[i + 3] ^ x2[i + 2] ^ x2[i + 1] ^ x2[i])
    return (np.array(x1, np.uint8) ^ np.array(x2, np.uint8))[1600 : 1600 + length]


def preamble(station):
    n = np.arange(31)
    z = np.exp(-1j * np.pi * n * (n + 1) / 31)
    sequence = {"A": z[(n - 15) % 31], "B": z, "R": z.conj()}[station]
    return np.concatenate([sequence[-10:], sequence, sequence[:10]])


def format_number(rung, blocks, block_bytes):
    return 128 * {64: 0, 128: 1, 256: 2}[block_bytes] + 32 * (blocks - 1) + rung


def header_bits(station, number):
    return gold(4 * (number + 1) + STATIONS[station], 64)


def crc(data):
    return (zlib.crc32(data) ^ zlib.crc32(bytes(len(data)))).to_bytes(4, "big")


def message(control, contents, blocks):
    """`contents` has the tags and the body of each block that there is to send."""
    data = control + contents[0]
    data += crc(data)
    for content in contents[1:]:
        data += content + crc(content)
    return data + bytes((blocks - len(contents)) * (len(contents[0]) + 4))


@cache
def base_graph(graph, shift_set):
    """Each row's shifts, by column."""
    lines = (ROOT / "phy" / "codes" / "nr_base_graphs.txt").read_text().splitlines()
    rows = [re.findall(r"(\d+):(\S+)", line) for line in lines if line.startswith(f"{graph} ")]
    return [{int(c): int(shifts.split(",")[shift_set]) for c, shifts in row} for row in rows]


def encode(bits, length):
    k = len(bits)
    graph = 2 if (k <= 3824 and 100 * k <= 67 * length) or 4 * k <= length else 1
    columns = 22 if graph == 1 else 10
    kb = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8
    z, shift_set = min(
        (a * 2**j, place)
        for place, a in enumerate([2, 3, 5, 7, 9, 11, 13, 15])
        for j in range(8)
        if kb * a * 2**j >= k
    )
    rows = base_graph(graph, shift_set)
    word = np.zeros((columns + len(rows), z), np.uint8)
    word.ravel()[:k] = bits

    def syndrome(row):
        return sum(word[column, (np.arange(z) + v) % z] for column, v in row.items()) % 2

    # The first four rows add up to an equation in the first parity column alone.
    shifts = Counter(row[columns] % z for row in rows[:4] if columns in row)
    [shift] = [v for v, count in shifts.items() if count % 2]
    word[columns] = np.roll(sum(map(syndrome, rows[:4])) % 2, shift)
    for row in rows:  # each ends in an identity
        word[max(row)] ^= syndrome(row)
    assert not any(syndrome(row).any() for row in rows[:4])

    sent = np.delete(word.ravel(), slice(k, columns * z))[2 * z :]
    assert len(sent) >= length
    return sent[:length]


def data_levels(station, rung, data):
    """The data symbols before their division, as [symbol, I or Q]."""
    (qm, m, _), bits = RUNGS[rung], np.unpackbits(np.frombuffer(data, np.uint8))
    count = (100 * len(bits) + m - 1) // m
    g = encode(bits, qm * count) ^ gold(STATIONS[station], LONGEST_SCRAMBLER)[: qm * count]
    j = np.arange(count)
    s = [1 - 2 * g[count * i + j if qm > 2 else qm * j + i].astype(np.int8) for i in range(qm)]
    if qm == 1:
        parts = s[0], 0 * s[0]
    elif qm == 2:
        parts = s[0], s[1]
    elif qm == 4:
        parts = s[0] * (2 - s[2]), s[1] * (2 - s[3])
    else:
        parts = s[0] * (4 - s[2] * (2 - s[4])), s[1] * (4 - s[3] * (2 - s[5]))
    return np.stack(parts, axis=1)


def symbols(station, rung, blocks, block_bytes, data):
    header = 1 - 2.0 * header_bits(station, format_number(rung, blocks, block_bytes))
    levels = data_levels(station, rung, data) @ [1, 1j]
    return np.concatenate([preamble(station), header, levels / POWERS[RUNGS[rung][0]] ** 0.5])


def _known_burst(station, rung, blocks, block_bytes, filled):
    control = {"A": "0a00", "B": "0008", "R": "0960 02 090c2328fffff005 090c232800002003"}[station]
    contents = [
        (tag * (station != "B")).to_bytes(2, "big")
        + ((256 + tag) * (station != "A")).to_bytes(2, "big")
        + hashlib.shake_128(f"{station}{tag}".encode()).digest(block_bytes - 8)
        for tag in range(1, filled + 1)
    ]
    data = message(bytes.fromhex(control), contents, blocks)
    levels = data_levels(station, rung, data)
    return {
        "station": station,
        "rung": rung,
        "blocks": blocks,
        "block_bytes": block_bytes,
        "control": control.replace(" ", ""),
        "message": data.hex(),
        "data_symbols": len(levels),
        "first_symbols": levels[:8].tolist(),
        "sha256": hashlib.sha256(levels.tobytes()).hexdigest(),
    }


def known_answers():
    """The lowest rung of each modulation and the highest of all, in each size and part filled."""
    lowest = [[qm for qm, _, _ in RUNGS].index(qm) for qm in POWERS]
    shapes = [
        (lowest[0], 1, 256, 1),
        (lowest[1], 1, 64, 1),
        (lowest[2], 3, 64, 2),
        (lowest[3], 2, 128, 2),
        (len(RUNGS) - 1, 4, 256, 4),
    ]
    numbers = [format_number(*shape[:3]) for shape in shapes]
    return {
        "headers": {
            station: {str(n): np.packbits(header_bits(station, n)).tobytes().hex() for n in numbers}
            for station in STATIONS
        },
        "bursts": [_known_burst(station, *shape) for station in STATIONS for shape in shapes],
    }


if __name__ == "__main__":
    answers = known_answers()
    headers = json.dumps(answers["headers"], indent=1)
    bursts = ",\n".join(map(json.dumps, answers["bursts"]))
    VECTORS.write_text(f'{{\n"headers": {headers},\n"bursts": [\n{bursts}\n]\n}}\n')
