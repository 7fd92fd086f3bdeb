"""Standard input and output as a node's port.

Two threads do the waiting. The descriptors are shared with other processes, so they cannot be made
non-blocking, and a terminal or a file may block even after it has polled as ready.
"""

import os
import queue
import secrets
import select
import sys
import threading

from ...nodes.apps.pipe import IDENTITY_BYTES, Pipe
from ...proto.errors import InputError, RunError

_READ_BYTES = 1 << 14
_READS_AHEAD = 4


class StdioPort:
    def __init__(self) -> None:
        if sys.stdin is None or sys.stdout is None:
            raise InputError("--stdio needs standard input and output to be open")
        self.application = Pipe(secrets.token_bytes(IDENTITY_BYTES))
        # In both queues, an empty piece is the end.
        self._input: queue.Queue[bytes] = queue.Queue(_READS_AHEAD)
        self._output: queue.SimpleQueue[bytes] = queue.SimpleQueue()  # the pipe's window bounds it
        self._written = 0
        self._output_ended = False
        self._failure: Exception | None = None
        for work, stream in ((self._read, sys.stdin), (self._write, sys.stdout)):
            threading.Thread(target=work, args=(stream.fileno(),), daemon=True).start()

    def collect(self) -> None:
        if self._failure:
            raise self._failure
        pipe = self.application
        while pipe.room >= _READ_BYTES and not self._input.empty():
            if data := self._input.get():
                pipe.write(data)
            else:
                pipe.close()
        pipe.taken(self._written)

    def deliver(self) -> None:
        pipe = self.application
        if data := pipe.read():
            self._output.put(data)
        if pipe.ended and not self._output_ended:
            self._output_ended = True
            self._output.put(b"")

    def counts(self) -> dict[str, int]:
        pipe = self.application
        return {"stdio_bytes_read": pipe.bytes_sent, "stdio_bytes_received": pipe.bytes_received}

    def status(self) -> str:
        pipe = self.application
        if not pipe.is_open and not pipe.complete:
            return "waiting for the other node's --stdio"
        return f"stdio so far: {pipe.bytes_sent:,} bytes read, {pipe.bytes_received:,} received"

    def _read(self, descriptor: int) -> None:
        try:
            data = None
            while data != b"":
                select.select([descriptor], [], [])  # we may have been handed a non-blocking one
                self._input.put(data := os.read(descriptor, _READ_BYTES))
        except OSError as error:
            self._failure = RunError(f"cannot read standard input: {error.strerror}")

    def _write(self, descriptor: int) -> None:
        try:
            while data := memoryview(self._output.get()):
                while data:
                    select.select([], [descriptor], [])
                    count = os.write(descriptor, data)
                    data = data[count:]
                    self._written += count
            # The reader sees the end now, though the node may go on.
            with open(os.devnull, "wb") as nothing:
                os.dup2(nothing.fileno(), descriptor)
            self._written += 1
        except BrokenPipeError as error:
            self._failure = error
        except OSError as error:
            self._failure = RunError(f"cannot write standard output: {error.strerror}")
