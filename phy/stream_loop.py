"""The one loop over the front end's output: it buffers, forms batches and keeps them in order."""

from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np

from ..dsp.threads import in_order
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
from .sync.detector import NEVER, NONE_HIDDEN, Detections, Detector, Search
from .sync.header import CERTAIN, GHOST_SAMPLES, find_header, is_strong

_LARGEST_BATCH = 64
_STREAK = 8  # good bursts of air interface 1, after which a header is the last thing to look for
# The lenient detector is four times as slow on noise. It rests for a frame after such a burst.
_STRONG_RUNG, _STRONG_SAMPLES = 5, 45_000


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
        self._expects_header = self._is_auto = bool(ladder) and settings.profile == "auto"
        self._strong_until = NEVER  # the sample up to which no weak preamble is expected
        self.detector = Detector(layout, stations, memory, slotted)
        # The silence that ends a stream must outlast any false header, or later bursts are lost.
        longest = max(form.burst_symbols for form in formats(downlink=True))
        self.tail = self.detector.tail + 2 * longest * self._expects_header
        self._held = Filtered(-1, np.zeros((1, 0), np.complex64))
        self._search, self._hidden = Search(0), NONE_HIDDEN
        self._burst_end = 0  # of the last burst whose header was read
        self.wanted = 0  # the output that it must have before it can go on
        self._streak = 0  # good bursts in a row
        self._found: list[Bursts] = []
        self._outcomes: list[tuple[Windows, Outcome, bool]] = []  # and whether it was retried

    def feed(self, output: Filtered, shed_load: bool, pool: Executor | None = None) -> list[Bursts]:
        """Output that does not follow on from the last begins a new stream.

        A `pool` shares out each batch's hard bursts, which changes no result.
        """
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
            lenient = self._is_auto and start + self._search.cursor > self._strong_until
            found, self._search = self.detector.detect(
                stream, self._search, limit, self._hidden, lenient
            )
            if found and not (self._expects_header and self._decode_by_header(found, 0)):
                self._decode(found, pool)
            self._learn()
        used = max(min(self._search.cursor, stream.shape[1]) - before - GHOST_SAMPLES, 0) & -2
        self._held = Filtered(start + used, stream[:, used:], erased, tones)
        self._search = self._search.shifted(-used)
        self.wanted = start + used + self._needs()
        bursts, self._found = self._found, []
        return bursts

    def _needs(self) -> int:
        return max(self.detector.needs(self._search), self._burst_end - self._held.start)

    def _decode(self, detections: Detections, pool: Executor | None) -> None:
        windows, rough = detections.windows, detections.rough
        batch, done = self._cascade.decode_batch(windows, rough), 0
        hard, carriers = batch.incomplete, self._memory.carriers.tolist()
        header_first = not self._expects_header and self._streak < _STREAK
        header_last = not (self._expects_header or header_first)

        def retry(index: int) -> tuple[Windows, Outcome | None]:
            window = windows[(one := slice(index, index + 1))]
            return window, self._cascade.retry(window, rough[one], batch[one])

        with closing(in_order(retry, hard, pool)) as retries:
            for index in hard:
                if done < index:
                    self._accept(windows[done:index], batch[done:index])
                if header_first and self._decode_by_header(detections, index):
                    return
                (window, outcome), done = next(retries), index + 1
                failed = not (outcome and outcome.ok)
                if failed and header_last and self._decode_by_header(detections, index):
                    self._streak = 0
                    return
                if outcome:
                    self._accept(window, outcome, retried=True)
                if not outcome or failed:
                    self._search = self.detector.after_failure(window.peaks.item(), self._hidden)
                    self._streak = 0 if outcome else self._streak // 2
                    return
                found = zip(
                    outcome.channel.carrier[0].tolist(),
                    carriers,
                    outcome.decoded[0].tolist(),
                    strict=True,
                )
                if any(good and abs(new - old) > SAME_CARRIER for new, old, good in found):
                    self._search = Search(*detections.searches[index].tolist())  # to fit them anew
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
            whole = self.detector.widened(header.window, layout, header.channel.carrier[0])
            if (end := int(whole.starts[0]) + whole.length) > whole.stream.shape[1]:
                self._search = Search(peak, int(detections.hypotheses[index]))
                self._burst_end = self._held.start + end
                return True
            self._ladder.shed_load = self._cascade.shed_load
            first = self._ladder.decode_batch(whole, header.channel)
            outcome = self._ladder.retry(whole, header.channel, first)
            if outcome and (outcome.decoded.any() or header.evidence > CERTAIN):
                self._accept(whole, outcome, retried=True)
                if header.form.rung >= _STRONG_RUNG and outcome.ok:
                    self._strong_until = self._held.start + end + _STRONG_SAMPLES
                # Nodes on the lowest rung may be far apart, so the other's burst may lie inside.
                inside = not (header.form.rung or header.form.downlink or outcome.decoded.all())
                self._search, self._streak = self.detector.after(whole, inside), 0
                self._expects_header = expected or bool(outcome.decoded.any())
                return True
        if is_false_alarm := expected and not is_strong(rough):
            self._search = self.detector.after_failure(peak, self._hidden)
        return is_false_alarm

    def _accept(self, windows: Windows, outcome: Outcome, retried: bool = False) -> None:
        self._outcomes.append((windows, outcome, retried))
        self._found.append(report(windows, outcome, self._held, self._settings))
        self._streak += len(windows)
        self._expects_header &= self._streak < _STREAK

    def _learn(self) -> None:
        """Only between batches, so that no burst depends on how far another thread has come."""
        memory = self._memory
        for windows, outcome, retried in self._outcomes:
            if retried and outcome.ok:
                memory.wandering = outcome.drifting
            # A header is read only at about the right carrier, so only drift puts that in doubt.
            if retried and outcome.incomplete and (outcome.drifting or not windows.layout.form):
                memory.lose(outcome.channel.heard[0] & ~outcome.decoded[0])
            memory.learn(outcome.channel.carrier, outcome.decoded)
        self._outcomes.clear()
