"""SOAK_EXCHANGES and SOAK_SEED give a longer run or another. `pytest -s` shows its counts."""

import os

import psutil
import pytest

from apnc.nodes.link import endpoint as link
from apnc.proto.settings import Settings
from support.soak import Soak

EXCHANGES = int(os.environ.get("SOAK_EXCHANGES", "20000"))
SEED = int(os.environ.get("SOAK_SEED", "1"))
NEAR_THRESHOLD = Settings(decoder="xor-cd", esn0_db=0.75, swap_iq="no", seed=SEED)
_STEP = 10_000  # after the first, the links' memories of their own blocks are full
_MIB = 1 << 20


@pytest.mark.slow
def test_no_wrong_byte_near_the_threshold_in_flat_memory():
    soak, resident = Soak(NEAR_THRESHOLD), []
    counts = soak.counts
    while counts["exchanges"] < EXCHANGES:
        soak.run(_STEP)
        resident.append(psutil.Process().memory_info().rss)
        print(f"{dict(counts)}, {resident[-1] / _MIB:.1f} MiB", flush=True)
    assert counts["wrong bytes"] == counts["reconnections"] == 0
    assert counts["bytes"] > 0.9 * 2 * soak.links["A"].payload_bytes * EXCHANGES
    assert counts["uplink lost"] > 0.002 * EXCHANGES, "this is no longer near the threshold"
    assert max(resident) - resident[0] < 8 * _MIB


def test_the_soak_sees_a_wrong_byte(monkeypatch):
    def reverse(segment):
        return segment._replace(payload=segment.payload[::-1])

    accept = link.Receiver.accept
    monkeypatch.setattr(link.Receiver, "accept", lambda *given: [*map(reverse, accept(*given))])
    soak = Soak(NEAR_THRESHOLD)
    soak.run(100)
    assert soak.counts["wrong bytes"]
