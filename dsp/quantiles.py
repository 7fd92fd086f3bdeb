"""A level that a minority of loud values does not move."""

import numpy as np

from .arrays import Reals
from .jit import inner


@inner
def lower_quartile(values: Reals) -> float:
    """By rank, which for so few is quicker than a sort. Past 64, it tries only some of them."""
    quartile = np.inf
    for candidate in values[:: len(values) // 64 + 1]:
        within = 0
        for n in range(len(values)):
            within += values[n] <= candidate
        quartile = min(quartile, candidate) if 4 * within >= len(values) else quartile
    return quartile
