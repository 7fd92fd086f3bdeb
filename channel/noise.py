"""White Gaussian noise, several times faster than `Generator.standard_normal`."""

import numpy as np
from numpy.typing import NDArray

from ..proto.stream import Samples


def phasors(angles: NDArray[np.float32]) -> Samples:
    """exp(j angles). NumPy vectorises single-precision sines, but not complex exponentials."""
    out = np.empty(len(angles), np.complex64)
    out.real, out.imag = np.cos(angles), np.sin(angles)
    return out


def white_noise(rng: np.random.Generator, count: int, variance: float) -> Samples:
    """Circular complex Gaussian samples, by Box and Muller's method.

    The radius comes from 32 random bits, so each of I and Q is cut off at 6.7 standard deviations.
    """
    words = rng.integers(0, 1 << 64, count, np.uint64).view(np.uint32)
    radius = words[:count].astype(np.float32)
    radius += np.float32(0.5)
    radius *= np.float32(2**-32)
    np.log(radius, out=radius)
    radius *= np.float32(-variance)
    np.sqrt(radius, out=radius)
    angle = words[count:].view(np.int32).astype(np.float32)
    angle *= np.float32(np.pi * 2**-31)
    noise = np.empty(count, np.complex64)
    np.multiply(radius, np.cos(angle), out=noise.real)
    np.multiply(radius, np.sin(angle), out=noise.imag)
    return noise
