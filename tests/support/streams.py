"""Reading whole sources, and the files that tests of radios share."""

import json
import socket
import time
from pathlib import Path

import numpy as np
import pytest

from apnc.proto.settings import Settings
from apnc.radio.open import open_source

DATA = Path(__file__).parents[1] / "data"
CAPTURES = Path(__file__).parents[3] / "shared" / "captures"
PATIENCE_S = 60

needs_captures = pytest.mark.skipif(
    not CAPTURES.is_dir(), reason="the real captures are not in ../shared/captures"
)


def noise(count, seed=0):
    """Samples whose I and Q are uniform within +-0.9."""
    parts = np.random.default_rng(seed).uniform(-0.9, 0.9, 2 * count)
    return parts.astype(np.float32).view(np.complex64)


def chunks_of(source, count=None):
    """The chunks up to the end of `source`, or until they hold `count` samples."""
    chunks, held = [], 0
    deadline = time.monotonic() + PATIENCE_S
    while count is None or held < count:
        assert time.monotonic() < deadline, f"the source stalled after {held} samples"
        try:
            chunk = source.read(0.1)
        except EOFError:
            break
        if chunk:
            chunks.append(chunk)
            held += len(chunk.samples)
    return chunks


def joined(chunks):
    return np.concatenate([np.zeros(0, np.complex64), *(chunk.samples for chunk in chunks)])


def runs(chunks):
    """The start and end of each unbroken stretch."""
    found = []
    for chunk in chunks:
        if found and found[-1][1] == chunk.start:
            found[-1] = (found[-1][0], chunk.end)
        else:
            found.append((chunk.start, chunk.end))
    return found


def read_file(address, **settings):
    with open_source(str(address), Settings(**settings)) as source:
        return joined(chunks_of(source))


def expected_blocks(name):
    lines = (DATA / f"{name}.expected.jsonl").read_text().splitlines()
    return [json.loads(line)["block"] for line in lines]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
