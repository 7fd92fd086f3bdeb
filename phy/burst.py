"""What the receiver reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..proto.block import Block, unpack, unpack_message
from ..proto.ladder import BurstFormat
from ..proto.stream import Station


@dataclass(frozen=True, slots=True)
class Arrival:
    """One station's part in a burst, as estimated from the samples.

    With echoes, `sample` and `gain` are the strongest path's, and Es/N0 is that of all paths and
    antennas together.
    """

    sample: float  # where its first preamble symbol peaks, on the stream's count
    gain: complex  # at that instant; 1 for a `Transmitter`'s own output
    esn0_db: float
    carrier_hz: float  # how far above the receiver's tuning it lies
    # The impulse response at the first antenna, half a symbol a tap, and where its first tap lies.
    taps: tuple[complex, ...] = field(default=(), repr=False)
    taps_sample: float = field(default=0.0, repr=False)


@dataclass(frozen=True, slots=True)
class Interference:
    """What the receiver found and removed round a burst. It is false if there was nothing."""

    tones_hz: tuple[float, ...] = ()  # from the receiver's tuning
    erased_samples: int = 0  # under clicks
    gain_steps_db: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.tones_hz or self.erased_samples or self.gain_steps_db)


_CLEAN = Interference()


@dataclass(frozen=True, slots=True)
class Burst:
    """A burst that was found, whether or not it decoded."""

    arrivals: Mapping[Station, Arrival]  # A, B or both on the uplink; R on the downlink
    tau: float | None  # t_A - t_B in symbols, where both were heard
    block: Block | None  # None unless its CRC holds
    # Of the codeword before decoding: the XOR's, or the lone station's. Positive for bit 0.
    llr: NDArray[np.float32] = field(repr=False, compare=False)
    interference: Interference = _CLEAN
    # Air interface 2's header, its control bytes, and any blocks after `block`.
    form: BurstFormat | None = None
    control: bytes = b""
    later_blocks: tuple[Block, ...] = ()

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (self.block, *self.later_blocks) if self.block else ()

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


SAMPLE, GAIN_I, GAIN_Q, ESN0_DB, CARRIER_HZ, TAPS_SAMPLE = range(COLUMNS := 6)


@dataclass(slots=True)
class Bursts:
    """A batch of them as rows of arrays, which become objects on demand."""

    stations: Sequence[Station]
    origin: float  # the sample that `arrivals` count from
    samples_per_symbol: float
    arrivals: NDArray[np.float64]  # [burst, station, column]; zeros for a station not heard
    taps: NDArray[np.complex128]  # [burst, station, antenna, tap]
    blocks: NDArray[np.uint8]  # [burst, byte]
    ok: bool  # of all of them
    llr: NDArray[np.float32]
    form: BurstFormat | None
    interference: Sequence[Interference] = ()  # by burst; none if there was none at all

    def __iter__(self) -> Iterator[Burst]:
        rows, responses = self.arrivals.tolist(), self.taps[:, :, 0].tolist()
        return map(self._burst, range(len(rows)), rows, responses)

    def burst(self, index: int) -> Burst:
        return self._burst(index, self.arrivals[index].tolist(), self.taps[index, :, 0].tolist())

    def _burst(self, index: int, rows: list[list[float]], responses: list[list[complex]]) -> Burst:
        arrivals: dict[Station, Arrival] = {}
        for station, row, taps in zip(self.stations, rows, responses, strict=True):
            sample, i, q, esn0_db, carrier_hz, first = row
            if i or q:
                sample, first = self.origin + sample, self.origin + first
                arrivals[station] = Arrival(
                    sample, complex(i, q), esn0_db, carrier_hz, tuple(taps), first
                )
        apart = rows[0][SAMPLE] - rows[-1][SAMPLE]
        tau = apart / self.samples_per_symbol if len(arrivals) == 2 else None
        found, form = self.interference[index] if self.interference else _CLEAN, self.form
        llr, data = self.llr[index], self.blocks[index].tobytes()
        if not (form and self.ok):
            return Burst(arrivals, tau, unpack(data) if self.ok else None, llr, found, form)
        control, blocks = unpack_message(data, form.control_bytes, form.block_bytes)
        return Burst(arrivals, tau, blocks[0], llr, found, form, control, blocks[1:])
