"""Runs a recursion along a burst in sixteen places at once.

Each vector lane takes its share of the steps, and a run-up on both sides in which it forgets that
it began in the middle. Planes are [row, part, step]. Spread over the lanes they are
[step and row and part, lane].
"""

import numpy as np

from .arrays import Floats
from .jit import inner, kernel
from .vectors import FLOAT_LANES, transpose

OVERSHOOT = 8 * FLOAT_LANES  # steps that the lanes may take past the last
_LONGEST_SHARE = 96  # steps, so that a recursion's tables stay in the cache


@inner
def share_of(steps: int) -> int:
    """How many each lane takes next, in eights, when so many are left."""
    sweeps = -(-steps // (FLOAT_LANES * _LONGEST_SHARE))
    return 8 * -(-steps // (OVERSHOOT * sweeps))


@kernel
def spread(planes: Floats, parts: int, first: int, share: int, run_up: int) -> Floats:
    """The first `parts` of each row, from step `first`. The run-up is a multiple of 4."""
    rows, stored, width = planes.shape
    steps, pitch = share + 2 * run_up, rows * parts * FLOAT_LANES
    lanes = np.empty((steps * rows * parts, FLOAT_LANES), np.float32)
    for plane in range(rows * parts):
        start = (plane // parts * stored + plane % parts) * width + first - run_up
        for lane in range(0, FLOAT_LANES, 8):
            for step in range(0, steps, 8):
                at = step * pitch + plane * FLOAT_LANES + lane
                transpose(planes, start + lane * share + step, share, lanes, at, pitch)
    return lanes


@inner
def gather(lanes: Floats, parts: int, first: int, share: int, run_up: int, planes: Floats) -> None:
    """The inverse of `spread`. It drops the run-ups."""
    rows, stored, width = planes.shape
    pitch = rows * parts * FLOAT_LANES
    for plane in range(rows * parts):
        start = (plane // parts * stored + plane % parts) * width + first
        for lane in range(0, FLOAT_LANES, 8):
            for step in range(0, share, 8):
                at = (run_up + step) * pitch + plane * FLOAT_LANES + lane
                transpose(lanes, at, pitch, planes, start + lane * share + step, share)
