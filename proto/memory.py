"""Sets the garbage collector and the allocator for a process that moves samples."""

import gc

import numpy as np


def settle_memory() -> None:
    """Call it once, when the kernels are loaded."""
    gc.freeze()  # numba's many objects would lengthen every collection, and the exit
    # Once glibc has freed a large block it keeps that much in hand. Otherwise it returns each
    # chunk's arrays to the system, and the next chunk pays page faults for them.
    np.empty(16 << 20, np.uint8)
