"""Detection: a correlator's peak counts as a burst once a fit of the preambles bears it out."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...dsp.arrays import Integers, Reals
from ...dsp.jit import kernel
from ...proto.slots import Slots
from ...proto.stream import Samples, Station
from ..layout import Layout
from ..stages import ChannelEstimate, Windows
from .carriers import CarrierMemory
from .correlator import NOTHING, Correlators, correlators, next_peak, score_for
from .preamble_fit import Templates, fit_preambles, templates

MAX_SKEW = 2e-4  # between two clocks
NEVER = -(1 << 60)

# The evidence that makes a detection, in nats, for one station and for two.
_AT_REMEMBERED_CARRIERS = (14.0, 20.0)  # noise gives it a few times a second
_AT_BEST_CARRIER = (19.0, 25.0)  # about as often
# The search resumes this long before a decoded burst's end. Much longer, and its last symbols
# followed by silence would often pass for a preamble.
_OVERLAP_SYMBOLS = 3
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


class Detector:
    """With `slotted`, it skips a station's own slot after good bursts in successive frames."""

    def __init__(
        self, layout: Layout, stations: tuple[Station, ...], memory: CarrierMemory, slotted: bool
    ) -> None:
        self._layout, self._stations, self._memory = layout, stations, memory
        self._bank, self._templates = correlators(layout, stations), templates(layout, stations)
        rarities = np.array([_AT_REMEMBERED_CARRIERS, _AT_BEST_CARRIER])
        self._scores = np.vectorize(score_for)(rarities, layout.preamble_symbols)
        margin = self._templates.margin
        self.before = 2 * margin + 2  # samples that must lie on each side of a peak
        self._after = 2 * (math.ceil(layout.burst_symbols * (1 + MAX_SKEW)) + margin)
        self._skip = 2 * (layout.burst_symbols - _OVERLAP_SYMBOLS)
        self._frame = 2 * Slots(layout.burst_symbols, 2).frame_symbols if slotted else 0
        self.tail = self._after + self._bank.span  # the silence that completes any burst

    def needs(self, search: Search) -> int:
        """How long the stream must be for the search to go on."""
        return search.cursor + (self._bank.span if search.hypothesis == NOTHING else self._after)

    def after_failure(self, peak: int) -> Search:
        """A burst that failed may have been cut short, with another inside it."""
        return Search(peak + self._bank.clearance)

    def detect(
        self, stream: Samples, search: Search, limit: int
    ) -> tuple[Detections | None, Search]:
        """Up to `limit` bursts in `stream`, which is [antenna, sample] and starts on a symbol."""
        found, (starts, peaks, coarse, searches), estimate = _detect(
            stream[0], *search, limit, self._memory.carriers, self._bank, self._templates,
            self._scores, self._after, self._skip, self._frame,
        )  # fmt: skip
        if not len(peaks):
            return None, Search(*found)
        length = self.before + self._after - 1
        windows = Windows(self._layout, self._stations, stream, starts, length, peaks, coarse)
        return Detections(windows, ChannelEstimate(*estimate), searches), Search(*found)


@kernel
def _detect(
    stream: Samples,
    cursor: int,
    hypothesis: int,
    previous: int,
    limit: int,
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
    time, carrier = np.empty((limit, stations)), np.empty((limit, stations))
    taps = np.empty((limit, stations, 1, 1), np.complex128)
    coarse, noise = np.empty(limit), np.empty((limit, 1))
    while n < limit:
        if hypothesis == NOTHING:
            cursor, hypothesis = next_peak(stream, cursor, bank)
        if hypothesis == NOTHING or cursor + after > len(stream):
            break
        peaks[n], coarse[n], hypothesis = cursor, bank.frequencies[hypothesis], NOTHING
        for tune in range(2):
            for station in range(stations):
                carrier[n, station] = coarse[n] if tune else remembered[station]
            times, gains, noise[n, 0], score = fit_preambles(
                stream, cursor, carrier[n], tune > 0, templates
            )
            heard = 2 if stations == 2 and gains[0] and gains[1] else 1
            if score > scores[tune, heard - 1]:
                starts[n] = (cursor - 2 * templates.margin - 1) & -2  # whole symbols stay whole
                for station in range(stations):
                    time[n, station] = times[station] - starts[n] / 2
                    taps[n, station, 0, 0] = gains[station]
                full = heard == stations and frame > 0
                # When everyone keeps to the slots, nothing will come before the next.
                slotted = full and abs(cursor - previous - frame) < _SLOT_SLACK
                previous = cursor if full else NEVER
                cursor += frame - _SLOT_SLACK if slotted else skip
                searches[n, 0], searches[n, 1], searches[n, 2] = cursor, NOTHING, previous
                n += 1
                break
        else:
            cursor += bank.clearance  # a false alarm
    estimate = time[:n], taps[:n], carrier[:n], np.zeros((n, stations)), noise[:n]
    places = starts[:n], peaks[:n], coarse[:n], searches[:n]
    return (cursor, hypothesis, previous), places, estimate
