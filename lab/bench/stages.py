"""Times the receiver in this process: its stages, its LDPC decoder, and a lone burst's delay."""

import math
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats
from ...dsp.jit import kernel
from ...phy.codes.code import LdpcCode
from ...phy.codes.min_sum import TYPICAL_LLR, Circulants, circulants, decode
from ...phy.equalisation.max_log import equalise
from ...phy.frontend.matched_filter import FrontEnd, filtered
from ...phy.layout import Layout
from ...phy.receiver import Receiver
from ...phy.sync.correlator import Correlators, correlators, detect
from ...phy.sync.preamble_fit import Estimator, Templates, fit_preambles
from ...proto.settings import Settings
from ...proto.stream import NODES, Samples
from .collisions import ESN0_DB, collisions
from .peers import ldpc_package_seconds

_BURSTS = 28  # a piece of the stream as the receiver takes it
_LIVE_CHUNK = 512  # samples
_STAGES = ("detector", "estimator", "resampler and trellis", "LDPC decoder")


def best_of(repeats: int, work: Callable[[], object]) -> float:
    """The least time that `work` takes, which is the least disturbed."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def stage_seconds() -> dict[str, float]:
    """Each stage's time for one burst on the fast path."""
    settings = Settings(esn0_db=ESN0_DB)
    layout, samples = Layout(settings), np.concatenate(collisions(settings, _BURSTS))
    stream = np.pad(filtered(settings, samples, tail=1000), (200, 0))
    front, tables = FrontEnd(settings, 0), circulants(layout.code)
    assert tables
    code: Circulants = tables
    bank, templates = correlators(layout, NODES), Estimator(layout, NODES).templates
    signs = layout.xor_signs * np.float32(TYPICAL_LLR / 4)

    # Each run goes one stage further than the last.
    totals = np.full(1 + len(_STAGES), np.inf)
    for n in [*range(len(totals))] * 100:
        took = best_of(1, lambda n=n: _first_stages(n, stream, bank, templates, code, signs))
        totals[n] = min(totals[n], took)
    stages = {"DC and matched filter": best_of(100, lambda: front.feed(samples))}
    stages |= dict(zip(_STAGES, np.diff(totals).tolist(), strict=True))
    return {name: seconds / _BURSTS for name, seconds in stages.items()}


@kernel
def _first_stages(
    stages: int,
    stream: Samples,
    bank: Correlators,
    templates: Templates,
    code: Circulants,
    signs: Floats,
) -> None:
    cursor, llr, block = 100, np.empty(len(signs), np.float32), np.empty(64, np.uint8)
    for _ in range(_BURSTS if stages else 0):
        index, hypothesis = detect(stream, cursor, bank)
        if hypothesis < 0:
            return
        cursor = index + 2 * (len(signs) + 39)
        if stages > 1:
            times, gains, _, _ = fit_preambles(stream, index, np.zeros(2), False, templates)
            if times[1] < times[0]:
                times, gains = times[::-1].copy(), gains[::-1].copy()
            if stages > 2 and times[1] - times[0] < 1:
                equalise(stream, times, gains, np.zeros(2), templates, llr)
                if stages > 3:
                    decode(code, llr * signs, 15, block)


def ldpc_nanoseconds(iterations: int = 20) -> tuple[float, float | None]:
    """Ours and the `ldpc` package's, an edge and iteration, on frames too noisy to stop early."""
    code = Layout(Settings()).code
    tables = circulants(code)
    assert tables
    assert isinstance(code, LdpcCode)
    llrs = (1 + 2 * np.random.default_rng(1).normal(size=(200, code.n))).astype(np.float32)
    scaled = llrs * np.float32(TYPICAL_LLR / 2)
    done = _decode_all(tables, scaled, iterations)
    ours, theirs = math.inf, []
    for _ in range(30):  # in turn, so that a slow spell touches both alike
        ours = min(ours, best_of(50, lambda: _decode_all(tables, scaled, iterations)) / done)
        theirs.append(ldpc_package_seconds(code, llrs[:20] * np.float32(0.5), iterations))
    scale = 1e9 / len(code.graph.layers.edges)
    return ours * scale, min(filter(None, theirs)) * scale if any(theirs) else None


@kernel
def _decode_all(code: Circulants, llrs: NDArray[np.float32], limit: int) -> int:
    iterations, block = 0, np.empty(64, np.uint8)
    for frame in range(len(llrs)):
        iterations += decode(code, llrs[frame], limit, block) or limit
    return iterations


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
