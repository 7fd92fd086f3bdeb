"""The one loop over the front end's output: it buffers, forms batches and keeps them in order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..proto.ladder import formats
from ..proto.settings import Settings
from ..proto.stream import Station
from .attempts import attempts, ladder_attempts
from .burst import Bursts
from .cascade import Cascade, Outcome
from .frontend.chain import Filtered
from .layout import Layout, ladder_layout
from .report import report
from .stages import Windows
from .sync.carriers import SAME_CARRIER, CarrierMemory
from .sync.detector import NONE_HIDDEN, Detections, Detector, Search
from .sync.header import CERTAIN, GHOST_SAMPLES, find_header, is_strong
from .sync.preamble_fit import fit

_LARGEST_BATCH = 64
_STREAK = 8  # of air interface 1, after which a header is sought only if the first attempt fails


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
        self._cascade = Cascade(attempts(settings, layout, stations, memory, own), memory)
        ladder = ladder_attempts(settings, stations, memory, own)
        self._ladder = Cascade(ladder, memory) if ladder else None
        self._expects_header = bool(ladder) and settings.profile == "auto"
        self.detector = Detector(layout, stations, memory, slotted, lenient=self._expects_header)
        # The silence that ends a stream must outlast any false header, or later bursts are lost.
        longest = max(form.burst_symbols for form in formats(downlink=True))
        self.tail = self.detector.tail + 2 * longest * self._expects_header
        self._held = Filtered(-1, np.zeros((1, 0), np.complex64))
        self._search, self._hidden = Search(0), NONE_HIDDEN
        self._burst_end = 0  # of the last burst whose header was read
        self.wanted = 0  # the output that it must have before it can go on
        self._streak = 0  # good bursts in a row
        self._found: list[Bursts] = []

    def feed(self, output: Filtered, shed_load: bool) -> list[Bursts]:
        """Output that does not follow on from the last begins a new stream."""
        before, self._cascade.shed_load = self.detector.before, shed_load
        start, held, erased, tones = self._held
        follows = start + held.shape[1] == output.start and len(held) == len(output.samples)
        if not (follows and held.size):
            # A burst may begin at the very first sample, or a little before it.
            start, erased, tones = (output.start - 2 * before) & -2, (), ()
            held = np.zeros((len(output.samples), output.start - start), np.complex64)
            self._search, self._burst_end = Search(before + output.start % 2), start
        samples = output.samples.conj() if self.swapped else output.samples
        stream = np.concatenate([held, samples], axis=1)
        if erased or output.erased:
            erased = [*(run for run in erased if run.end > start), *output.erased]
        if tones or output.tones:
            sign, tones = -1 if self.swapped else 1, [tone for tone in tones if tone.end > start]
            tones += [tone._replace(frequency=sign * tone.frequency) for tone in output.tones]
        self._held = Filtered(start, stream, erased, tones)
        self._hidden = self.detector.hidden(erased, start) if erased else NONE_HIDDEN
        while self._needs() <= stream.shape[1]:
            # A failure wastes the rest of its batch, so batches grow only as bursts decode.
            limit = 1 if self._expects_header else min(1 + self._streak // 4, _LARGEST_BATCH)
            found, self._search = self.detector.detect(stream, self._search, limit, self._hidden)
            if found and not (self._expects_header and self._decode_by_header(found, 0)):
                self._decode(found)
        used = max(min(self._search.cursor, stream.shape[1]) - before - GHOST_SAMPLES, 0) & -2
        self._held = Filtered(start + used, stream[:, used:], erased, tones)
        self._search = self._search.shifted(-used)
        self.wanted = start + used + self._needs()
        bursts, self._found = self._found, []
        return bursts

    def _needs(self) -> int:
        return max(self.detector.needs(self._search), self._burst_end - self._held.start)

    def _decode(self, detections: Detections) -> None:
        windows, rough = detections.windows, detections.rough
        carriers, headers_read = self._memory.carriers.copy(), self._expects_header
        batch, done = self._cascade.decode_batch(windows, rough), 0
        for index in batch.incomplete:
            if done < index:
                self._accept(windows[done:index], batch[done:index])
            # Amid good bursts of air interface 1, a header is the last thing to look for.
            is_unlikely = not headers_read and self._streak >= _STREAK
            if not (headers_read or is_unlikely) and self._decode_by_header(detections, index):
                return
            one, done = slice(index, index + 1), index + 1
            outcome = self._cascade.retry(windows[one], rough[one], batch[one])
            failed = not (outcome and outcome.decoded.any())
            if failed and is_unlikely and self._decode_by_header(detections, index):
                self._streak = 0
                return
            if outcome:
                self._accept(windows[one], outcome)
            if failed:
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

    def _decode_by_header(self, detections: Detections, index: int) -> bool:
        """Whether that has dealt with the burst. If not, it may be of air interface 1."""
        if not self._ladder:
            return False
        window, rough = detections.windows[index : index + 1], detections.rough[index : index + 1]
        peak, expected = int(window.peaks[0]), self._expects_header
        if header := find_header(window, rough, self._memory, expected):
            layout = ladder_layout(self._settings.rolloff, header.form)
            whole = self.detector.widened(header.window, layout, header.carriers)
            if (end := int(whole.starts[0]) + whole.length) > whole.stream.shape[1]:
                self._search = Search(peak, int(detections.hypotheses[index]))
                self._burst_end = self._held.start + end
                return True
            self._ladder.shed_load = self._cascade.shed_load
            fitted = fit(whole, header.carriers, tune=False).channel
            outcome = self._ladder.retry(whole, fitted, self._ladder.decode_batch(whole, fitted))
            if outcome and (outcome.decoded.any() or header.evidence > CERTAIN):
                self._accept(whole, outcome)
                # Nodes on the lowest rung may be far apart, so the other's burst may lie inside.
                inside = not (header.form.rung or header.form.downlink or outcome.decoded.all())
                self._search, self._streak = self.detector.after(whole, inside), 0
                self._expects_header = expected or bool(outcome.decoded.any())
                return True
        if is_false_alarm := expected and not is_strong(rough):
            self._search = self.detector.after_failure(peak, self._hidden)
        return is_false_alarm

    def _accept(self, windows: Windows, outcome: Outcome) -> None:
        self._memory.learn(outcome.channel.carrier, outcome.decoded)
        self._found.append(report(windows, outcome, self._held, self._settings))
        self._streak += len(windows)
        self._expects_header &= self._streak < _STREAK
