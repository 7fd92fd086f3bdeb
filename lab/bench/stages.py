"""Times the receiver in this process: its stages, and a lone burst's delay."""

import signal
import time
from collections import defaultdict
from pathlib import Path
from types import FrameType

import numpy as np

from ... import phy
from ...phy.layout import Layout
from ...phy.receiver import Receiver
from ...proto.settings import Settings
from ...proto.stream import Samples
from .collisions import ESN0_DB, collisions

_LIVE_CHUNK, _FILE_CHUNK = 512, 1 << 17  # samples
_SAMPLE_EVERY_S = 0.001
_PHY = Path(phy.__file__).parent
_REST = "stream loop and cascade"


def stage_shares(
    settings: Settings, samples: Samples, cpu_seconds: float = 2.0
) -> dict[str, float]:
    """The running receiver's time by subfolder of `phy`, the largest first, from a sampling timer.

    Python runs the handler when a kernel returns, so that counts for the stage that called it.
    """
    spent: defaultdict[str, float] = defaultdict(float)

    def take_sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        spent[_stage(frame)] += time.process_time() - last
        last = time.process_time()

    _receive(settings, samples[: len(samples) // 4])  # which loads the kernels
    began = last = time.process_time()
    handler = signal.signal(signal.SIGPROF, take_sample)
    signal.setitimer(signal.ITIMER_PROF, _SAMPLE_EVERY_S, _SAMPLE_EVERY_S)
    try:
        while time.process_time() < began + cpu_seconds:
            _receive(settings, samples)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
    whole = sum(spent.values())
    return {stage: spent[stage] / whole for stage in sorted(spent, key=lambda name: -spent[name])}


def _receive(settings: Settings, samples: Samples) -> None:
    receiver = Receiver(settings)
    for low in range(0, len(samples), _FILE_CHUNK):
        list(receiver.runs(samples[low : low + _FILE_CHUNK]))
    receiver.flush()


def _stage(frame: FrameType | None) -> str:
    """The subfolder of the innermost function that is in one. Codes count as decoding."""
    while frame:
        folder = Path(frame.f_code.co_filename).parent
        if folder.parent == _PHY:
            return "decoding" if folder.name == "codes" else folder.name
        frame = frame.f_back
    return _REST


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
