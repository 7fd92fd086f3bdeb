"""The streaming receiver: samples in, bursts out. It is told nothing about the channel."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from itertools import chain
from typing import Literal

import numpy as np

from ..proto.errors import InputError
from ..proto.settings import Settings
from ..proto.stream import MAX_ANTENNAS, NODES, Chunk, Samples, Station, first_antennas, silence
from .attempts import takes_one_antenna
from .burst import Burst
from .frontend.chain import Filtered, FrontEnd
from .layout import Layout
from .stages import Decoder, Equaliser, Estimator
from .stream_loop import StreamLoop
from .user_stages import user_stages

Link = Literal["uplink", "downlink"]
Runs = Sequence[Iterable[Burst]]  # in order; a run may build its bursts only when it is read

SENDERS: dict[Link, tuple[Station, ...]] = {"uplink": NODES, "downlink": ("R",)}
_LARGEST_PIECE = 1 << 17  # samples filtered at once, which bounds the memory
_FIRST_PIECE = 1 << 12  # short, as the wrong order of I and Q wastes time until it is ruled out
_PIECES_AHEAD = 3  # so that the second thread never waits for the first


class Receiver:
    """Finds and decodes the bursts in a stream. How the stream is cut or scaled does not matter.

    The uplink has A, B or both; the downlink has the relay. Samples of several antennas are
    [sample, antenna]. An `estimator`, `equaliser` or `decoder` of your own replaces ours: see
    `stages`. Set `shed_load` to cut each burst's budget of turbo rounds.

    >>> from apnc.proto.block import Block
    >>> from apnc.phy.transmitter import Transmitter
    >>> block, receiver = Block.from_node("A", 1, bytes(56)), Receiver(Settings())
    >>> bursts = receiver.feed(Transmitter(Settings(), "A").burst(block)) + receiver.flush()
    >>> [burst.block == block for burst in bursts]
    [True]
    """

    _SLOTTED = False

    def __init__(
        self,
        settings: Settings,
        link: Link = "uplink",
        *,
        estimator: Estimator | type[Estimator] | None = None,
        equaliser: Equaliser | type[Equaliser] | None = None,
        decoder: Decoder | type[Decoder] | None = None,
    ) -> None:
        if not isinstance(settings, Settings):
            raise InputError(f"a receiver takes Settings, not {type(settings).__name__}")
        if link not in tuple(SENDERS):
            raise InputError(f"link {link!r} is not 'uplink' or 'downlink'")
        given = {"estimator": estimator, "equaliser": equaliser, "decoder": decoder}
        own = user_stages(settings, given)
        choices = {"auto": (False, True), "no": (False,), "yes": (True,)}[settings.swap_iq]
        self._loops = [
            StreamLoop(settings, SENDERS[link], own, swapped, self._SLOTTED) for swapped in choices
        ]
        self._layout = Layout(settings)
        self._longest_fill = round(self._layout.burst_symbols * settings.samples_per_symbol)
        self._first_antenna_only = takes_one_antenna(settings, SENDERS[link])
        self._settings, self._end, self._piece = settings, 0, _FIRST_PIECE
        self._front: FrontEnd | None = None
        self.shed_load = False

    @property
    def iq_swapped(self) -> bool | None:
        """Whether I and Q arrive swapped. None until a good block has shown it."""
        return self._loops[0].swapped if len(self._loops) == 1 else None

    def feed(self, samples: Chunk | Samples) -> list[Burst]:
        """The bursts that these samples complete. A bare array follows on from the last."""
        return [burst for run in self.runs(samples) for burst in run]

    def flush(self) -> list[Burst]:
        """The bursts still held, as if silence followed. Call it at the stream's end."""
        return [burst for output in self._finish() for run in self._decode(output) for burst in run]

    def runs(self, samples: Chunk | Samples) -> Runs:
        """As `feed`, for a caller that can use `Bursts` without making each `Burst`."""
        outputs = self._filter(samples, self._loops[0].wanted if len(self._loops) == 1 else 0)
        return [run for output in outputs for run in self._decode(output)]

    def read(self, stream: Iterable[Chunk | Samples], cores: int = 2) -> Iterator[Iterable[Burst]]:
        """The runs of a whole stream. This thread filters, and a second one decodes.

        Hard bursts are shared among `cores` more. So a burst comes out a few chunks late: use
        `feed` for a live source.
        """
        worker, pool = ThreadPoolExecutor(1), ThreadPoolExecutor(cores)
        jobs: deque[Future[Runs]] = deque()
        try:
            for output in chain(chain.from_iterable(map(self._filter, stream)), self._finish()):
                jobs.append(worker.submit(self._decode, output, pool))
                if len(jobs) > _PIECES_AHEAD:
                    yield from jobs.popleft().result()
            for job in jobs:
                yield from job.result()
        finally:
            worker.shutdown(cancel_futures=True)
            pool.shutdown()

    def _filter(self, given: Chunk | Samples, wanted: int = 0) -> Iterator[Filtered]:
        chunk = given if isinstance(given, Chunk) else Chunk(self._end, np.asarray(given))
        samples, gap = chunk.samples, chunk.start - self._end
        antennas = samples.shape[1] if samples.ndim == 2 else 1
        if not 1 <= antennas <= MAX_ANTENNAS or samples.dtype.kind not in "cfiu":
            raise InputError(
                f"samples are numbers, as [sample] or as [sample, antenna] with up to "
                f"{MAX_ANTENNAS} antennas, not {samples.dtype} {samples.shape}"
            )
        if self._first_antenna_only:
            samples, antennas = first_antennas(samples, 1), 1
        if not 0 <= gap <= self._longest_fill or (self._front and self._front.antennas != antennas):
            yield from self._finish()
        elif gap:  # blanks, across which the code may still decode
            self._front = self._front or FrontEnd(self._settings, self._layout, self._end, antennas)
            if output := self._front.feed(silence(gap, antennas) + complex(np.nan, np.nan)):
                yield output
        while len(samples):
            self._piece = size = min(self._piece * 5 // 4, _LARGEST_PIECE)
            if not self._front:
                self._front, wanted = (
                    FrontEnd(self._settings, self._layout, chunk.start, antennas),
                    0,
                )
            if output := self._front.feed(samples[:size], wanted):
                yield output
            samples = samples[size:]
        self._end = chunk.end

    def _finish(self) -> Iterator[Filtered]:
        front, self._front = self._front, None
        if output := front and front.finish(self._loops[0].tail):
            yield output
        self._loops[0].wanted = 0

    def _decode(self, output: Filtered, pool: Executor | None = None) -> Runs:
        if len(self._loops) == 1:
            return self._loops[0].feed(output, self.shed_load, pool)
        return self._choose([loop.feed(output, self.shed_load) for loop in self._loops])

    def _choose(self, results: list[Runs]) -> Runs:
        """Keeps, for good, the loop that gives the first good block."""
        found = [list(chain.from_iterable(runs)) for runs in results]
        firsts = [next((b.sample for b in bursts if b.ok), math.inf) for bursts in found]
        first = min(firsts)
        winner = firsts.index(first)
        if first < math.inf:
            self._loops = [self._loops[winner]]
        earlier = [burst for burst in found[0] if burst.sample < first]
        return [earlier, [burst for burst in found[winner] if burst.sample >= first]]


class SlottedReceiver(Receiver):
    """For a station: after good bursts in successive frames, it does not search its own slot."""

    _SLOTTED = True
