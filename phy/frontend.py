"""From a radio's samples, at any rate, to the matched filter's output at two samples a symbol."""

import math

import numpy as np
from numpy.typing import NDArray

from ..proto.settings.air import AirSettings
from ..proto.stream import Samples
from .jit import kernel
from .polyphase import Polyphase, zero_padded
from .pulse import pulse_span, root_raised_cosine
from .window import Window

_DC_BLOCK_SYMBOLS = 256
_DC_BLOCKS = 63
_LARGEST_SAMPLE = 1e30  # the filter's sums must fit a float32


class FrontEnd:
    """Filters one unbroken stream that begins at sample `start`, and holds the output.

    Output n lies at n / 2 symbols on the stream's own count, however the input is cut.
    """

    def __init__(self, settings: AirSettings, start: int) -> None:
        rate = settings.samples_per_symbol
        self._step = rate / 2
        self._matched = Polyphase(
            lambda lag: root_raised_cosine(lag / rate, settings.rolloff) / rate,
            reach=math.ceil(pulse_span(settings.rolloff) * rate),
            phases=math.ceil(1024 / rate),
        )
        self._dc = _DcBlocker(round(_DC_BLOCK_SYMBOLS * rate))
        self._input = np.zeros(0, np.complex64)
        self._input_start = start
        self._output = np.zeros(0, np.complex64)
        self.start = math.floor(start / self._step)  # of the output still held

    @property
    def end(self) -> int:
        return self.start + len(self._output)

    def feed(self, samples: Samples) -> None:
        self._filter(self._dc.remove(samples))

    def finish(self) -> None:
        """Runs the last samples through."""
        self._filter(self._dc.finish())
        self._filter(np.zeros(2 * self._matched.reach, np.complex64))

    def window(self, low: int, high: int) -> Window:
        """Outputs `low` to `high`, with zeros beyond the stream."""
        return Window(zero_padded(self._output, low - self.start, high - self.start), low)

    def forget_before(self, index: int) -> None:
        count = min(max(index - self.start, 0), len(self._output))
        self._output = self._output[count:]
        self.start += count

    def _filter(self, samples: Samples) -> None:
        self._input = np.concatenate([self._input, samples])
        first = self.end * self._step - self._input_start
        count = math.floor((len(self._input) - self._matched.reach - 2 - first) / self._step)
        if count <= 0:
            return
        filtered = self._matched(self._input, first, self._step, count)
        self._output = np.concatenate([self._output, filtered])
        used = max(0, math.floor(first + count * self._step) - self._matched.reach - 1)
        self._input = self._input[used:]
        self._input_start += used


class _DcBlocker:
    """Subtracts the median of the latest blocks' means, and blanks samples that are not numbers.

    Unlike a notch, a median does not ring after a strong burst or a spike.
    """

    def __init__(self, block: int) -> None:
        self._block = block
        self._means = np.zeros(_DC_BLOCKS, np.complex128)
        self._tally = np.zeros(2, np.complex128)  # this block's sum, and the offset
        self._count = 0
        self._held = np.zeros(0, np.complex64)

    def remove(self, samples: Samples) -> Samples:
        if self._count:
            return self._run(samples)
        self._held = np.concatenate([self._held, samples])
        return self.finish() if len(self._held) >= self._block else self._held[:0]

    def finish(self) -> Samples:
        """Releases the first block, which has no past and so is held until its mean is known."""
        held, self._held = self._held, self._held[:0]
        first = held[: self._block]
        good = first[np.maximum(abs(first.real), abs(first.imag)) < _LARGEST_SAMPLE]
        if len(good):
            self._tally[1] = good.mean(dtype=np.complex128)
        return self._run(held)

    def _run(self, samples: Samples) -> Samples:
        cleaned = np.array(samples, np.complex64)
        _subtract_offset(cleaned, self._count, self._block, self._means, self._tally)
        self._count += len(cleaned)
        return cleaned


@kernel
def _subtract_offset(
    samples: Samples,
    count: int,
    block: int,
    means: NDArray[np.complex128],
    tally: NDArray[np.complex128],
) -> None:
    done = 0
    while done < len(samples):
        part = samples[done : done + block - (count + done) % block].view(np.float32)
        offset_i, offset_q = np.float32(tally[1].real), np.float32(tally[1].imag)
        sum_i = sum_q = 0.0
        for n in range(len(part) // 2):
            i, q = part[2 * n], part[2 * n + 1]
            usable = (abs(i) < _LARGEST_SAMPLE) & (abs(q) < _LARGEST_SAMPLE)  # False for NaN
            i, q = (i, q) if usable else (offset_i, offset_q)
            sum_i, sum_q = sum_i + i, sum_q + q
            part[2 * n], part[2 * n + 1] = i - offset_i, q - offset_q
        tally[0] += complex(sum_i, sum_q)
        done += len(part) // 2
        if (count + done) % block == 0:
            blocks = (count + done) // block
            means[(blocks - 1) % len(means)] = tally[0] / block
            known = means[:blocks]
            tally[0], tally[1] = 0, complex(_median(known.real), _median(known.imag))


@kernel
def _median(values: NDArray[np.float64]) -> float:
    # By rank, which for so few values is quicker than a sort, both to compile and to run.
    packed, middle = values.copy(), -np.inf
    for value in packed:
        below = 0
        for index in range(len(packed)):
            below += packed[index] < value
        if below <= (len(packed) - 1) // 2:
            middle = max(middle, value)
    return middle
