"""Runs `apnc` commands as child processes, and leaves none behind."""

import json
import logging
import os
import selectors
import signal
import subprocess
import sys
import time
from dataclasses import dataclass, field
from typing import Any

from ..proto.errors import InputError, RunError
from ..proto.settings import ENVIRONMENT_PREFIX, Settings

log = logging.getLogger(__name__)

# Generous: with nowhere to cache the kernels, all three stations compile them before they join.
SILENCE_LIMIT_S = 300.0
_STOP_TIMEOUT_S = 0.8  # within our own grace after SIGTERM, with time left for the summary


@dataclass
class _Pipe:
    name: str
    process: subprocess.Popen[bytes]
    is_log: bool
    unfinished: bytes = field(default=b"", repr=False)


class Supervisor:
    """Children get `settings` in their environment, and print lines that `read` collects.

    A child ends when its standard input closes, so none outlives even a killed supervisor.
    """

    def __init__(self, settings: Settings) -> None:
        inherited = os.environ.items()
        self._environment = {k: v for k, v in inherited if not k.startswith(ENVIRONMENT_PREFIX)}
        for name, value in settings.given().items():
            if value is not None:
                self._environment[ENVIRONMENT_PREFIX + name.upper()] = str(value)
        self.children: dict[str, subprocess.Popen[bytes]] = {}
        self._selector = selectors.DefaultSelector()

    def start(self, name: str, *arguments: str) -> None:
        """Starts `apnc` with `arguments`. `name` is for messages."""
        process = self.children[name] = subprocess.Popen(
            # -P: a file in the working folder must not stand in for a module.
            [sys.executable, "-P", "-m", "apnc.cli", *arguments, "--supervised"],
            env=self._environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            process_group=0,  # Ctrl-C is ours alone, or a child's end would look like a fault
        )
        for stream, is_log in ((process.stdout, False), (process.stderr, True)):
            assert stream
            self._selector.register(stream, selectors.EVENT_READ, _Pipe(name, process, is_log))

    def read(self, timeout_s: float) -> list[tuple[str, str]]:
        """The lines printed since the last call, each with its child's name.

        Their warnings are logged. Raises `RunError` if a child has ended, or `InputError` if that
        was for bad input.
        """
        lines: list[tuple[str, str]] = []
        for key, _ in self._selector.select(timeout_s):
            pipe: _Pipe = key.data
            data = os.read(key.fd, 1 << 16)
            if not data:
                self._selector.unregister(key.fileobj)
                if pipe.is_log:
                    raise self._ended(pipe, cause="")
            *whole, pipe.unfinished = (pipe.unfinished + data).split(b"\n")
            for line in (raw.decode(errors="replace") for raw in whole):
                if not pipe.is_log:
                    lines.append((pipe.name, line))
                elif line.startswith("apnc "):  # a command's last word, from `main`
                    raise self._ended(pipe, cause=line.partition(": ")[2])
                else:
                    log.warning("%s: %s", pipe.name, line)
        return lines

    def first_line(self) -> dict[str, Any]:
        """Waits for the line in which the only child says where it listens."""
        deadline = time.monotonic() + SILENCE_LIMIT_S
        while not (lines := self.read(1.0)):
            if time.monotonic() > deadline:
                [name] = self.children
                raise RunError(f"{name} did not start within {SILENCE_LIMIT_S:.0f} s")
        return json.loads(lines[0][1])

    def close(self) -> None:
        # A second Ctrl-C must not cut this short. It is delivered afterwards.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        try:
            deadline = time.monotonic() + _STOP_TIMEOUT_S
            for process in self.children.values():
                process.terminate()
                # With nobody reading, a full pipe would hold the child up.
                for stream in filter(None, (process.stdin, process.stdout, process.stderr)):
                    stream.close()
            for process in self.children.values():
                try:
                    process.wait(max(0.0, deadline - time.monotonic()))
                except subprocess.TimeoutExpired:
                    process.kill()
                    process.wait()
            self._selector.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @staticmethod
    def _ended(pipe: _Pipe, cause: str) -> Exception:
        status = pipe.process.wait()
        if status < 0:
            return RunError(f"{pipe.name} was killed: {signal.strsignal(-status)}")
        if not cause:
            return RunError(f"{pipe.name} ended early, with status {status}")
        return (InputError if status == 2 else RunError)(f"{pipe.name}: {cause}")
