"""Times the receiver in this process: its stages, its LDPC decoder, and a lone burst's delay."""

import math
import time
import timeit
from collections.abc import Callable

import numpy as np

from ...phy.codes import min_sum
from ...phy.codes.code import LdpcCode
from ...phy.decoding.xor import MinSum
from ...phy.equalisation.max_log import MaxLog
from ...phy.frontend.chain import FrontEnd, filtered
from ...phy.layout import Layout
from ...phy.receiver import Receiver
from ...phy.sync.carriers import CarrierMemory
from ...phy.sync.detector import Detector, Search
from ...proto.settings import Settings
from ...proto.stream import NODES
from .collisions import ESN0_DB, collisions
from .peers import ldpc_package_seconds

_BURSTS = 28  # a piece of the stream as the receiver takes it
_LIVE_CHUNK = 512  # samples


def _best_of(repeats: int, work: Callable[[], object]) -> float:
    """The least time that `work` takes, which is the least disturbed."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


def stage_seconds() -> dict[str, float]:
    """Each stage's time for one burst on the fast path."""
    settings = Settings(esn0_db=ESN0_DB)
    layout, samples = Layout(settings), np.concatenate(collisions(settings, _BURSTS))
    stream = np.pad(filtered(settings, samples, tail=1000), (200, 0))[None]
    front = FrontEnd(settings, layout, 0, 1)
    detector = Detector(layout, NODES, CarrierMemory(2), False)
    found, _ = detector.detect(stream, Search(100), _BURSTS)
    assert found
    soft = MaxLog().equalise(found.windows, found.rough)
    assert soft
    stages: dict[str, Callable[[], object]] = {
        "front end": lambda: front.feed(samples),
        "detector and estimator": lambda: detector.detect(stream, Search(100), _BURSTS),
        "resampler and trellis": lambda: MaxLog().equalise(found.windows, found.rough),
        "LDPC decoder": lambda: MinSum().decode(layout, soft),
    }
    return {name: _best_of(100, stage) / _BURSTS for name, stage in stages.items()}


def ldpc_nanoseconds(iterations: int = 20) -> tuple[float, float | None]:
    """Ours and the `ldpc` package's, an edge and iteration, on frames too noisy to stop early."""
    code = Layout(Settings()).code
    plan = isinstance(code, LdpcCode) and code.byte_schedule
    assert plan
    llrs = (1 + 2 * np.random.default_rng(1).normal(size=(200, code.n))).astype(np.float32)
    done = np.abs(min_sum.decode(plan, llrs, iterations)[1]).sum()
    ours, theirs = math.inf, []
    for _ in range(30):  # in turn, so that a slow spell touches both alike
        ours = min(ours, _best_of(50, lambda: min_sum.decode(plan, llrs, iterations)) / done)
        theirs.append(ldpc_package_seconds(code, llrs[:20] * np.float32(0.5), iterations))
    scale = 1e9 / len(code.parity_checks().rows)
    return ours * scale, min(filter(None, theirs)) * scale if any(theirs) else None


def latencies_in_airtimes(count: int = 1000) -> list[float]:
    """From each lone collision's last sample to its block, with samples coming as from a radio.

    The wait for later samples counts at the sample rate, and so does any backlog.
    """
    settings = Settings(esn0_db=ESN0_DB)
    samples, receiver = np.concatenate(collisions(settings, count, 2000)), Receiver(settings)
    airtime = Layout(settings).burst_symbols * settings.samples_per_symbol
    now, latencies = 0.0, []  # in samples
    for low in range(0, len(samples), _LIVE_CHUNK):
        began = time.perf_counter()
        bursts = receiver.feed(samples[low : low + _LIVE_CHUNK])
        now = max(now, low + _LIVE_CHUNK) + (time.perf_counter() - began) * settings.sample_rate_hz
        latencies += [(now - burst.sample) / airtime - 1 for burst in bursts if burst.ok]
    return latencies
