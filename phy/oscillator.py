"""A complex tone."""

import cmath
import math

import numpy as np

from ..proto.stream import Samples
from .jit import kernel


@kernel
def rotation(frequency: float, first: float, count: int) -> Samples:
    """exp(2πj · frequency · t) at t = first, first + 1, ..., with `frequency` in cycles a step."""
    tone = np.empty(count, np.complex64)
    value = cmath.exp(2j * math.pi * frequency * first)
    turn = cmath.exp(2j * math.pi * frequency)
    for n in range(count):
        tone[n] = value
        value *= turn
    return tone
