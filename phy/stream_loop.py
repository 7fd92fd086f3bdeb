"""Walks along the front end's output, from detection to detection, for one order of I and Q."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import Chunk, Station
from .burst import Arrival, Burst
from .burst_window import Window
from .cascade import Outcome
from .demodulator import Demodulator
from .estimation.tracking import MAX_SKEW
from .express import Express
from .layout import Layout
from .scout import NO_SEARCHES, Scout, Searches
from .sync.correlator import NOTHING, correlators, detect

if TYPE_CHECKING:
    from .paper.demodulator import PaperDemodulator

# The search resumes this long before a decoded burst's end. Much longer, and its last symbols
# followed by silence would often pass for a preamble.
_OVERLAP_SYMBOLS = 3

Runs = list[Iterable[Burst]]  # in order; a run may build its bursts only when it is read


class Listener:
    def __init__(
        self,
        settings: Settings,
        layout: Layout,
        stations: tuple[Station, ...],
        swapped: bool,
        slotted: bool,
    ) -> None:
        self.swapped = swapped
        self._settings = settings
        self._bank = correlators(layout, stations)
        self._demodulator = demodulator = _demodulator(layout, settings, stations)
        self._before = 2 * demodulator.margin + 2
        self._after = 2 * (math.ceil(layout.burst_symbols * (1 + MAX_SKEW)) + demodulator.margin)
        self._skip = 2 * (layout.burst_symbols - _OVERLAP_SYMBOLS)
        self._express = None
        if isinstance(demodulator, Demodulator) and Express.suits(layout, settings, stations):
            frame = 2 * Slots(layout.burst_symbols, 2).frame_symbols if slotted else 0
            self._express = Express(
                layout, settings, stations, demodulator.carriers, self._after, self._skip, frame
            )
        self._scout = Scout(self._bank, self._skip)
        self.tail = self._after + self._bank.span  # the silence that completes any burst
        self._held: Chunk | None = None
        self._cursor = 0  # on the front end's count
        self._hypothesis = NOTHING  # of the detection at the cursor, while it waits for samples

    def scout(self, output: Chunk) -> Searches:
        """Work on `output` that another thread can do before `feed`."""
        if not self._express:
            return NO_SEARCHES
        return self._scout.search(output.samples.conj() if self.swapped else output.samples)

    def feed(self, output: Chunk, thorough: bool, searches: Searches) -> Runs:
        """Output that does not follow on from the last begins a new stream."""
        held, samples = self._held, output.samples
        if held is None or held.end != output.start:
            # A burst may begin at the very first sample, or a little before it.
            held = Chunk(output.start - 2 * self._before, np.zeros(2 * self._before, np.complex64))
            self._cursor, self._hypothesis = held.start + self._before, NOTHING
        joined = np.concatenate([held.samples, samples.conj() if self.swapped else samples])
        runs = self._advance(Chunk(held.start, joined), thorough, searches)
        used = min(max(self._cursor - self._before - held.start, 0), len(joined))
        self._held = Chunk(held.start + used, joined[used:])
        return runs

    def _advance(self, held: Chunk, thorough: bool, searches: Searches) -> Runs:
        runs: Runs = []
        end = held.end
        while self._cursor + self._needed() <= end:
            cursor, hypothesis = self._cursor - held.start, self._hypothesis
            if self._express:
                cursor, hypothesis, easy = self._express.run(
                    held, cursor, hypothesis, self._bank, searches
                )
                runs.append(easy)
            elif hypothesis == NOTHING:
                cursor, hypothesis = detect(held.samples, cursor, self._bank)
            self._cursor, self._hypothesis = held.start + cursor, hypothesis
            if hypothesis != NOTHING and self._cursor + self._after <= end:
                runs.append(self._demodulate(held, thorough))
        return runs

    def _needed(self) -> int:
        """How far past the cursor the next step looks."""
        return self._bank.span if self._hypothesis == NOTHING else self._after

    def _demodulate(self, held: Chunk, thorough: bool) -> list[Burst]:
        index, frequency = self._cursor, float(self._bank.frequencies[self._hypothesis])
        low = (index - self._before + 1) // 2 * 2  # even, so that whole symbols stay whole
        window = Window.cut(held, low, index + self._after)
        outcome = self._demodulator.demodulate(window, (index - low) / 2, frequency, thorough)
        # A burst that failed may have been cut short, with another inside it.
        self._cursor += self._skip if outcome and outcome.block else self._bank.clearance
        self._hypothesis = NOTHING
        return [report(outcome, window, self._settings)] if outcome else []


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
            esn0_db=10 * math.log10(max(abs(path.gain) ** 2 / channel.noise, 1e-10)),
            carrier_hz=path.frequency * settings.symbol_rate_hz,
        )
        for station, path in channel.paths.items()
    }
    tau = channel.paths["A"].time - channel.paths["B"].time if len(arrivals) == 2 else None
    return Burst(arrivals, tau, outcome.block, outcome.llr)
