"""A filter whose output can be read at any time between its input samples.

Pulse shaping, the matched filter and resampling are all this one operation.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples
from .jit import kernel
from .vectors import FLOAT_LANES, floats, load, store, total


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

    def __call__(self, samples: Samples, first: float, step: float, count: int) -> Samples:
        """y at the times `first + step * arange(count)`. Outside `samples`, x is zero."""
        low, width = math.floor(first) + 1 - self.reach, self.taps.shape[1]
        if step in (1, 2):
            taps = self.taps[round(first % 1 * (len(self.taps) - 1)), : 2 * self.reach]
            output = np.empty(_round_up(count * int(step), 2 * FLOAT_LANES), np.complex64)
            _filter_one_phase(zero_padded(samples, low, low + len(output) + width), taps, output)
            return np.ascontiguousarray(output[:: int(step)][:count])
        stretch = zero_padded(samples, low, low + math.ceil(step * count) + width + 1)
        output = np.empty(count, np.complex64)
        _filter_any_phase(stretch, self.taps, first % 1, step, output)
        return output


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
def _filter_one_phase(samples: Samples, taps: NDArray[np.float32], out: Samples) -> None:
    # The taps are real, so I and Q filter alike, as plain floats. Four sums hide the latency.
    pairs, sums, lanes = samples.view(np.float32), out.view(np.float32), FLOAT_LANES
    for n in range(0, len(sums), 4 * lanes):
        a = b = c = d = floats(0)
        for index in range(len(taps)):
            tap, at = floats(taps[index]), n + 2 * index
            a += tap * load(pairs, at)
            b += tap * load(pairs, at + lanes)
            c += tap * load(pairs, at + 2 * lanes)
            d += tap * load(pairs, at + 3 * lanes)
        store(sums, n, a)
        store(sums, n + lanes, b)
        store(sums, n + 2 * lanes, c)
        store(sums, n + 3 * lanes, d)


@kernel
def _filter_any_phase(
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
