"""The inner loops of Ungerboeck's metric: between symbols, as [station, step], and signs.

The signs of one step lie together: the earlier station's bits, then the later one's. `low` is the
step of the first sign. With j = i - 1 - l, `overlaps[0, i % period, l]` is j's pulse where i is
heard, and `overlaps[1]` is i's where j is heard. They are equal unless timing is being probed.
"""

import numpy as np

from ...dsp.arrays import Floats, Reals
from ...dsp.jit import inner, kernel
from ...proto.stream import Samples

_MAX_FIELD = 200.0  # only a spike in the samples gets here


@kernel
def subtract_other(cleaned: Samples, expected: Samples, taps: Floats, low: int) -> None:
    """Takes each station's `expected` symbols, through `taps`, from the other's samples."""
    reach, steps = taps.shape[1] // 2, expected.shape[1]
    for row in range(2):
        target, source = cleaned[row].view(np.float32), expected[1 - row].view(np.float32)
        for index in range(taps.shape[1]):
            shift, tap = low + index - reach, taps[row, index]
            first, last = max(0, -shift), max(0, min(cleaned.shape[1], steps - shift))
            into, shifted = target[2 * first : 2 * last], source[2 * (first + shift) :]
            for n in range(len(into)):
                into[n] -= tap * shifted[n]


@kernel
def build_chain(
    cleaned: Samples,
    gains: Samples,
    means: Samples,
    unknown: Floats,
    axes: Samples,
    overlaps: Floats,
    low: int,
    noise: float,
) -> tuple[Reals, Reals, Samples]:
    """The field, the coupling and each sign's amplitude, which is zero for a known symbol."""
    rows, steps = cleaned.shape
    count, memory = steps * rows * len(axes), overlaps.shape[2]
    field, coupling = np.empty(count), np.zeros((count, memory))
    amplitudes, signs = np.empty(count, np.complex64), np.empty(count)
    scale, i = 2 / noise, 0
    for step in range(steps):
        slot = 0
        for row in range(rows):
            for axis in axes:
                amplitude = amplitudes[i] = gains[row, low + step] * unknown[row, low + step] * axis
                signs[i] = len(axes) * _dot(axis, means[row, low + step])
                lean = scale * _dot(amplitude, cleaned[row, step])
                field[i] = min(max(lean, -_MAX_FIELD), _MAX_FIELD)
                for lag in range(min(memory, i)):
                    if overlaps[0, slot, lag]:
                        j = i - 1 - lag
                        bond = -scale * _dot(amplitude, amplitudes[j]) * overlaps[0, slot, lag]
                        coupling[i, lag] = bond
                        # `cleaned` has every mean cancelled. The trellis does these pairs itself.
                        field[i] -= bond * signs[j]
                        field[j] -= bond * signs[i]
                i, slot = i + 1, slot + 1
    return field, coupling, amplitudes


@kernel
def store_means(signs: Reals, axes: Samples, unknown: Floats, low: int, means: Samples) -> float:
    """Turns the signs' means into the unknown symbols' means. Returns their mean variance."""
    rows, i, variance = len(means), 0, 0.0
    steps = len(signs) // rows // len(axes)
    for step in range(low, low + steps):
        for row in range(rows):
            mean = 0j
            for axis in axes:
                mean += axis * signs[i]
                i += 1
            if unknown[row, step]:
                means[row, step] = mean
                variance += 1 - _dot(mean, mean)
    return variance / (rows * steps)


@kernel
def measure_symbols(
    cleaned: Samples, heard: Samples, gains: Samples, means: Samples, low: int, samples: Samples
) -> tuple[float, float]:
    """Fills in the gain `samples`, as if the stations' symbol errors were independent.

    Returns the residual's power, and its correlation with the expected signal. Noise is
    independent of the signal, so N0 is the mean of Re(residual* heard): the sum of the two.
    """
    rows, steps = cleaned.shape
    power = shortfall = 0.0
    for row in range(rows):
        for n in range(steps):
            mean = means[row, low + n]
            samples[row, low + n] = mean.conjugate() * cleaned[row, n]
            residual = cleaned[row, n] - gains[row, low + n] * mean
            power += _dot(residual, residual)
            shortfall += _dot(residual, heard[row, low + n] - residual)
    return power / cleaned.size, shortfall / cleaned.size


@kernel
def remove_covariances(
    signs: Reals,
    products: Reals,
    amplitudes: Samples,
    axes: Samples,
    overlaps: Floats,
    low: int,
    samples: Samples,
) -> None:
    """Corrects the gain `samples` for overlapping symbols that are wrong together.

    Without this the gains are biased, and a refit does more harm than good.
    """
    pulls = np.zeros(len(signs), np.complex64)
    for i in range(len(signs)):
        slot = i % overlaps.shape[1]
        for lag in range(min(overlaps.shape[2], i)):
            if overlaps[0, slot, lag] or overlaps[1, slot, lag]:
                j = i - 1 - lag
                covariance = np.float32(products[i, lag] - signs[i] * signs[j])
                pulls[i] += amplitudes[j] * (covariance * overlaps[0, slot, lag])
                pulls[j] += amplitudes[i] * (covariance * overlaps[1, slot, lag])
    i = 0
    for step in range(low, low + len(signs) // overlaps.shape[1]):
        for row in range(2):
            for axis in axes:
                samples[row, step] -= axis.conjugate() * pulls[i]
                i += 1


@kernel
def pair_posteriors(a: Reals, b: Reals, xor: Reals) -> Floats:
    """P(a, b) as [2a + b, bit], from the means of the three signs."""
    pairs = np.empty((4, len(a)), np.float32)
    for pair in range(4):
        of_a, of_b = 1 - (pair & 2), 1 - 2 * (pair & 1)
        for n in range(len(a)):
            pairs[pair, n] = max(1 + of_a * a[n] + of_b * b[n] + of_a * of_b * xor[n], 1e-15) / 4
    return pairs


@inner
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
