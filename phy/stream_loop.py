"""The one loop over the front end's output: it buffers, forms batches and keeps them in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..proto.settings import Settings
from ..proto.stream import Station
from .attempts import attempts
from .burst import Bursts
from .cascade import Cascade, Outcome
from .frontend.chain import Filtered
from .layout import Layout
from .report import report
from .stages import Windows
from .sync.carriers import SAME_CARRIER, CarrierMemory
from .sync.detector import NONE_HIDDEN, Detections, Detector, Search

_LARGEST_BATCH = 64


class StreamLoop:
    """For one order of I and Q. `own` holds the user's stages, by kind."""

    def __init__(
        self,
        settings: Settings,
        stations: tuple[Station, ...],
        own: Mapping[str, Any],
        swapped: bool,
        slotted: bool,
    ) -> None:
        layout, self._settings, self.swapped = Layout(settings), settings, swapped
        self._memory = memory = CarrierMemory(len(stations))
        self.detector = Detector(layout, stations, memory, slotted)
        self._cascade = Cascade(attempts(settings, layout, stations, memory, own), memory)
        self._held = Filtered(-1, np.zeros((1, 0), np.complex64))
        self._search, self._hidden = Search(0), NONE_HIDDEN
        self.wanted = 0  # the output that it must have before it can go on
        self._streak = 0  # good bursts in a row
        self._found: list[Bursts] = []

    def feed(self, output: Filtered, shed_load: bool) -> list[Bursts]:
        """Output that does not follow on from the last begins a new stream."""
        before, self._cascade.shed_load = self.detector.before, shed_load
        start, held, erased, tones = self._held
        if (start + held.shape[1], len(held)) != (
            output.start,
            len(output.samples),
        ) or not held.size:
            # A burst may begin at the very first sample, or a little before it.
            start, erased, tones = (output.start - 2 * before) & -2, (), ()
            held = np.zeros((len(output.samples), output.start - start), np.complex64)
            self._search = Search(before + output.start % 2)
        samples = output.samples.conj() if self.swapped else output.samples
        stream = np.concatenate([held, samples], axis=1)
        if erased or output.erased:
            erased = [*(run for run in erased if run.end > start), *output.erased]
        if tones or output.tones:
            sign, tones = -1 if self.swapped else 1, [tone for tone in tones if tone.end > start]
            tones += [tone._replace(frequency=sign * tone.frequency) for tone in output.tones]
        self._held = Filtered(start, stream, erased, tones)
        self._hidden = self.detector.hidden(erased, start) if erased else NONE_HIDDEN
        while self.detector.needs(self._search) <= stream.shape[1]:
            # A failure wastes the rest of its batch, so batches grow only as bursts decode.
            limit = min(1 + self._streak // 4, _LARGEST_BATCH)
            detections, self._search = self.detector.detect(
                stream, self._search, limit, self._hidden
            )
            if detections:
                self._decode(detections)
        used = max(min(self._search.cursor, stream.shape[1]) - before, 0) & -2
        self._held = Filtered(start + used, stream[:, used:], erased, tones)
        self._search = self._search.shifted(-used)
        self.wanted = start + used + self.detector.needs(self._search)
        found, self._found = self._found, []
        return found

    def _decode(self, detections: Detections) -> None:
        windows, rough = detections.windows, detections.rough
        carriers = self._memory.carriers.copy()
        batch, done = self._cascade.decode_batch(windows, rough), 0
        for index in batch.incomplete:
            if done < index:
                self._accept(windows[done:index], batch[done:index])
            one, done = slice(index, index + 1), index + 1
            outcome = self._cascade.retry(windows[one], rough[one], batch[one])
            if outcome:
                self._accept(windows[one], outcome)
            if not (outcome and outcome.decoded.any()):
                self._search = self.detector.after_failure(int(windows.peaks[index]), self._hidden)
                self._streak = 0 if outcome else self._streak // 2
                return
            if np.abs(self._memory.carriers - carriers).max() > SAME_CARRIER:
                self._search = Search(*detections.searches[index].tolist())  # to fit the rest anew
                return
        if not done:
            self._accept(windows, batch)
        elif done < len(windows):
            self._accept(windows[done:], batch[done:])

    def _accept(self, windows: Windows, outcome: Outcome) -> None:
        self._memory.learn(outcome.channel.carrier, outcome.decoded)
        self._found.append(report(windows, outcome, self._held, self._settings))
        self._streak += len(windows)
