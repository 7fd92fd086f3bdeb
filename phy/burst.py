"""What the receiver reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..proto.block import Block
from ..proto.stream import Station


@dataclass(frozen=True, slots=True)
class Arrival:
    """One station's part in a burst, as estimated from the samples."""

    sample: float  # where its first preamble symbol peaks, on the stream's count
    gain: complex  # at that instant; 1 for a `Transmitter`'s own output
    esn0_db: float
    carrier_hz: float  # how far above the receiver's tuning it lies


@dataclass(frozen=True, slots=True)
class Burst:
    """A burst that was found, whether or not it decoded."""

    arrivals: Mapping[Station, Arrival]  # A, B or both on the uplink; R on the downlink
    tau: float | None  # t_A - t_B in symbols, where both were heard
    block: Block | None  # None unless its CRC holds
    # Of the codeword before decoding: the XOR's, or the lone station's. Positive for bit 0.
    llr: NDArray[np.float32] = field(repr=False, compare=False)

    @property
    def ok(self) -> bool:
        return self.block is not None

    @property
    def sample(self) -> int:
        """Where the earliest first symbol peaks."""
        return round(min([arrival.sample for arrival in self.arrivals.values()]))

    @property
    def nodes(self) -> str:
        """Whose data the block holds: "AB", "A", "B" or "R". With no block, who was heard."""
        if self.block is None or "R" in self.arrivals:
            return "".join(sorted(self.arrivals))
        return self.block.nodes


SAMPLE, GAIN_I, GAIN_Q, ESN0_DB, CARRIER_HZ = range(COLUMNS := 5)


@dataclass(slots=True)
class Bursts:
    """A batch of them as rows of arrays, which become objects on demand."""

    stations: Sequence[Station]
    origin: float  # the sample that `arrivals` count from
    samples_per_symbol: float
    arrivals: NDArray[np.float64]  # [burst, station, column]; zeros for a station not heard
    blocks: NDArray[np.uint8]  # [burst, byte]
    ok: bool  # of all of them
    llr: NDArray[np.float32]

    def __iter__(self) -> Iterator[Burst]:
        return map(self.burst, range(len(self.arrivals)))

    def burst(self, index: int) -> Burst:
        rows = self.arrivals[index].tolist()
        arrivals: dict[Station, Arrival] = {}
        for station, (sample, i, q, esn0_db, carrier_hz) in zip(self.stations, rows, strict=True):
            if i or q:
                arrivals[station] = Arrival(
                    self.origin + sample, complex(i, q), esn0_db, carrier_hz
                )
        apart = rows[0][SAMPLE] - rows[-1][SAMPLE]
        tau = apart / self.samples_per_symbol if len(arrivals) == 2 else None
        block = Block.parse(self.blocks[index].tobytes()) if self.ok else None
        return Burst(arrivals, tau, block, self.llr[index])
