"""The benchmarks: speed and memory with the default settings, beside peers in the same run."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...phy.warmup import warm_up
from ...proto.errors import RunError
from ...proto.memory import settle_memory
from ...proto.settings import Settings
from .collisions import ESN0_DB, collisions
from .peers import gnuradio_seconds, scipy_seconds
from .stages import latencies_in_airtimes, ldpc_nanoseconds, stage_seconds

Figures = Iterator[tuple[str, float | None, str]]  # name, value or None if not measurable, unit

_REPEATS = 5  # the best counts, since other work can only slow a run down
_BURSTS = 2000
_NETWORK_FILE_BYTES = 400_000  # so that the first frames, before timing advance, weigh little


def measure(parts: Iterable[str]) -> Iterator[tuple[str, str, float | None, str]]:
    """The figures of these `PARTS`, each after its part's name."""
    warm_up(Settings())
    settle_memory()  # as the commands do
    with tempfile.TemporaryDirectory(prefix="apnc-bench-") as scratch:
        for part in parts:
            yield from ((part, *figure) for figure in PARTS[part](Path(scratch)))


@dataclass(frozen=True)
class _Run:
    seconds: float
    peak_megabytes: float  # of the process, or the largest of its children
    output: str
    log: str

    @property
    def rate(self) -> float:
        """In MS/s, from the last line of `apnc decode`, which leaves out its start."""
        return float(re.findall(r"(\S+) MS/s", self.log)[-1])


def _apnc(*words: object, **environment: str) -> _Run:
    command = [sys.executable, "-c", _MEASURED, sys.executable, "-m", "apnc.cli", *map(str, words)]
    with tempfile.TemporaryFile("w+") as output:  # a pipe's reader would take time from the run
        began = time.perf_counter()
        run = subprocess.run(
            command, stdout=output, stderr=subprocess.PIPE, env=os.environ | environment, text=True
        )
        seconds = time.perf_counter() - began
        log, _, peak = run.stderr.rstrip().rpartition("\n")
        if run.returncode:
            raise RunError(f"apnc {words[0]} failed: {log.rpartition(chr(10))[2]}")
        output.seek(0)
        return _Run(seconds, float(peak) / 1e3, output.read(), log)


# A child's peak memory starts from its parent's, so a small go-between starts it and reports it.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1024 if sys.platform == "darwin" else peak, file=sys.stderr)
sys.exit(status)
"""


@contextmanager
def _on_cores(count: int) -> Iterator[None]:
    """Pins this process and its children, where the system can."""
    if sys.platform != "linux":
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _recording(path: Path, count: int, repeats: int = 1, **channel: float) -> Path:
    settings = Settings(esn0_db=ESN0_DB).replace(**channel)
    samples = np.concatenate(collisions(settings, count))
    with path.open("wb") as file:
        for _ in range(repeats):
            samples.tofile(file)
    return path


def _decode(path: Path, cores: int = 1) -> _Run:
    with _on_cores(cores):
        return _apnc("decode", path, "--sample-rate=2M", "--json")


def _receiver(scratch: Path) -> Figures:
    short = _recording(scratch / "short.cf32", _BURSTS)
    long = _recording(scratch / "long.cf32", _BURSTS, repeats=10)
    samples = np.fromfile(short, np.complex64)
    millions = len(samples) / 1e6
    shorts, ones, twos, gnuradio, scipy, stagings = [], [], [], [], [], []
    for _ in range(_REPEATS):  # in turn, so that a slow spell touches all alike
        shorts.append(_decode(short))
        for _ in range(3):  # seldom are both cores of a shared machine undisturbed
            ones.append(_decode(long))
            twos.append(_decode(long, cores=2))
        with _on_cores(1):
            if seconds := gnuradio_seconds(short):
                gnuradio.append(millions / seconds)
            scipy.append(millions / scipy_seconds(samples))
            stagings.append(stage_seconds())
    one, brief = (max(runs, key=lambda run: run.rate) for runs in (ones, shorts))
    peer = max(gnuradio, default=None)
    yield "apnc decode --json, 4 dB, one core", one.rate, "MS/s"
    yield "  good blocks", 100 * one.output.count('"ok": true') / (10 * _BURSTS), "%"
    yield "GNU Radio, one uncoded BPSK user", peer, "MS/s"
    yield "  ours over GNU Radio", peer and one.rate / peer, "x"
    yield "SciPy, two bare correlators", max(scipy), "MS/s"
    yield "  ours over SciPy", one.rate / max(scipy), "x"
    yield "two cores over one", max(run.rate for run in twos) / one.rate, "x"
    yield "ten times the input: time, start included", one.seconds / brief.seconds, "x"
    yield "ten times the input: time, start left out", 10 * brief.rate / one.rate, "x"
    yield "ten times the input: memory", one.peak_megabytes / brief.peak_megabytes, "x"
    yield "peak memory", one.peak_megabytes, "MB"

    offsets = {"carrier_offset_a_hz": 31e3, "carrier_offset_b_hz": 29e3, "clock_offset_a_ppm": 50}
    yield "with carrier offsets", _decode(_recording(long, _BURSTS, 5, **offsets)).rate, "MS/s"
    yield "at 0 dB", _decode(_recording(short, 500, esn0_db=0)).rate, "MS/s"

    each = len(samples) / _BURSTS / one.rate * 1e-6
    stages = min(stagings, key=lambda stages: sum(stages.values()))
    stages["reading, results and JSON (the rest)"] = each - sum(stages.values())
    for name, seconds in stages.items():
        yield f"share: {name}", 100 * seconds / each, "%"


def _ldpc(_: Path) -> Figures:
    ours, theirs = ldpc_nanoseconds()
    yield "our min-sum, packing included", ours, "ns an edge and iteration"
    yield "the ldpc package's min-sum", theirs, "ns an edge and iteration"
    yield "  theirs over ours", theirs and theirs / ours, "x"


def _latency(_: Path) -> Figures:
    median, high = np.percentile(latencies_in_airtimes(), [50, 99]).tolist()
    yield "last sample to block, median", median, "airtimes"
    yield "last sample to block, 99th percentile", high, "airtimes"


def _network(scratch: Path) -> Figures:
    path = scratch / "payload"
    path.write_bytes(np.random.default_rng(1).bytes(_NETWORK_FILE_BYTES))
    demo = ("demo", "--send-a", path, "--send-b", path, "--seed=1", "--json")
    names = {
        (): "four processes at 2 MS/s, two cores",
        ("--turnaround=100",): "  with --turnaround 100",
        ("--preset=realistic",): "  with --preset realistic",
    }
    for flags, name in names.items():
        with _on_cores(2):
            runs = [_apnc(*demo, *flags) for _ in range(2 if flags else _REPEATS)]
        factor = max(json.loads(run.output)["wall"]["realtime_factor"] for run in runs)
        yield name, factor, "x real time"
        yield "  peak memory of the largest", max(run.peak_megabytes for run in runs), "MB"


def _start(scratch: Path) -> Figures:
    path = _recording(scratch / "one.cf32", 1)
    yield "apnc --help", min(_apnc("--help").seconds for _ in range(_REPEATS)), "s"
    yield "apnc decode, one burst", min(_decode(path).seconds for _ in range(_REPEATS)), "s"


def _compile(scratch: Path) -> Figures:
    path, cache = _recording(scratch / "one.cf32", 1), tempfile.mkdtemp(dir=scratch)
    run = _apnc("decode", path, "--sample-rate=2M", NUMBA_CACHE_DIR=cache)
    yield "apnc decode, with an empty cache", run.seconds, "s"
    yield "  peak memory", run.peak_megabytes, "MB"


PARTS: dict[str, Callable[[Path], Figures]] = {
    "receiver": _receiver,
    "ldpc": _ldpc,
    "latency": _latency,
    "network": _network,
    "start": _start,
    "compile": _compile,
}
USUAL_PARTS = ("receiver", "ldpc", "latency", "network", "start")
