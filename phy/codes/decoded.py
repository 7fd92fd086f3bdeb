"""What a decoder returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Floats

Bits = NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class Decoded:
    """The best guess at the message, and whether it is part of a codeword.

    `success` means that every check holds with no bit undecided, so silence is not a success.
    """

    bits: Bits
    success: bool
    iterations: int
    _compute_posterior: Callable[[], Floats] = field(repr=False)

    @cached_property
    def posterior(self) -> Floats:
        """LLRs of the sent bits, the channel's share included. Worked out at first use."""
        return self._compute_posterior()
