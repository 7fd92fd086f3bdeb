"""A complex tone."""

import cmath
import math

import numpy as np

from ..proto.stream import Samples
from .jit import inner, kernel


@kernel
def rotation(frequency: float, first: float, count: int) -> Samples:
    """exp(2πj · frequency · t) at t = first, first + 1, ..., with `frequency` in cycles a step."""
    tone = np.empty(count, np.complex64)
    stride = 32  # so that the products do not wait for each other
    short, value = np.empty(stride, np.complex64), 1 + 0j
    turn = cmath.exp(2j * math.pi * frequency)
    for n in range(stride):
        short[n], value = value, value * turn
    leap, value = value, cmath.exp(2j * math.pi * frequency * first)
    for low in range(0, count, stride):
        part, start = tone[low : low + stride], np.complex64(value)
        for n in range(len(part)):
            part[n] = short[n] * start
        value *= leap
    return tone


@inner
def turn(symbols: Samples, frequency: float, turned: Samples) -> None:
    """Shifts their carrier about their middle, which leaves the gain alone."""
    count, half = (
        len(symbols),
        complex(math.cos(math.pi * frequency), math.sin(math.pi * frequency)),
    )
    phasor, step = 1 + 0j if count % 2 else half, half * half
    for k in range(count // 2, count):
        turned[k] = symbols[k] * np.complex64(phasor)
        turned[count - 1 - k] = symbols[count - 1 - k] * np.complex64(phasor).conjugate()
        phasor *= step
