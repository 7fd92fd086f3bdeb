"""What earlier bursts taught about each station's carrier."""

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Integers, Reals
from ...dsp.jit import brief_kernel

MAX_CARRIER = 0.18  # cycles a symbol: 12% in common, 5% for each node, and the estimate's error
SAME_CARRIER = 1.5e-4  # cycles a symbol; a bigger change is a jump, not noise
_AVERAGED = 10  # bursts
_PATIENCE = 3  # lost bursts in a row before the memory is not trusted


class CarrierMemory:
    """The carriers start at zero, and untrusted."""

    def __init__(self, stations: int) -> None:
        self.carriers = np.zeros(stations)  # running means, in cycles a symbol
        self.wandering = False  # whether the last good burst's gains strayed from a steady turn
        self._counts = np.zeros(stations, np.int64)
        self._losses = np.full(stations, _PATIENCE)

    @property
    def trusted(self) -> NDArray[np.bool_]:
        return self._losses < _PATIENCE

    @property
    def trusts_any(self) -> bool:
        return min(self._losses.tolist()) < _PATIENCE

    @property
    def keeps_failing(self) -> bool:
        """Whether several bursts were lost after the last that could be trusted."""
        losses = self._losses.tolist()
        return min(losses) >= _PATIENCE and max(losses) >= 2 * _PATIENCE

    def recall(self, _: object) -> Reals:
        return self.carriers

    def learn(self, carriers: Reals, decoded: NDArray[np.bool_]) -> None:
        """Both are [burst, station]."""
        _learn(self.carriers, self._counts, self._losses, carriers, decoded)

    def lose(self, stations: NDArray[np.bool_]) -> None:
        self._losses += stations


@brief_kernel
def _learn(
    means: Reals, counts: Integers, losses: Integers, carriers: Reals, decoded: NDArray[np.bool_]
) -> None:
    for burst in range(len(carriers)):
        for station in range(len(means)):
            if decoded[burst, station]:
                change = carriers[burst, station] - means[station]
                counts[station] = counts[station] + 1 if abs(change) < SAME_CARRIER else 1
                means[station] += change / min(counts[station], _AVERAGED)
                losses[station] = 0
                other = len(means) - 1 - station
                if not counts[other]:  # never heard: most of an offset is the receiver's own
                    means[other] = means[station]
