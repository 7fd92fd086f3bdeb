"""From a radio's samples, at any rate, to the matched filter's output at two samples a symbol.

tone canceller -> DC blocker -> matched filter -> click blanker
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...dsp.polyphase import Polyphase
from ...dsp.pulse import pulse_span, root_raised_cosine
from ...proto.settings.air import AirSettings
from ...proto.stream import Samples
from ..layout import Layout
from .clicks import ClickBlanker, Erasure
from .dc import DcBlocker
from .tones import Tone, ToneCanceller, spectrum_length

_SHORT = 8192  # samples


class Filtered(NamedTuple):
    """Sample n lies at n / 2 symbols on the stream's own count."""

    start: int
    samples: Samples  # [antenna, sample]; an erased sample is exactly zero
    erased: Sequence[Erasure] = ()
    tones: Sequence[Tone] = ()


class FrontEnd:
    """Filters one unbroken stream that begins at sample `start`. How it is cut does not matter."""

    def __init__(self, settings: AirSettings, layout: Layout, start: int, antennas: int) -> None:
        self._rate = settings.samples_per_symbol
        self.antennas, self._step = antennas, self._rate / 2
        self._matched = _matched_filter(self._rate, settings.rolloff)
        self._clicks = ClickBlanker(layout)
        self._cleaners: list[tuple[ToneCanceller, DcBlocker]] = []
        self._inputs = [np.zeros(0, np.complex64)] * antennas  # that the filter still needs
        self._input_start = start
        self._end = math.floor(start / self._step)

    def feed(self, samples: Samples, wanted: int = 0) -> Filtered | None:
        """The next outputs, unless they would end before output `wanted`.

        `samples` are shaped as in a `Chunk`.
        """
        rows = [samples] if samples.ndim == 1 else list(samples.T)
        if not self._cleaners:  # they need to see how the stream opens
            self._inputs = [
                np.concatenate(parts, dtype=np.complex64)
                for parts in zip(self._inputs, rows, strict=True)
            ]
            if len(self._inputs[0]) < spectrum_length(self._rate):
                return None
            rows = self._open()
        self._clean(rows)
        return self._filter(wanted)

    def finish(self, tail: int = 0) -> Filtered | None:
        """The last outputs, and at least `tail` more of silence."""
        if not self._cleaners:
            self._clean(self._open())
        count = math.ceil((tail + self._clicks.delay) * self._step) + 4 * self._matched.reach + 128
        silence = np.zeros(count, np.complex64)
        for n, (tones, dc) in enumerate(self._cleaners):
            self._inputs[n] = np.concatenate([dc.remove(self._inputs[n], tones.finish()), silence])
        return self._filter(0)

    def _open(self) -> list[Samples]:
        """Makes the cleaners, and gives back what was held for them."""
        rows, self._inputs = self._inputs, [np.zeros(0, np.complex64)] * self.antennas
        for row in rows:
            tones = ToneCanceller(self._rate, row[: spectrum_length(self._rate)], self._input_start)
            self._cleaners.append((tones, DcBlocker(self._rate, tones.opening)))
        return rows

    def _clean(self, rows: list[Samples]) -> None:
        for n, (tones, dc) in enumerate(self._cleaners):
            self._inputs[n] = dc.remove(self._inputs[n], tones.remove(rows[n]))

    def _filter(self, wanted: int) -> Filtered | None:
        rows, start, first = self._inputs, self._end, self._end * self._step - self._input_start
        length = min(map(len, rows))  # an antenna with tones holds some back
        # Short of its lookahead the filter pads a copy, which is worth it if the copy is short.
        ahead = self._matched.lookahead if length > _SHORT else self._matched.reach + 1
        count = math.floor((length - ahead - first) / self._step)
        if count <= 0 or start + count < wanted:
            return None
        if len(rows) == 1:
            output = self._matched(rows[0], first, self._step, count)[None]
        else:
            output = np.array([self._matched(row, first, self._step, count) for row in rows])
        count, erased = self._clicks.blank(output, start)  # the rest is filtered again next time
        used = max(0, math.floor(first + count * self._step) - self._matched.reach - 1)
        self._inputs, self._end = [row[used:] for row in rows], start + count
        self._input_start += used
        tones: list[Tone] = []
        for canceller, _ in self._cleaners:
            tones += canceller.news()
        return Filtered(start, output[:, :count], erased, tones)


def filtered(settings: AirSettings, samples: Samples, tail: int = 0) -> Samples:
    """All the output for one antenna's stream that is short enough to hold."""
    front = FrontEnd(settings, Layout(settings), 0, 1)
    outputs = filter(None, [front.feed(samples), front.finish(tail)])
    return np.concatenate([output.samples[0] for output in outputs])


@cache
def _matched_filter(rate: float, rolloff: float) -> Polyphase:
    return Polyphase(
        lambda lag: root_raised_cosine(lag / rate, rolloff) / rate,
        reach=math.ceil(pulse_span(rolloff) * rate),
        phases=math.ceil(1024 / rate),
    )
