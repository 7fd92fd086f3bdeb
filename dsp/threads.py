"""Work on other threads, with results in order."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor, wait
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(
    work: Callable[[Item], Result], items: Sequence[Item], pool: Executor | None
) -> Generator[Result, None, None]:
    """As `map`. With a pool, this thread does only the first. No work outlasts `close`."""
    jobs = [pool.submit(work, item) for item in items[1:]] if pool else []
    try:
        yield from map(work, items[: len(items) - len(jobs)])
        for job in jobs:
            yield job.result()
    finally:
        wait([job for job in jobs if not job.cancel()])
