"""Ends a process on time, whatever its main thread is doing.

Python runs handlers only between bytecodes of the main thread, which may be in a long kernel or
blocked on a peer. So a thread waits on the signal's wake-up pipe instead.
"""

import contextlib
import gc
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import NoReturn

GRACE_S = 1.5  # of the 2 s that we promise; the rest is for the system to end us


@contextlib.contextmanager
def watched(watch: Callable[[int, threading.Event], None]) -> Iterator[None]:
    """Runs `watch` in a thread, with an event that is set on leaving, and a pipe to read.

    The pipe gives the number of each signal that has a handler, and a zero on leaving.
    """
    finished = threading.Event()
    wake_read, wake_write = os.pipe()
    os.set_blocking(wake_write, False)
    previous = signal.set_wakeup_fd(wake_write)
    watcher = threading.Thread(target=watch, args=(wake_read, finished), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        os.write(wake_write, b"\0")
        watcher.join()
        signal.set_wakeup_fd(previous)
        os.close(wake_read)
        os.close(wake_write)


def end_at_once(status: int) -> NoReturn:
    # Not through logging: the main thread may be blocked while it holds that lock.
    with contextlib.suppress(OSError):
        if select.select([], [sys.stderr], [], 0)[1]:
            os.write(sys.stderr.fileno(), b"apnc: still busy, so ending at once\n")
    os._exit(status)


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """SIGTERM lets `finally` blocks run, for `GRACE_S`. Process 1 would ignore it otherwise."""

    def unwind(number: int, _frame: FrameType | None) -> NoReturn:
        gc.freeze()  # or the exit spends a second on collecting numba's many objects
        raise SystemExit(128 + number)

    def watch(signals: int, finished: threading.Event) -> None:
        while number := os.read(signals, 1)[0]:
            if number == signal.SIGTERM and not finished.wait(GRACE_S):
                end_at_once(128 + number)

    previous = signal.signal(signal.SIGTERM, unwind)
    try:
        with watched(watch):
            try:
                yield
            finally:
                # Left to the interpreter's exit, a full pipe would hold us with nobody watching.
                with contextlib.suppress(OSError):
                    sys.stdout.flush()
    finally:
        signal.signal(signal.SIGTERM, previous)
