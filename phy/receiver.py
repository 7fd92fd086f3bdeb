"""The streaming receiver: samples in, bursts out. It is told nothing about the channel."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..proto.settings import Settings
from ..proto.stream import NODES, Chunk, Samples, Station
from .burst import Arrival, Burst
from .cascade import Outcome
from .demodulator import Demodulator
from .detector import Detection, Detector
from .equaliser import trellis_memory
from .frontend import FrontEnd
from .layout import Layout
from .tracking import MAX_SKEW
from .trellis import check_size
from .window import Window

if TYPE_CHECKING:
    from .paper.demodulator import PaperDemodulator

Link = Literal["uplink", "downlink"]

_LARGEST_PIECE = 1 << 16  # samples filtered at once, which bounds the memory
_OVERLAP_SYMBOLS = 12  # the next burst may start this long before the last one's end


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
        self._lanes = [_Lane(settings, layout, stations, swapped) for swapped in choices]
        self._longest_fill = round(layout.burst_symbols * settings.samples_per_symbol)
        self._end = 0
        self.thorough = True

    @property
    def iq_swapped(self) -> bool | None:
        """Whether I and Q arrive swapped. None until a good block has shown it."""
        return self._lanes[0].swapped if len(self._lanes) == 1 else None

    def feed(self, samples: Chunk | Samples) -> list[Burst]:
        """The bursts that these samples complete. A bare array follows on from the last."""
        chunk = samples if isinstance(samples, Chunk) else Chunk(self._end, samples)
        gap, bursts = chunk.start - self._end, []
        if not 0 <= gap <= self._longest_fill:
            bursts += self.flush()
        elif gap:  # blanks, across which the code may still decode
            bursts += self._feed(self._end, np.full(gap, np.nan, np.complex64))
        for low in range(0, len(chunk.samples), _LARGEST_PIECE):
            bursts += self._feed(chunk.start + low, chunk.samples[low : low + _LARGEST_PIECE])
        self._end = chunk.end
        return bursts

    def flush(self) -> list[Burst]:
        """The bursts still held, as if silence followed. Call it at the stream's end."""
        return self._choose([lane.flush(self.thorough) for lane in self._lanes])

    def _feed(self, start: int, samples: Samples) -> list[Burst]:
        return self._choose([lane.feed(start, samples, self.thorough) for lane in self._lanes])

    def _choose(self, results: list[list[Burst]]) -> list[Burst]:
        """Keeps, for good, the lane that gives the first good block."""
        firsts = [next((b.sample for b in bursts if b.ok), math.inf) for bursts in results]
        if len(results) == 1 or min(firsts) == math.inf:
            return results[0]
        winner = firsts.index(min(firsts))
        self._lanes = [self._lanes[winner]]
        earlier = [burst for burst in results[0] if burst.sample < firsts[winner]]
        return earlier + [burst for burst in results[winner] if burst.sample >= firsts[winner]]


class _Lane:
    """The receiver for one order of I and Q."""

    def __init__(
        self, settings: Settings, layout: Layout, stations: tuple[Station, ...], swapped: bool
    ) -> None:
        self.swapped = swapped
        self._settings = settings
        self._burst_symbols = layout.burst_symbols
        self._detector = Detector(layout, stations)
        self._demodulator = _demodulator(layout, settings, stations)
        self._before = 2 * self._demodulator.margin
        longest = math.ceil(layout.burst_symbols * (1 + MAX_SKEW))
        self._after = 2 * (longest + self._demodulator.margin)
        self._front: FrontEnd | None = None
        self._cursor = 0
        self._pending: Detection | None = None

    def feed(self, start: int, samples: Samples, thorough: bool) -> list[Burst]:
        if self._front is None:
            self._front = FrontEnd(self._settings, start)
            self._cursor = self._front.start - self._before
        self._front.feed(samples.conj() if self.swapped else samples)
        return self._advance(self._front, thorough, finished=False)

    def flush(self, thorough: bool) -> list[Burst]:
        front, self._front = self._front, None
        if front is None:
            return []
        front.finish()
        return self._advance(front, thorough, finished=True)

    def _advance(self, front: FrontEnd, thorough: bool, finished: bool) -> list[Burst]:
        bursts = []
        while True:
            if self._pending is None:
                high = self._cursor + self._detector.span
                if (self._cursor if finished else high) > front.end:
                    break
                found = self._detector.scan(front.window(self._cursor, high))
                if isinstance(found, int):
                    self._cursor = found
                    continue
                self._pending, self._cursor = found, found.index
            if not finished and self._cursor + self._after > front.end:
                break
            if burst := self._demodulate(front, self._pending, thorough):
                bursts.append(burst)
            self._pending = None
        front.forget_before(self._cursor - self._before - 1)
        return bursts

    def _demodulate(self, front: FrontEnd, found: Detection, thorough: bool) -> Burst | None:
        low = (found.index - self._before) // 2 * 2  # even, so that whole symbols stay whole
        window = front.window(low, found.index + self._after)
        time = (found.index - low) / 2
        outcome = self._demodulator.demodulate(window, time, found.frequency, thorough)
        # A burst that failed may have been cut short, with another inside it.
        decoded = outcome is not None and outcome.block is not None
        skip = 2 * (self._burst_symbols - _OVERLAP_SYMBOLS) if decoded else self._detector.clearance
        self._cursor = found.index + skip
        return report(outcome, window, self._settings) if outcome else None


def _demodulator(
    layout: Layout, settings: Settings, stations: tuple[Station, ...]
) -> "Demodulator | PaperDemodulator":
    if not settings.solution or len(stations) == 1:
        return Demodulator(layout, settings, stations)
    from .paper.demodulator import PaperDemodulator  # only now, as it loads SciPy

    return PaperDemodulator(layout, settings, stations)


def report(outcome: Outcome, window: Window, settings: Settings) -> Burst:
    """The outcome in the stream's own units."""
    channel = outcome.channel
    arrivals: dict[Station, Arrival] = {
        station: Arrival(
            sample=(window.start / 2 + path.time) * settings.samples_per_symbol,
            gain=path.gain * window.scale,
            esn0_db=10 * math.log10(abs(path.gain) ** 2 / channel.noise),
            carrier_hz=path.frequency * settings.symbol_rate_hz,
        )
        for station, path in channel.paths.items()
    }
    tau = channel.paths["A"].time - channel.paths["B"].time if len(arrivals) == 2 else None
    return Burst(arrivals, tau, outcome.block, outcome.llr)
