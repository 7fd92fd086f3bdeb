"""White Gaussian noise, some ten times faster than `Generator.standard_normal`.

Noise is the emulator's largest cost. Here sample n is a function of n alone, with no branch and no
library call in it, so the loop vectorises: SplitMix64 for the bits, then Box and Muller's method.
"""

import math

import numpy as np
from numpy import float32 as f32
from numpy import uint64 as u64
from numpy.typing import NDArray

from ..dsp.jit import inner, kernel
from ..proto.stream import Samples


class WhiteNoise:
    """An endless stream of circular complex Gaussian samples.

    The magnitude comes from 32 random bits, which cuts I and Q off at 6.7 standard deviations.
    """

    def __init__(self, variance: float, rng: np.random.Generator) -> None:
        self._deviation = f32(math.sqrt(variance))
        self._index = int(rng.integers(1 << 63))

    def take(self, count: int) -> Samples:
        noise = np.empty(count, np.complex64)
        _fill(u64(self._index), self._deviation, noise.view(f32))
        self._index += count
        return noise


@kernel
def _fill(first: u64, deviation: f32, out: NDArray[f32]) -> None:
    for i in range(len(out) // 2):
        bits = _split_mix(first + u64(i))
        uniform = (f32(np.uint32(bits >> u64(32))) + f32(0.5)) * f32(2**-32)
        magnitude = deviation * np.sqrt(abs(_log(uniform)))
        # Short series serve within an eighth of a turn, and squaring twice fills the circle.
        x = f32(np.int32(bits)) * f32(math.pi / 4 * 2**-31)
        y = x * x
        sin = x * (f32(1) + y * (f32(-1 / 6) + y * (f32(1 / 120) + y * f32(-1 / 5040))))
        cos = f32(1) + y * (f32(-1 / 2) + y * (f32(1 / 24) + y * f32(-1 / 720)))
        cos, sin = cos * cos - sin * sin, f32(2) * cos * sin
        out[2 * i] = magnitude * (cos * cos - sin * sin)
        out[2 * i + 1] = magnitude * f32(2) * cos * sin


@inner
def _split_mix(index: u64) -> u64:
    z = index * u64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inner
def _log(x: f32) -> f32:
    """ln x, as x = m 2^e with m within a factor sqrt(2) of 1, and ln m = 2 artanh((m-1)/(m+1))."""
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)  # the constant is sqrt(1/2)
    mantissa = np.int32(bits - (exponent << 23)).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    t = s * s
    series = f32(2) + t * (f32(2 / 3) + t * (f32(2 / 5) + t * f32(2 / 7)))
    return f32(exponent) * f32(math.log(2)) + s * series
