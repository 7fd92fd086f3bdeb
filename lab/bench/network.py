"""The four processes on two cores, as `apnc demo` runs them."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from .programs import OURS, Bench, Figures, Program, Run, compared, run

_REPEATS = 5
_FILE_BYTES = 400_000  # so that the first frames, before timing advance, weigh little
# For the profile auto: the channel, and a file that takes a few seconds of air.
_AUTO_CHANNELS = {
    "0 dB": (["--esn0=0"], 80_000),
    "4 dB": (["--esn0=4"], 160_000),
    "10 dB": (["--esn0=10"], 350_000),
    "20 dB": (["--esn0=20"], 700_000),
    "ETU, 15 dB": (["--esn0=15", "--multipath=ETU"], 250_000),
}
_LONG_RUNS = ("20 dB", "ETU, 15 dB")  # the largest codewords, and the most taps


def network(bench: Bench) -> Figures:
    names = {
        (): "four processes at 2 MS/s, two cores",
        ("--turnaround=100",): "  with --turnaround 100",
        ("--preset=realistic",): "  with --preset realistic",
    }
    for flags, name in names.items():
        turns = bench.in_turn(2 if flags else _REPEATS, demo(bench, _FILE_BYTES, *flags))
        factors = [max(wall(each)["realtime_factor"] for each in runs) for runs in turns]
        yield from compared(name, factors, "x real time")
        yield "  peak memory of the largest", max(each.peak_megabytes for each in turns[0]), "MB"


def auto(bench: Bench) -> Figures:
    for name, (flags, size) in _AUTO_CHANNELS.items():
        swap = demo(bench, size, "--profile=auto", *flags, watch=True)
        runs = [swap(OURS) for _ in range(2)]
        yield from process_figures(name, min(runs, key=lambda each: wall(each)["running_s"]))
        if name in _LONG_RUNS:
            longer = demo(bench, 10 * size, "--profile=auto", *flags, watch=True)(OURS)
            yield from process_figures(f"{name}, ten times longer", longer)


def demo(bench: Bench, file_bytes: int, *flags: str, **options: Any) -> Callable[[Program], Run]:
    """Swaps two files of that size."""
    path = bench.scratch / f"payload-{file_bytes}"
    path.write_bytes(np.random.default_rng(1).bytes(file_bytes))
    words = ("demo", "--send-a", path, "--send-b", path, "--seed=1", "--json", *flags)
    return lambda program: run(program, *words, cores=2, **options)


def wall(swap: Run) -> dict[str, float]:
    return json.loads(swap.output)["wall"]


def process_figures(name: str, swap: Run) -> Figures:
    """A process's CPU is the share of a core that it needs in real time, its start left out."""
    running_s, factor = wall(swap)["running_s"], wall(swap)["realtime_factor"]
    yield name, factor, "x real time"
    yield "  air time", running_s * factor, "s"
    for process, usages in sorted(swap.usages.items()):
        times, cpu_seconds, peaks = np.transpose(usages)
        busy_s = cpu_seconds[-1] - np.interp(times[-1] - running_s, times, cpu_seconds)
        yield f"  {process}: CPU", float(100 * busy_s / (running_s * factor)), "% of a core"
        yield f"  {process}: peak memory", float(peaks[-1]), "MB"
