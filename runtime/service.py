"""What the long-running commands share: stopping on time, a health file and status lines."""

import contextlib
import logging
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ..proto.access import LOOPBACK_ONLY, Access
from ..proto.errors import InputError, os_errors_as
from .signals import GRACE_S, end_at_once, watched

log = logging.getLogger(__name__)

STATUS_INTERVAL_S = 5.0
_HEALTH_INTERVAL_S = 1.0
_PATIENCE_S = 0.3  # for a write to finish by itself
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@dataclass(frozen=True)
class ServiceOptions:
    access: Access = LOOPBACK_ONLY
    telemetry: str | None = None  # the dashboard's address
    health_file: Path | None = None
    json: bool = False  # whether events go to standard output


class _Abandoned(BaseException):
    """Unwinds a blocked call. Like `KeyboardInterrupt`, it passes `except Exception`."""


class Stop(threading.Event):
    """Set when the process is asked to end."""

    overdue = False
    _may_abandon = False

    @contextlib.contextmanager
    def or_abandon(self) -> Iterator[None]:
        """For a call that may block on a peer: leaves it, if it holds up the end."""
        try:
            self._may_abandon = True
            yield
        except _Abandoned:
            pass
        finally:
            self._may_abandon = False

    def on_signal(self, *_: object) -> None:
        if self.overdue and self._may_abandon:
            self._may_abandon = False
            raise _Abandoned


@contextlib.contextmanager
def stop_requests(supervised: bool) -> Iterator[Stop]:
    """A `Stop` that SIGINT and SIGTERM set. A process that then fails to end in time is ended."""
    stop = Stop()
    main_thread = threading.get_ident()

    def watch(signals: int, finished: threading.Event) -> None:
        select.select([signals, sys.stdin] if supervised else [signals], [], [])
        stop.set()
        if finished.wait(_PATIENCE_S):
            return
        stop.overdue = True
        signal.pthread_kill(main_thread, signal.SIGTERM)
        if not finished.wait(GRACE_S - _PATIENCE_S):
            end_at_once(0)

    if supervised:
        logging.getLogger("apnc").setLevel(logging.WARNING)
        for handler in logging.getLogger().handlers:
            handler.setFormatter(logging.Formatter("%(message)s"))
    with contextlib.ExitStack() as handlers, watched(watch):
        for number in _STOP_SIGNALS:
            handlers.callback(signal.signal, number, signal.signal(number, stop.on_signal))
        yield stop


class Health:
    """A file that exists only once samples have flowed, and is fresh only while they do."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._due = 0.0
        self._failing = False
        if path:
            with os_errors_as(InputError, f"cannot write {path}"):
                path.touch()
                if path.stat().st_size or not path.is_file():
                    raise InputError(f"{path} is in use: the health file is an empty file of ours")
                path.unlink()

    def samples_flowed(self) -> None:
        now = time.monotonic()
        if not self._path or now < self._due:
            return
        self._due = now + _HEALTH_INTERVAL_S
        try:
            self._path.touch()
            self._failing = False
        except OSError as error:
            if not self._failing:
                log.warning("cannot write %s: %s", self._path, error.strerror)
            self._failing = True


class StatusLines:
    """Logs a line now and then. `describe` gets the wall seconds since the last."""

    def __init__(self, describe: Callable[[float], str]) -> None:
        self._describe = describe
        self._last = time.monotonic()

    def tick(self) -> None:
        if time.monotonic() - self._last >= STATUS_INTERVAL_S:
            self.log()

    def log(self) -> None:
        now = time.monotonic()
        log.info("%s", self._describe(max(now - self._last, 1e-9)))
        self._last = now
