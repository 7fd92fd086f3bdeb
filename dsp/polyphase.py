"""A filter whose output can be read at any time between its input samples.

Pulse shaping, the matched filter, resampling and the channel's delay are all this one operation.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples
from .jit import inner, kernel
from .vectors import FLOAT_LANES, floats, load, store, total

# Where the step is nearly 1, a block of outputs shares one phase, and so one pass of vectors.
_BLOCK = 2 * FLOAT_LANES
_MAX_SLIP = 1 / 256  # samples, over a block


class Polyphase:
    """Computes y(t) = Σ x[k] f(t - k), for an f that is negligible beyond `reach` samples.

    `response` maps lags t - k, shaped [phase, tap], to f. Time is rounded to 1/`phases` sample.
    """

    def __init__(
        self,
        response: Callable[[NDArray[np.float64]], NDArray[np.float64]],
        reach: int,
        phases: int,
    ) -> None:
        self.reach = reach
        lags = np.arange(phases + 1)[:, None] / phases - np.arange(1 - reach, reach + 1)
        self.taps = np.zeros((phases + 1, _round_up(2 * reach, FLOAT_LANES)), np.float32)
        self.taps[:, : 2 * reach] = response(lags)
        self.lookahead = self.taps.shape[1] - reach + _BLOCK + 3  # its vectors read this far

    def __call__(self, samples: Samples, first: float, step: float, count: int) -> Samples:
        """y at the times `first + step * arange(count)`. Outside `samples`, x is zero."""
        if step == 2:
            return self(samples, first, 1, 2 * count)[::2].copy()
        low = math.floor(first) - self.reach
        high = low + math.ceil(step * count) + self.taps.shape[1] + _BLOCK + 2
        stretch, output = zero_padded(samples, low, high), np.empty(count + _BLOCK, np.complex64)
        if abs(step - 1) * _BLOCK <= _MAX_SLIP:
            _filter_blocks(stretch, self.taps, first % 1 + 1.0, float(step), output)
        else:
            _filter_singly(stretch, self.taps, first % 1 + 1.0, float(step), output[:count])
        return output[:count]


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def zero_padded(samples: Samples, low: int, high: int) -> Samples:
    """`samples[low:high]`, with zeros wherever that reaches outside."""
    if low >= 0 and high <= len(samples):
        return samples[low:high]
    padded = np.zeros(high - low, samples.dtype)
    inside = samples[max(low, 0) : max(high, 0)]
    padded[max(-low, 0) :][: len(inside)] = inside
    return padded


@kernel
def _filter_blocks(
    samples: Samples, table: NDArray[np.float32], first: float, step: float, out: Samples
) -> None:
    # The taps are real, so I and Q filter alike, as plain floats. Four sums hide the latency.
    pairs, sums, lanes = samples.view(np.float32), out.view(np.float32), FLOAT_LANES
    words, middle = samples.view(np.uint64), (_BLOCK - 1) / 2
    for n in range(0, len(out) - _BLOCK, _BLOCK):
        time = first + (step - 1) * (n + middle)
        whole = math.floor(time)
        row, low = int((time - whole) * (len(table) - 1) + 0.5), n + whole
        a = b = c = d = floats(0)
        silent = _all_zero(words, low, low + _BLOCK + table.shape[1])
        # Taps half a vector apart meet the same samples, which halves the loads.
        for group in range(0, 0 if silent else table.shape[1], lanes):
            for index in range(group, group + lanes // 2):
                tap, later = floats(table[row, index]), floats(table[row, index + lanes // 2])
                at = 2 * (low + index)
                v, w, x = load(pairs, at), load(pairs, at + lanes), load(pairs, at + 2 * lanes)
                y, z = load(pairs, at + 3 * lanes), load(pairs, at + 4 * lanes)
                a, b = a + tap * v + later * w, b + tap * w + later * x
                c, d = c + tap * x + later * y, d + tap * y + later * z
        store(sums, 2 * n, a)
        store(sums, 2 * n + lanes, b)
        store(sums, 2 * n + 2 * lanes, c)
        store(sums, 2 * n + 3 * lanes, d)


@inner
def _all_zero(words: NDArray[np.uint64], low: int, high: int) -> bool:
    """A half-duplex station is silent half the time."""
    bits, rest = words[low], words[low:high]
    for n in range(0 if bits else len(rest)):
        bits |= rest[n]
    return not bits


@kernel
def _filter_singly(
    samples: Samples, table: NDArray[np.float32], first: float, step: float, out: Samples
) -> None:
    real, imag = np.empty(len(samples), np.float32), np.empty(len(samples), np.float32)
    for n in range(len(samples)):
        real[n], imag[n] = samples[n].real, samples[n].imag
    phases, width = table.shape[0] - 1, table.shape[1]
    for n in range(len(out)):
        time = first + step * n
        whole = int(time)
        row = int((time - whole) * phases + 0.5) * width
        i = q = floats(0)
        for index in range(0, width, FLOAT_LANES):
            taps = load(table, row + index)
            i += taps * load(real, whole + index)
            q += taps * load(imag, whole + index)
        out[n] = complex(total(i), total(q))
