"""The benchmarks: speed and memory, beside peers in the same run."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ...phy.warmup import warm_up
from ...proto.memory import settle_memory
from ...proto.settings import Settings
from .collisions import ESN0_DB, record
from .ldpc import ldpc
from .network import auto, demo, network, wall
from .peers import gnuradio_seconds, scipy_seconds
from .programs import OURS, Bench, Figures, Program, Run, compared, decode, on_cores, run
from .signals import signals
from .stages import latencies_in_airtimes, stage_shares

_REPEATS = 5  # the best counts, since other work can only slow a run down
_BURSTS = 2000
_EASY = Settings(esn0_db=ESN0_DB)


def measure(
    parts: Iterable[str], other: Program | None = None
) -> Iterator[tuple[str, str, float | None, str]]:
    """The figures of these `PARTS`, each after its part's name. `other` is another `apnc`."""
    warm_up(Settings())
    settle_memory()  # as the commands do
    with tempfile.TemporaryDirectory(prefix="apnc-bench-") as scratch:
        for part in parts:
            yield from ((part, *figure) for figure in PARTS[part](Bench(Path(scratch), other)))


def _receiver(bench: Bench) -> Figures:
    short = record(bench.scratch / "short.cf32", _EASY, _BURSTS)
    long = record(bench.scratch / "long.cf32", _EASY, _BURSTS, copies=10)
    samples = np.fromfile(short, np.complex64)
    millions = len(samples) / 1e6
    shorts, ones, twos, gnuradio, scipy = [], [], [], [], []
    for _ in range(_REPEATS):  # in turn, so that a slow spell touches all alike
        shorts.append(decode(OURS, short))
        for _ in range(3):  # seldom are both cores of a shared machine undisturbed
            ones.append(decode(OURS, long))
            twos.append(decode(OURS, long, cores=2))
        with on_cores(1):
            if seconds := gnuradio_seconds(short):
                gnuradio.append(millions / seconds)
            scipy.append(millions / scipy_seconds(samples))
    one, brief = (max(runs, key=lambda each: each.rate) for runs in (ones, shorts))
    peer = max(gnuradio, default=None)
    yield "apnc decode --json, 4 dB, one core", one.rate, "MS/s"
    yield "  good blocks", 100 * one.output.count('"ok": true') / (10 * _BURSTS), "%"
    yield "GNU Radio, one uncoded BPSK user", peer, "MS/s"
    yield "  ours over GNU Radio", peer and one.rate / peer, "x"
    yield "SciPy, two bare correlators", max(scipy), "MS/s"
    yield "  ours over SciPy", one.rate / max(scipy), "x"
    yield "two cores over one", max(each.rate for each in twos) / one.rate, "x"
    yield "ten times the input: time, start included", one.seconds / brief.seconds, "x"
    yield "ten times the input: time, start left out", 10 * brief.rate / one.rate, "x"
    yield "ten times the input: memory", one.peak_megabytes / brief.peak_megabytes, "x"
    yield "peak memory", one.peak_megabytes, "MB"

    offsets = {"carrier_offset_a_hz": 31e3, "carrier_offset_b_hz": 29e3, "clock_offset_a_ppm": 50}
    record(long, _EASY.replace(**offsets), _BURSTS, copies=5)
    yield "with carrier offsets", decode(OURS, long).rate, "MS/s"
    yield "at 0 dB", decode(OURS, record(short, Settings(esn0_db=0), _BURSTS)).rate, "MS/s"
    with on_cores(1):
        shares = stage_shares(Settings(), samples)
    yield from ((f"share: {stage}", 100 * share, "%") for stage, share in shares.items())


def _latency(_: Bench) -> Figures:
    median, high = np.percentile(latencies_in_airtimes(), [50, 99]).tolist()
    yield "last sample to block, median", median, "airtimes"
    yield "last sample to block, 99th percentile", high, "airtimes"


def _sweep(bench: Bench) -> Figures:
    def sweep(program: Program) -> Run:
        out = Path(tempfile.mkdtemp(dir=bench.scratch), "sweep.csv")  # new, or it would resume
        return run(program, "sweep", "--esn0=-1:1:0.25", "--seed=1", "--out", out, cores=2)

    runs = [each for (each,) in bench.in_turn(1, sweep)]
    yield from compared(
        "-1 to 1 dB in nine points, two cores", [each.seconds for each in runs], "s"
    )
    for whose, each in zip(("", ", the other install"), runs, strict=False):
        [row] = (row for row in map(str.split, each.output.splitlines()) if row[:1] == ["-0.25"])
        yield f"packet errors at -0.25 dB{whose}", 100 * float(row[3]), "%"


def _start(bench: Bench) -> Figures:
    path = record(bench.scratch / "one.cf32", _EASY, 1)
    for name, work in {
        "apnc --help": lambda program: run(program, "--help", cores=2),
        "apnc decode, one burst": lambda program: decode(program, path),
    }.items():
        turns = bench.in_turn(_REPEATS, work)
        yield from compared(name, [min(each.seconds for each in runs) for runs in turns], "s")


def _compile(bench: Bench) -> Figures:
    def empty_cache() -> str:
        return tempfile.mkdtemp(dir=bench.scratch)

    path = record(bench.scratch / "one.cf32", _EASY, 1)
    turns = bench.in_turn(1, lambda program: decode(program, path, cores=2, cache=empty_cache()))
    yield from compared(
        "apnc decode, with an empty cache", [each.seconds for (each,) in turns], "s"
    )
    yield "  peak memory", turns[0][0].peak_megabytes, "MB"
    swap = demo(bench, 1000, "--profile=auto", cache=empty_cache())(OURS)
    yield "apnc demo --profile auto, until samples flow", wall(swap)["startup_s"], "s"
    yield "  peak memory", swap.peak_megabytes, "MB"


PARTS: dict[str, Callable[[Bench], Figures]] = {
    "receiver": _receiver,
    "signals": signals,
    "ldpc": ldpc,
    "latency": _latency,
    "network": network,
    "auto": auto,
    "sweep": _sweep,
    "start": _start,
    "compile": _compile,
}
USUAL_PARTS = ("receiver", "ldpc", "latency", "network", "start")
