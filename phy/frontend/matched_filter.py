"""From a radio's samples, at any rate, to the matched filter's output at two samples a symbol."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import inner, kernel
from ...dsp.polyphase import Polyphase
from ...dsp.pulse import pulse_span, root_raised_cosine
from ...dsp.vectors import FLOAT_LANES, floats, if_less, largest, load, magnitude, maximum, store
from ...proto.settings.air import AirSettings
from ...proto.stream import Chunk, Samples

_DC_BLOCK_SYMBOLS = 512
_DC_BLOCKS = 2 * FLOAT_LANES
_LARGEST_SAMPLE = 1e30  # the filter's sums must fit a float32


class FrontEnd:
    """Filters one unbroken stream that begins at sample `start`.

    Output n lies at n / 2 symbols on the stream's own count, however the input is cut.
    """

    def __init__(self, settings: AirSettings, start: int) -> None:
        rate = settings.samples_per_symbol
        self._step = rate / 2
        self._matched = _matched_filter(rate, settings.rolloff)
        self._dc = _DcBlocker(round(_DC_BLOCK_SYMBOLS * rate))
        self._input = np.zeros(0, np.complex64)
        self._input_start = start
        self._end = math.floor(start / self._step)

    def feed(self, samples: Samples) -> Chunk:
        """The next outputs, which may be none."""
        return self._filter(self._dc.remove(self._input, samples))

    def finish(self, tail: int = 0) -> Chunk:
        """The last outputs, and at least `tail` more of silence."""
        silence = np.zeros(math.ceil(tail * self._step) + 4 * self._matched.reach + 128, "c8")
        return self._filter(np.concatenate([self._dc.finish(self._input), silence]))

    def _filter(self, samples: Samples) -> Chunk:
        """`samples` begin with those left over from last time."""
        first = self._end * self._step - self._input_start
        # The filter's vectors look a little further than its taps.
        count = math.floor((len(samples) - self._matched.reach - 50 - first) / self._step)
        if count <= 0:
            self._input = samples
            return Chunk(self._end, samples[:0])
        output = Chunk(self._end, self._matched(samples, first, self._step, count))
        used = max(0, math.floor(first + count * self._step) - self._matched.reach - 1)
        self._input, self._end = samples[used:], output.end
        self._input_start += used
        return output


def filtered(settings: AirSettings, samples: Samples, tail: int = 0) -> Samples:
    """All the output for a stream that is short enough to hold."""
    front = FrontEnd(settings, 0)
    return np.concatenate([front.feed(samples).samples, front.finish(tail).samples])


@cache
def _matched_filter(rate: float, rolloff: float) -> Polyphase:
    return Polyphase(
        lambda lag: root_raised_cosine(lag / rate, rolloff) / rate,
        reach=math.ceil(pulse_span(rolloff) * rate),
        phases=math.ceil(1024 / rate),
    )


class _DcBlocker:
    """Subtracts the median of the latest blocks' means, and blanks samples that are not numbers.

    Unlike a notch, a median does not ring after a strong burst or a spike.
    """

    def __init__(self, block: int) -> None:
        self._block = block
        self._means = np.full((2, _DC_BLOCKS), np.inf, np.float32)
        self._tally = np.zeros(2, np.complex128)  # this block's sum, and the offset
        self._count = 0
        self._held = np.zeros(0, np.complex64)

    def remove(self, done: Samples, samples: Samples) -> Samples:
        """`done`, followed by the cleaned `samples`."""
        if self._count:
            return self._run(done, samples)
        self._held = np.concatenate([self._held, samples])
        return self.finish(done) if len(self._held) >= self._block else done

    def finish(self, done: Samples) -> Samples:
        """Releases the first block, which has no past and so is held until its mean is known."""
        held, self._held = self._held, self._held[:0]
        first = held[: self._block]
        good = first[np.maximum(abs(first.real), abs(first.imag)) < _LARGEST_SAMPLE]
        if len(good):
            self._tally[1] = good.mean(dtype=np.complex128)
        return self._run(done, held)

    def _run(self, done: Samples, samples: Samples) -> Samples:
        joined = np.concatenate([done, samples], dtype=np.complex64)
        _subtract_offset(joined[len(done) :], self._count, self._block, self._means, self._tally)
        self._count += len(samples)
        return joined


@kernel
def _subtract_offset(
    samples: Samples,
    count: int,
    block: int,
    means: NDArray[np.float32],
    tally: NDArray[np.complex128],
) -> None:
    done, lanes = 0, np.empty(FLOAT_LANES, np.float32)
    while done < len(samples):
        part = samples[done : done + block - (count + done) % block].view(np.float32)
        offset, whole = np.complex64(tally[1]), len(part) - len(part) % FLOAT_LANES
        lanes.view(np.complex64)[:] = offset
        offsets, sums = load(lanes, 0), floats(0)
        for n in range(0, whole, FLOAT_LANES):
            values = load(part, n)
            # NaN is never less than anything.
            values = if_less(
                magnitude(values), floats(_LARGEST_SAMPLE), values - offsets, floats(0)
            )
            store(part, n, values)
            sums += values
        for n in range(whole, len(part)):
            part[n] = part[n] - lanes[n % 2] if abs(part[n]) < _LARGEST_SAMPLE else 0
        store(lanes, 0, sums)
        for n in range(0, FLOAT_LANES, 2):
            tally[0] += complex(lanes[n], lanes[n + 1])
        for n in range(whole, len(part), 2):
            tally[0] += complex(part[n], part[n + 1])
        done += len(part) // 2
        if (count + done) % block == 0:
            blocks, mean = (count + done) // block, offset + tally[0] / block
            slot, known = (blocks - 1) % _DC_BLOCKS, min(blocks, _DC_BLOCKS)
            means[0, slot], means[1, slot] = mean.real, mean.imag
            tally[0], tally[1] = 0, complex(_median(means[0], known), _median(means[1], known))


@inner
def _median(values: NDArray[np.float32], known: int) -> float:
    """By rank, which for so few is quicker than a sort. Values past `known` are infinite."""
    middle, one, zero = floats(-np.inf), floats(1), floats(0)
    for n in range(0, known, FLOAT_LANES):
        candidates, below = load(values, n), zero
        for index in range(known):
            below += if_less(floats(values[index]), candidates, one, zero)
        middle = maximum(middle, if_less(below, floats(known / 2), candidates, middle))
    return largest(middle)
