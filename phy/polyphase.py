"""A filter whose output can be read at any time between its input samples.

Pulse shaping, the matched filter and resampling are all this one operation.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples
from .jit import kernel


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
        self.taps = np.ascontiguousarray(response(lags), dtype=np.float32)

    def __call__(self, samples: Samples, first: float, step: float, count: int) -> Samples:
        """y at the times `first + step * arange(count)`. Outside `samples`, x is zero."""
        low = math.floor(first) + 1 - self.reach
        high = math.floor(first + step * (count - 1)) + self.reach + 2
        stretch = zero_padded(samples, low, high)
        output = np.zeros(count, np.complex64)
        if step in (1, 2):
            taps = self.taps[round(first % 1 * (len(self.taps) - 1))]
            _filter_one_phase(stretch, taps, int(step), output)
        else:
            _filter_any_phase(stretch, self.taps, first % 1, step, output)
        return output


def zero_padded(samples: Samples, low: int, high: int) -> Samples:
    """`samples[low:high]`, with zeros wherever that reaches outside."""
    if low >= 0 and high <= len(samples):
        return samples[low:high]
    padded = np.zeros(high - low, samples.dtype)
    inside = samples[max(low, 0) : max(high, 0)]
    padded[max(-low, 0) :][: len(inside)] = inside
    return padded


@kernel
def _filter_one_phase(samples: Samples, taps: NDArray[np.float32], step: int, out: Samples) -> None:
    # The taps are real, so I and Q filter alike and the inner loop runs over plain floats.
    sums = out.view(np.float32)
    for branch in range(step):
        floats = samples[branch::step].copy().view(np.float32)
        for block in range(0, len(sums), 2048):  # stays in the first-level cache
            part = sums[block : block + 2048]
            for index in range(branch, len(taps), step):
                tap, shifted = taps[index], floats[block + index // step * 2 :]
                for n in range(len(part)):
                    part[n] += tap * shifted[n]


@kernel
def _filter_any_phase(
    samples: Samples, table: NDArray[np.float32], first: float, step: float, out: Samples
) -> None:
    real, imag = samples.real.copy(), samples.imag.copy()
    for n in range(len(out)):
        time = first + step * n
        whole = int(time)
        taps = table[int((time - whole) * (len(table) - 1) + 0.5)]
        near_real, near_imag = real[whole:], imag[whole:]
        sum_real = sum_imag = np.float32(0)
        for index in range(len(taps)):
            sum_real += taps[index] * near_real[index]
            sum_imag += taps[index] * near_imag[index]
        out[n] = complex(sum_real, sum_imag)
