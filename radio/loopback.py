"""A station's own bursts, as they leak into its receiver: their latency, and their blanking.

The latency runs from the count at which a sample is sent to the count at which it is heard. It is
found by correlating a burst's data with what is heard. Both are first reduced to the phase turned
in each symbol, so the level, clipping and a carrier offset do not matter.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..dsp.arrays import Floats
from ..proto.ladder import HEADER_SYMBOLS
from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import Chunk, Samples, first_antennas, superposed

LONGEST_LATENCY_S = 0.08  # 30 ms each way, and some underruns
_LONGEST_LATENCY_SYMBOLS = 1 << 21  # bounds the memory at the highest rates
_TEMPLATE_SYMBOLS = 1024
_SHORTEST_TEMPLATE_SYMBOLS = 400  # unless every burst is shorter
_FFT_LENGTH = 1 << 14
_RUN_SAMPLES = 128  # over which DC and power are measured
_DETECTED = 50.0  # the correlation's square, in variances: seven standard deviations
_MARGIN_SYMBOLS = 8  # on each side of a burst: blanked too, and searched by a check
_CHECK_SYMBOLS = 1 << 15  # from one check of a known latency to the next
_LONGEST_PAUSE_SYMBOLS = 1 << 21  # between searches that find nothing
_MISSES = 3  # searches in a row, after which a latency is forgotten
_REPEAT_PENALTY = 0.1  # identical bursts match equally well, so the nearest latency is to win


class _Match(NamedTuple):
    score: float
    latency: int
    power: float


class Loopback:
    """Give it each burst that is `sent` and each chunk that is heard, in order.

    `latency` is in samples, and None while the station does not hear itself. Leakage of less than
    `negligible_power` counts as none.
    """

    def __init__(self, settings: Settings, slots: Slots, lead_samples: int) -> None:
        self._rate = rate = slots.samples_per_symbol
        # Preambles and headers are the same in many bursts.
        skipped = settings.sequence_length + 2 * settings.cyclic_guard
        skipped += HEADER_SYMBOLS * (settings.profile == "auto")
        self._skipped = lead_samples + round(skipped * rate)
        self._shortest = min(skipped + _SHORTEST_TEMPLATE_SYMBOLS, slots.burst_symbols) * rate
        self._margin = math.ceil(_MARGIN_SYMBOLS * rate)
        longest = min(LONGEST_LATENCY_S * settings.sample_rate_hz, _LONGEST_LATENCY_SYMBOLS * rate)
        # Samples that a receiver loses in silence shorten the latency, by up to a turnaround.
        self._latencies = range(-settings.turnaround_samples, math.ceil(longest) + self._margin)
        self._sent: deque[Chunk] = deque()
        self._probe: _Probe | None = None
        self._next_probe = self._misses = 0
        self.latency: int | None = None
        self.negligible_power = 0.0

    def sent(self, burst: Chunk) -> None:
        self._sent.append(burst)

    def blanked(self, heard: Chunk) -> Chunk:
        """`heard`, with NaN in place of the station's own bursts."""
        self._measure(heard)
        latency, margin, samples = self.latency, self._margin, heard.samples
        while self._sent and self._sent[0].end + max(latency or 0, 0) + margin < heard.start:
            self._sent.popleft()
        for burst in self._sent if latency is not None else ():
            offset = (latency or 0) - heard.start
            low, high = max(burst.start + offset - margin, 0), burst.end + offset + margin
            if low < min(high, len(samples)):
                samples = samples.astype(np.complex64) if samples is heard.samples else samples
                samples[low:high] = complex(np.nan, np.nan)
        return heard if samples is heard.samples else Chunk(heard.start, samples)

    def _measure(self, heard: Chunk) -> None:
        """Checks a known latency now and then. When a check fails, it searches them all."""
        if not self._probe and heard.end >= self._next_probe:
            self._probe = self._new_probe(heard.start)
        if not (self._probe and self._probe.feed(heard)):
            return
        match, self._probe = self._probe.best, None
        if match.score > _DETECTED and match.power > self.negligible_power:
            self.latency, self._misses, pause = match.latency, 0, _CHECK_SYMBOLS
        else:
            self._misses += 1
            if self._misses > _MISSES:
                self.latency = None
            doubled = min(_CHECK_SYMBOLS << min(self._misses, 16), _LONGEST_PAUSE_SYMBOLS)
            pause = doubled if self.latency is None else 0
        self._next_probe = heard.end + round(pause * self._rate)

    def _new_probe(self, now: int) -> "_Probe | None":
        """For a burst that is yet to be heard, if there is one."""
        expected, latencies = self.latency or 0, self._latencies
        if self.latency is not None and not self._misses:
            latencies = range(expected - self._margin, expected + self._margin)
        coming = [
            burst
            for burst in self._sent
            if len(burst.samples) >= self._shortest and burst.start + expected >= now
        ]
        if not coming:
            return None
        burst = coming[-1 if self._misses else 0]  # the newest allows for the shortest latency
        data = burst.samples[self._skipped :][: round(_TEMPLATE_SYMBOLS * self._rate)]
        return _Probe(Chunk(burst.start + self._skipped, data), latencies, expected, self._rate)


class _Probe:
    """Seeks the `sent` samples at each of `latencies`, a block at a time (overlap-save)."""

    def __init__(self, sent: Chunk, latencies: range, expected: int, rate: float) -> None:
        self._step = max(math.floor(rate / 2), 1)  # samples, summed into one
        self._symbol = round(rate / self._step)
        # The real part alone also matches when I and Q are swapped.
        template: Floats = self._phase_turns(self._decimated(sent.samples)).real
        template = template - template.mean()
        self._variance = self._symbol * float(template @ template) + 1e-9
        self._weight = float(np.abs(template).sum()) + 1e-9
        self._span = len(template) + self._symbol + 1
        lags = len(latencies) // self._step + 1
        self._length = min(1 << (self._span + lags).bit_length(), _FFT_LENGTH)
        self._spectrum = np.asarray(fft.fft(template, self._length)).conj()
        self._origin, self._expected = sent.start, expected
        self._latencies, self._next = latencies, latencies.start
        self._held: list[Chunk] = []
        self.best = _Match(0.0, 0, 0.0)

    def feed(self, heard: Chunk) -> bool:
        """Whether it has tried every latency."""
        self._held.append(Chunk(heard.start, first_antennas(heard.samples, 1)))
        while (left := self._latencies.stop - self._next) > 0:
            lags = min(self._length - self._span, math.ceil(left / self._step))
            start = self._origin + self._next
            self._held = [chunk for chunk in self._held if chunk.end > start]
            if (end := start + (lags + self._span) * self._step) > heard.end:
                return False
            with np.errstate(all="ignore"):  # a radio may give any number, or none
                self._correlate(superposed(self._held, start, end), lags)
            self._next += lags * self._step
        return True

    def _correlate(self, block: Samples, lags: int) -> None:
        block = self._decimated(block)
        block[~np.isfinite(block)] = 0
        runs = block[: len(block) - len(block) % _RUN_SAMPLES].reshape(-1, _RUN_SAMPLES)
        runs -= runs.mean(axis=1, keepdims=True)  # locally, as a loud neighbour has a loud mean
        spectrum = fft.fft(self._phase_turns(block), self._length) * self._spectrum
        sizes = np.abs(np.asarray(fft.ifft(spectrum))[:lags])
        latencies = self._next + self._step * np.arange(lags, dtype=np.float32)
        distances = np.abs(latencies - self._expected) / len(self._latencies)
        lag = int(np.argmax(ranks := sizes * (1 - _REPEAT_PENALTY * distances)))
        if (score := float(ranks[lag]) ** 2 / self._variance) > self.best.score:
            # The quietest run has the least of anything else in it.
            within = runs[-(-lag // _RUN_SAMPLES) : (lag + self._span) // _RUN_SAMPLES]
            power = np.mean(np.abs(within) ** 2, axis=1).min(initial=np.inf) / self._step**2
            share = float(sizes[lag]) / self._weight  # roughly, of that power
            self.best = _Match(score, self._next + lag * self._step, float(power) * share)

    def _decimated(self, samples: Samples) -> Samples:
        """To between two and four samples a symbol, unless it has fewer."""
        whole = samples[: len(samples) - len(samples) % self._step]
        return whole if self._step == 1 else whole.reshape(-1, self._step).sum(axis=1)

    def _phase_turns(self, samples: Samples) -> Samples:
        """Over one symbol, as phasors of size 1, after a rough matched filter."""
        filtered = samples[1:] + samples[:-1]
        filtered *= 1 / np.maximum(np.abs(filtered), np.float32(1e-35))
        return np.multiply(filtered[self._symbol :], filtered[: -self._symbol].conj())
