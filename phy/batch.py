"""Good bursts as the fast path leaves them: rows of arrays, which become objects on demand."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..proto.block import Block
from ..proto.stream import Station
from .burst import Arrival, Burst

SAMPLE, GAIN_I, GAIN_Q, ESN0_DB, CARRIER_HZ = range(COLUMNS := 5)


@dataclass(slots=True)
class Batch:
    stations: Sequence[Station]
    origin: float  # the sample that `paths` count from
    samples_per_symbol: float
    paths: NDArray[np.float64]  # [burst, station, column]; zeros for a station that was not heard
    blocks: NDArray[np.uint8]  # [burst, byte]; this and the next may have rows to spare
    llrs: NDArray[np.float32]

    def __iter__(self) -> Iterator[Burst]:
        return map(self.burst, range(len(self.paths)))

    def burst(self, index: int) -> Burst:
        rows = self.paths[index].tolist()
        arrivals: dict[Station, Arrival] = {}
        for station, (sample, i, q, esn0_db, carrier_hz) in zip(self.stations, rows, strict=True):
            if i or q:
                arrivals[station] = Arrival(
                    self.origin + sample, complex(i, q), esn0_db, carrier_hz
                )
        apart = rows[0][SAMPLE] - rows[-1][SAMPLE]
        tau = apart / self.samples_per_symbol if len(arrivals) == 2 else None
        return Burst(arrivals, tau, Block.parse(self.blocks[index].tobytes()), self.llrs[index])
