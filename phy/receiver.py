"""The streaming receiver: samples in, bursts out. It is told nothing about the channel."""

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Literal

import numpy as np

from ..proto.settings import Settings
from ..proto.stream import NODES, Chunk, Samples, Station
from .burst import Burst
from .equaliser import trellis_memory
from .layout import Layout
from .listener import Listener, Runs
from .trellis import check_size

Link = Literal["uplink", "downlink"]

_LARGEST_PIECE = 1 << 16  # samples filtered at once, which bounds the memory and suits the cache


class Receiver:
    """Finds and decodes the bursts in a stream. How the stream is cut or scaled does not matter.

    The uplink has A, B or both; the downlink has the relay. Clear `thorough` to save time by
    leaving out joint decoding.

    >>> from apnc.proto.block import Block
    >>> from apnc.phy.transmitter import Transmitter
    >>> block, receiver = Block.from_node("A", 1, bytes(56)), Receiver(Settings())
    >>> bursts = receiver.feed(Transmitter(Settings(), "A").burst(block)) + receiver.flush()
    >>> [burst.block == block for burst in bursts]
    [True]
    """

    def __init__(self, settings: Settings, link: Link = "uplink") -> None:
        layout = Layout(settings)
        bits = len(layout.axes)
        check_size(2 * layout.code.n, trellis_memory(settings.truncation, bits))
        stations: tuple[Station, ...] = NODES if link == "uplink" else ("R",)
        choices = {"auto": (False, True), "no": (False,), "yes": (True,)}[settings.swap_iq]
        self._listeners = [Listener(settings, layout, stations, swapped) for swapped in choices]
        self._longest_fill = round(layout.burst_symbols * settings.samples_per_symbol)
        self._end = 0
        self.thorough = True

    @property
    def iq_swapped(self) -> bool | None:
        """Whether I and Q arrive swapped. None until a good block has shown it."""
        return self._listeners[0].swapped if len(self._listeners) == 1 else None

    def feed(self, samples: Chunk | Samples) -> list[Burst]:
        """The bursts that these samples complete. A bare array follows on from the last."""
        return list(chain.from_iterable(self._feed(samples)))

    def flush(self) -> list[Burst]:
        """The bursts still held, as if silence followed. Call it at the stream's end."""
        return list(chain.from_iterable(self._flush()))

    def read(self, stream: Iterable[Chunk | Samples]) -> Iterator[Burst]:
        """Every burst of a whole stream, decoded on a second thread one chunk ahead of the caller.

        So a burst comes out a chunk late: use `feed` for a live source.
        """
        with ThreadPoolExecutor(1) as worker:
            job = worker.submit(list)
            for samples in stream:
                runs, job = job, worker.submit(self._feed, samples)
                yield from chain.from_iterable(runs.result())
            yield from chain.from_iterable(job.result())
        yield from self.flush()

    def _feed(self, samples: Chunk | Samples) -> Runs:
        chunk = samples if isinstance(samples, Chunk) else Chunk(self._end, samples)
        gap, runs = chunk.start - self._end, []
        if not 0 <= gap <= self._longest_fill:
            runs += self._flush()
        elif gap:  # blanks, across which the code may still decode
            runs += self._listen(self._end, np.full(gap, complex(np.nan, np.nan), np.complex64))
        for low in range(0, len(chunk.samples), _LARGEST_PIECE):
            runs += self._listen(chunk.start + low, chunk.samples[low : low + _LARGEST_PIECE])
        self._end = chunk.end
        return runs

    def _listen(self, start: int, samples: Samples) -> Runs:
        return self._choose([each.feed(start, samples, self.thorough) for each in self._listeners])

    def _flush(self) -> Runs:
        return self._choose([each.flush(self.thorough) for each in self._listeners])

    def _choose(self, results: list[Runs]) -> Runs:
        """Keeps, for good, the listener that gives the first good block."""
        if len(results) == 1:
            return results[0]
        found = [list(chain.from_iterable(runs)) for runs in results]
        firsts = [next((b.sample for b in bursts if b.ok), math.inf) for bursts in found]
        first = min(firsts)
        winner = firsts.index(first)
        if first < math.inf:
            self._listeners = [self._listeners[winner]]
        earlier = [burst for burst in found[0] if burst.sample < first]
        return [earlier, [burst for burst in found[winner] if burst.sample >= first]]
