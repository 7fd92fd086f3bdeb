"""Runs a sweep's batches on Dask, in a way that leaves no mark of the workers on the numbers.

A point takes its batches in order, and stops at the first that meets its limit. Batches that ran
ahead of that are thrown away.
"""

import contextlib
import logging
import math
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from typing import TypeVar

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, wait

from ...phy import REVISION, user_stages
from ...proto.errors import InputError, RunError
from .batch import run_batch
from .plan import Point
from .results import RELEASE, Result, Results
from .tally import Tally

log = logging.getLogger(__name__)

Score = TypeVar("Score")

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 10
_POLL_S = 5
_RESTART_POLLS = 12  # that our own workers may all be gone for; others' may join at any time
_BUILD = f"{RELEASE} with receiver revision {REVISION}"
# Ctrl-C reaches the workers too. They leave it to us to stop them, and so print no traceback.
_IGNORE_INTERRUPTS = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"
_LOCAL_CONFIG = {
    "apnc.local": True,
    # Dask always listens for HTTP. With no routes, it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # With no dashboard, nobody reads what Dask measures of itself many times a second.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",  # compiling a kernel holds the interpreter for seconds
}


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int | None) -> Iterator[Client]:
    """A client of `scheduler`, or of `workers` on loopback: by default, one a core."""
    with contextlib.ExitStack() as stack:
        # Dask narrates its every step. What goes wrong reaches us as an exception.
        for chatter in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.CRITICAL)
        address = scheduler or stack.enter_context(_local_cluster(workers or CPU_COUNT))
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"scheduler {address!r} is not tcp://HOST:PORT: {error}") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}") from None
        stack.callback(client.close)
        yield client


@contextlib.contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory(prefix="apnc-") as scratch,
        dask.config.set(_LOCAL_CONFIG | {"temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=None,  # pyright: ignore[reportArgumentType]
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            memory_limit=0,
            preload=[_IGNORE_INTERRUPTS],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address  # pyright: ignore[reportAttributeAccessIssue]


@dataclass(eq=False)
class _Queue:
    """One unfinished point's batches in flight, oldest first."""

    result: Result
    futures: list[Future] = field(default_factory=list)

    @property
    def next_index(self) -> int:
        return self.result.batches + len(self.futures)

    @property
    def has_room(self) -> bool:
        method = self.result.point.method
        return self.next_index < math.ceil(method.max_bursts / method.batch_bursts)

    def collect(self, warned: set[str]) -> None:
        while self.futures and self.futures[0].done() and self.result.progress < 1:
            tally, warnings = self.futures.pop(0).result()
            self.result.tally += tally
            for warning in sorted(warnings - warned):
                log.warning(warning)
            warned |= warnings


def run(client: Client, results: Results) -> Iterator[None]:
    """Brings every point to its limit, and yields whenever it may have got further."""
    queues = [_Queue(result) for result in results if result.progress < 1]
    warned: set[str] = set()
    idle_polls = 0
    with _failures_explained():
        while queues:
            threads = sum(client.nthreads().values())  # pyright: ignore[reportAttributeAccessIssue]
            idle_polls = 0 if threads else idle_polls + 1
            if idle_polls > _RESTART_POLLS and dask.config.get("apnc.local", False):
                raise RunError("the workers ended and did not restart; the same command resumes")
            if not threads:
                log.info("waiting for a worker to join the scheduler")
            running = _submit(client, queues, 2 * max(threads, 1))
            if running and not any(q.futures and q.futures[0].done() for q in queues):
                with contextlib.suppress(TimeoutError), client.as_current():
                    wait(running, timeout=_POLL_S, return_when="FIRST_COMPLETED")
            for queue in queues:
                queue.collect(warned)
            # Dask cancels the batches whose futures go with a finished queue.
            queues = [queue for queue in queues if queue.result.progress < 1]
            yield


def mapped(client: Client, task: Callable[[int], Score], batches: range) -> list[Score]:
    """`map`, on the workers."""
    with _failures_explained():
        return [future.result() for future in client.map(task, batches, pure=False)]


@contextlib.contextmanager
def _failures_explained() -> Iterator[None]:
    try:
        yield
    except KilledWorker:
        raise RunError("one batch took down several workers in turn: see their logs") from None
    except (CancelledError, OSError):
        raise RunError("lost the Dask scheduler; the same command resumes the sweep") from None


def _submit(client: Client, queues: list[_Queue], wanted: int) -> list[Future]:
    """Tops up the running batches. A point runs ahead only if no other has work that is certain."""
    running = [future for queue in queues for future in queue.futures if not future.done()]
    while len(running) < wanted and (open_queues := [q for q in queues if q.has_room]):
        queue = min(open_queues, key=lambda each: len(each.futures))
        future = client.submit(_task, _BUILD, queue.result.point, queue.next_index, pure=False)
        queue.futures.append(future)
        running.append(future)
    return running


def _task(build: str, point: Point, index: int) -> tuple[Tally, set[str]]:
    """With the warnings about the user's stages, as nobody reads a worker's log."""
    if build != _BUILD:
        raise RunError(f"a worker has apnc {_BUILD}, and this sweep needs {build}")
    heard = BufferingHandler(sys.maxsize)
    user_stages.log.addHandler(heard)
    try:
        return run_batch(point, index), {record.getMessage() for record in heard.buffer}
    finally:
        user_stages.log.removeHandler(heard)
