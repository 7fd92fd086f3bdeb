"""Detection: a correlator's peak counts as a burst once a fit of the preambles bears it out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...dsp.arrays import Integers, Reals
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES
from ...proto.slots import Slots
from ...proto.stream import Samples, Station
from ..frontend.clicks import Erasure
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from .carriers import CarrierMemory
from .correlator import NOTHING, Correlators, correlators, next_peak, score_for
from .echoes import all_paths
from .preamble_fit import Templates, fit_preambles, templates

MAX_SKEW = 2e-4  # between two clocks
NEVER = -(1 << 60)
NONE_HIDDEN = np.zeros(0, np.int64)
_UNSEEN = NOTHING - 1  # in place of a hypothesis, for a preamble under a click

# The evidence that makes a detection, in nats, for one station and for two.
_AT_REMEMBERED_CARRIERS = (14.0, 20.0)  # noise gives it a few times a second
_AT_BEST_CARRIER = (19.0, 25.0)  # about as often
_LEEWAY = (2.0, 4.0)  # off the trigger, and off those
_OVER_ALL_PATHS = 16.0  # see `echoes`; more rarely
# The search resumes this long before a decoded burst's end. Much longer, and its last symbols
# followed by silence would often pass for a preamble.
_OVERLAP_SYMBOLS = 3
_SEARCH_SYMBOLS = 12
_SLOT_SLACK = 64  # samples, for the correlator's jitter and for timing advance


class Search(NamedTuple):
    """How far detection has come, in samples of the stream."""

    cursor: int
    hypothesis: int = NOTHING  # of a peak at the cursor, while it waits for the rest of its burst
    previous: int = NEVER  # where the last good burst was, if every station had a part in it

    def shifted(self, samples: int) -> "Search":
        return Search(self.cursor + samples, self.hypothesis, self.previous + samples)


@dataclass(frozen=True, slots=True)
class Detections:
    """A batch. Each burst was sought from the end of the one before, as if that had decoded."""

    windows: Windows
    rough: ChannelEstimate
    searches: Integers  # [burst]: the `Search` that follows, if it decodes
    hypotheses: Integers  # with its peak, the `Search` that finds it again


class Detector:
    """With `slotted`, it skips a station's own slot after good bursts in successive frames."""

    def __init__(
        self,
        layout: Layout,
        stations: tuple[Station, ...],
        memory: CarrierMemory,
        slotted: bool,
    ) -> None:
        self._layout, self._stations, self._memory = layout, stations, memory
        self._templates, self._bank = templates(layout, stations), correlators(layout, stations)
        self._banks = self._bank, correlators(layout, stations, _LEEWAY[0])
        rarities = np.array([_AT_REMEMBERED_CARRIERS, _AT_BEST_CARRIER])
        rarities = np.array([rarities, rarities - _LEEWAY[1]])
        self._scores = tuple(np.vectorize(score_for)(rarities, layout.preamble_symbols))
        margin = self._templates.margin
        self.before = 2 * margin + 2  # samples that must lie on each side of a peak
        # The end needs no room for the preamble's search, but the fast path reads whole vectors.
        margin += -layout.code.n % FLOAT_LANES - _SEARCH_SYMBOLS
        self._after = 2 * (math.ceil(layout.burst_symbols * (1 + MAX_SKEW)) + margin)
        self._skip = 2 * (layout.burst_symbols - _OVERLAP_SYMBOLS)
        self._frame = 2 * Slots(layout.burst_symbols, 2).frame_symbols if slotted else 0
        self.tail = self._after + self._bank.span  # the silence that completes any burst

    def needs(self, search: Search) -> int:
        """How long the stream must be for the search to go on."""
        return search.cursor + (self._bank.span if search.hypothesis == NOTHING else self._after)

    def widened(self, window: Windows, layout: Layout, carriers: Reals) -> Windows:
        """One burst's window, once its header has shown its `layout` and its carrier."""
        length = 2 * (math.ceil(layout.burst_symbols * (1 + MAX_SKEW)) + self._templates.margin)
        return replace(window, layout=layout, length=self.before + length, carriers=carriers[:1])

    def after(self, window: Windows, inside: bool) -> Search:
        """After one burst, or only after its preamble."""
        symbols = window.layout.preamble_symbols if inside else window.layout.burst_symbols
        return Search(int(window.peaks[0]) + 2 * (symbols - _OVERLAP_SYMBOLS))

    def hidden(self, erased: Sequence[Erasure], start: int) -> Integers:
        """Roughly where a preamble would be that a click has left too little of to be found."""
        length = self._layout.preamble_symbols
        runs = [run for run in erased if run.onset and run.end - run.start > length]
        middles = [(run.start + run.end) // 2 - length - start for run in runs]
        return np.array(middles) if middles else NONE_HIDDEN

    def after_failure(self, peak: int, hidden: Integers) -> Search:
        """A burst that failed may have been cut short, with another inside it."""
        return Search(peak + (1 if peak in hidden.tolist() else self._bank.clearance))

    def detect(
        self,
        stream: Samples,
        search: Search,
        limit: int,
        hidden: Integers = NONE_HIDDEN,
        lenient: bool = False,
    ) -> tuple[Detections | None, Search]:
        """Up to `limit` bursts in `stream`, which is [antenna, sample] and starts on a symbol.

        With `lenient` it finds weaker preambles, and leaves false alarms for a header to rule out.
        """
        found, (starts, peaks, coarse, searches, hypotheses), estimate = _detect(
            stream, *search, limit, hidden, self._memory.carriers, self._banks[lenient],
            self._templates, self._scores[lenient], self._after, self._skip, self._frame,
        )  # fmt: skip
        if not len(peaks):
            return None, Search(*found)
        length = self.before + self._after - 1
        windows = Windows(self._layout, self._stations, stream, starts, length, peaks, coarse)
        return Detections(windows, ChannelEstimate(*estimate), searches, hypotheses), Search(*found)


@kernel
def _detect(
    stream: Samples,
    cursor: int,
    hypothesis: int,
    previous: int,
    limit: int,
    hidden: Integers,
    remembered: Reals,
    bank: Correlators,
    templates: Templates,
    scores: Reals,
    after: int,
    skip: int,
    frame: int,
) -> tuple[tuple[int, int, int], tuple[Any, ...], tuple[Any, ...]]:
    n, stations, starts = 0, len(remembered), np.empty(limit, np.int64)
    peaks, searches = np.empty(limit, np.int64), np.empty((limit, 3), np.int64)
    hypotheses = np.empty(limit, np.int64)
    time, carrier = np.empty((limit, stations)), np.empty((limit, stations))
    taps = np.empty((limit, stations, len(stream), 1), np.complex128)
    coarse, noise = np.empty(limit), np.empty((limit, len(stream)))
    while n < limit:
        if hypothesis == NOTHING:
            peak, hypothesis = next_peak(stream, cursor, bank)
            cursor, hypothesis = _unless_hidden(cursor, peak, hypothesis, hidden, bank.clearance)
        if hypothesis == NOTHING or cursor + after > stream.shape[1]:
            break
        unseen, peaks[n], hypotheses[n] = hypothesis == _UNSEEN, cursor, hypothesis
        coarse[n], hypothesis = bank.frequencies[max(hypothesis, 0)], NOTHING
        starts[n] = (cursor - 2 * templates.margin - 1) & -2  # whole symbols stay whole
        for tune in range(2):
            for station in range(stations):
                carrier[n, station] = coarse[n] if tune else remembered[station]
                for antenna in range(len(stream)):
                    taps[n, station, antenna, 0] = 0
            least = 0.0 if unseen or len(stream) > 1 else scores[tune, 0]
            score, _ = fit_preambles(
                stream, starts[n], cursor, tune > 0, False, least, templates,
                n, time, taps, carrier, noise,
            )  # fmt: skip
            heard = 0
            for station in range(stations):
                for antenna in range(len(stream)):
                    heard += taps[n, station, antenna, 0] != 0
            if heard and (
                unseen
                or score > scores[tune, heard - 1]
                or all_paths(stream, cursor, carrier[n], templates.preambles) > _OVER_ALL_PATHS
            ):
                full = heard == stations and frame > 0
                # When everyone keeps to the slots, nothing will come before the next.
                slotted = full and abs(cursor - previous - frame) < _SLOT_SLACK
                previous = cursor if full else NEVER
                cursor += frame - _SLOT_SLACK if slotted else skip - unseen * _SLOT_SLACK
                searches[n, 0], searches[n, 1], searches[n, 2] = cursor, NOTHING, previous
                n += 1
                break
        else:
            cursor += bank.clearance  # a false alarm
    estimate = time[:n], taps[:n], carrier[:n], np.zeros((n, stations)), noise[:n]
    places = starts[:n], peaks[:n], coarse[:n], searches[:n], hypotheses[:n]
    return (cursor, hypothesis, previous), places, estimate


@inner
def _unless_hidden(
    cursor: int, peak: int, hypothesis: int, hidden: Integers, clearance: int
) -> tuple[int, int]:
    """The first preamble from `cursor` on. A peak just before a hidden one is only a part of it."""
    for guess in hidden:
        if cursor <= guess < peak + (0 if hypothesis == NOTHING else clearance // 2):
            return guess, _UNSEEN
    return peak, hypothesis
