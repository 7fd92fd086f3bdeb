"""Reads a blocking stream in a thread, so that its reader can wait with a timeout."""

import threading
from collections import deque
from collections.abc import Iterator

from ..proto.stream import Chunk


class Prefetch:
    """Holds about `capacity` samples of `chunks`.

    When full it stops reading, or if `lossy` drops what arrives. The sample count shows the loss.
    """

    def __init__(self, chunks: Iterator[Chunk], capacity: int, *, lossy: bool) -> None:
        self._capacity = capacity
        self._lossy = lossy
        self._queue: deque[Chunk] = deque()
        self._held = 0
        self.heard = 0  # where the stream has got to, dropped chunks included
        self._ending: Exception | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._fill, args=(chunks,), daemon=True).start()

    def get(self, timeout_s: float) -> Chunk | None:
        """As `Source.read`."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._ending, timeout_s)
            if self._queue:
                chunk = self._queue.popleft()
                self._held -= len(chunk.samples)
                self._changed.notify_all()
                return chunk
            if self._ending:
                raise self._ending
            return None

    def close(self) -> None:
        self._end(EOFError())

    def _end(self, reason: Exception) -> None:
        with self._changed:
            self._ending = self._ending or reason
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return self._held < self._capacity

    def _fill(self, chunks: Iterator[Chunk]) -> None:
        try:
            for chunk in chunks:
                with self._changed:
                    self._changed.wait_for(lambda: self._lossy or self._has_room() or self._ending)
                    if self._ending:
                        return
                    self.heard = chunk.end
                    if self._has_room():
                        self._queue.append(chunk)
                        self._held += len(chunk.samples)
                        self._changed.notify_all()
            self._end(EOFError())
        except Exception as error:  # raised again in the reader's thread
            self._end(error)
