"""What earlier bursts taught about each station's carrier."""

import numpy as np
from numpy.typing import NDArray

from ...dsp.jit import kernel

# One row a station, in an array so that kernels can keep it too.
Carriers = NDArray[np.float64]
FREQUENCY, _COUNT, _LOSSES = range(3)  # a running mean in cycles a symbol; of how many bursts

_SAME_CARRIER = 1.5e-4  # a bigger change is a jump, not noise
_AVERAGED = 10  # bursts
_PATIENCE = 3  # lost bursts in a row before the memory is doubted


def unknown_carriers(stations: int) -> Carriers:
    """They start at zero, and in doubt."""
    return np.array([[0.0, 0, _PATIENCE]] * stations)


def trusted(carriers: Carriers, station: int) -> bool:
    return carriers[station, _LOSSES] < _PATIENCE


@kernel
def learn(carriers: Carriers, station: int, frequency: float) -> None:
    """From a burst in which this station's part decoded."""
    change = frequency - carriers[station, FREQUENCY]
    count = carriers[station, _COUNT] + 1 if abs(change) < _SAME_CARRIER else 1
    carriers[station, _COUNT], carriers[station, _LOSSES] = count, 0
    carriers[station, FREQUENCY] += change / min(count, _AVERAGED)
    for other in range(len(carriers)):
        if not carriers[other, _COUNT]:  # never heard: most of an offset is the receiver's own
            carriers[other, FREQUENCY] = frequency


def lose(carriers: Carriers, station: int) -> None:
    """After a burst in which it did not."""
    carriers[station, _LOSSES] += 1
