"""Runs `apnc` as a user would, and takes its time and memory. Another install can take turns."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...proto.errors import RunError

Program = Sequence[str]  # the words before the command's
Figures = Iterator[tuple[str, float | None, str]]  # name, value or None if not measurable, unit

OURS: Program = (sys.executable, "-P", "-m", "apnc.cli")
_WATCH_EVERY_S = 0.05

# A child's peak memory starts from its parent's, so a small go-between starts it and reports it.
_MEASURED = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(peak / 1024 if sys.platform == "darwin" else peak, file=sys.stderr)
sys.exit(status)
"""


class Usage(NamedTuple):
    """Of one process, up to a `time` on `perf_counter`'s clock."""

    time: float
    cpu_seconds: float
    peak_megabytes: float


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_megabytes: float  # of the process, or the largest of its children
    output: str
    log: str
    usages: dict[str, list[Usage]]  # of its children, by command, if they were watched

    @property
    def rate(self) -> float:
        """In MS/s, from the last line of `apnc decode`, which leaves out its start."""
        return float(re.findall(r"(\S+) MS/s", self.log)[-1])


@dataclass(frozen=True)
class Bench:
    """What the parts share: a folder for their files, and perhaps another install of `apnc`."""

    scratch: Path
    other: Program | None = None

    def in_turn(self, repeats: int, work: Callable[[Program], Run]) -> list[list[Run]]:
        """Our runs, and any other install's, taken so that a slow spell touches both alike."""
        programs = [OURS, *filter(None, [self.other])]
        rounds = [[work(program) for program in programs] for _ in range(repeats)]
        return [list(runs) for runs in zip(*rounds, strict=True)]


def compared(name: str, values: Sequence[float], unit: str) -> Figures:
    """Our value, then any other install's and the ratio."""
    yield name, values[0], unit
    for other in values[1:]:
        yield "  the other install", other, unit
        yield "  ours over the other's", values[0] / other, "x"


def run(program: Program, *words: object, cores: int, watch: bool = False, cache: str = "") -> Run:
    """`watch` follows the processes that it starts, and `cache` is a folder for its kernels."""
    env = {"NUMBA_CACHE_DIR": cache} if cache else {}
    command = [sys.executable, "-c", _MEASURED, *program, *map(str, words)]
    usages: defaultdict[str, list[Usage]] = defaultdict(list)
    # Files, as a pipe's reader would take time from the run.
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with on_cores(cores):
            process = subprocess.Popen(command, stdout=output, stderr=errors, env=os.environ | env)
        with process:
            while watch and process.poll() is None:
                for name, usage in _usages(process.pid):
                    usages[name].append(usage)
                time.sleep(_WATCH_EVERY_S)
        seconds = time.perf_counter() - began
        output.seek(0)
        errors.seek(0)
        log, _, peak = errors.read().rstrip().rpartition("\n")
        if process.returncode:
            cause = log.rpartition("\n")[2] or peak
            raise RunError(
                f"{'apnc' if program is OURS else program[0]} {words[0]} failed: {cause}"
            )
        return Run(seconds, float(peak) / 1e3, output.read(), log, usages)


def decode(program: Program, path: Path, *flags: str, cores: int = 1, cache: str = "") -> Run:
    return run(
        program, "decode", path, "--sample-rate=2M", "--json", *flags, cores=cores, cache=cache
    )


def _usages(go_between: int) -> Iterator[tuple[str, Usage]]:
    """Of each `apnc` that the measured one started. Only Linux tells."""
    for pid in (each for parent in _children(go_between) for each in _children(parent)):
        with suppress(OSError, IndexError):  # it has ended, or is not yet `apnc`
            command, stat, status = (
                Path(f"/proc/{pid}/{name}").read_text() for name in ("cmdline", "stat", "status")
            )
            name = re.findall(r"apnc\.cli\0(node\0.|channel|relay)\0", command)[0]
            ticks = sum(map(int, stat.rpartition(")")[2].split()[11:13]))  # user and system
            peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1e3
            usage = Usage(time.perf_counter(), ticks / os.sysconf("SC_CLK_TCK"), peak)
            yield name.replace("\0", " "), usage


def _children(pid: int) -> list[int]:
    try:
        return [*map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]
    except OSError:
        return []


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Pins this thread and the children that it starts, where the system can."""
    if sys.platform != "linux":
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
