"""Blocks to and from a station's two sample streams. The relay and the nodes each have one."""

import math
from collections.abc import Sequence
from functools import partial

from ..phy.burst import Burst
from ..phy.receiver import Link, SlottedReceiver
from ..phy.transmitter import Transmitter
from ..proto.block import Block
from ..proto.events import TOTALS_FRAMES, Calibrated, Heard
from ..proto.interference import findings
from ..proto.ladder import BurstFormat
from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import Chunk, Samples, Station, superposed
from .loopback import Loopback

_NEGLIGIBLE_LEAKAGE = 0.1  # of a wanted burst's power, which can be decoded through it
_REPORTED_CHANGE_SYMBOLS = 8  # of the latency


def heard_event(burst: Burst) -> Heard:
    block = None if burst.block is None else bytes(burst.block).hex()
    levels: dict[Station, float] = {who: part.esn0_db for who, part in burst.arrivals.items()}
    seen = burst.interference
    found = findings(seen.tones_hz, seen.erased_samples, seen.gain_steps_db) if seen else None
    if not burst.form:
        return Heard(burst.sample, burst.nodes, block, burst.tau, levels, found)
    rung, blocks = burst.form.rung, len(burst.blocks)
    return Heard(burst.sample, burst.nodes, block, burst.tau, levels, found, rung, blocks)


class Modem:
    """For each chunk: `hear` it, `send` any bursts that are due, and take the `reply`.

    The receiver does not get the station's own bursts, once `loopback` has found them.
    """

    def __init__(self, settings: Settings, station: Station) -> None:
        self._link: Link = "uplink" if station == "R" else "downlink"
        self._receiver = SlottedReceiver(settings, self._link)
        self._transmitter = Transmitter(settings, station)
        self._turnaround = settings.turnaround_samples
        self._carrier_ratio = settings.carrier_ratio
        self._start = self._end = 0  # of the reply
        self._bursts: list[Chunk] = []
        self._period = 0
        self.body_bytes = self._transmitter.body_bytes
        self.slots = Slots(self._transmitter.burst_symbols, settings.samples_per_symbol)
        self.loopback = Loopback(settings, self.slots, self._transmitter.lead_samples)
        self._symbol_rate_hz = settings.symbol_rate_hz
        self._reported_latency: float | None = None

    @property
    def latency_symbols(self) -> float | None:
        """Through the radio and back. None if the station does not hear itself."""
        latency = self.loopback.latency
        return None if latency is None else latency / self.slots.samples_per_symbol

    def turnaround_frames(self, slots: Slots) -> int:
        return math.ceil(self._turnaround / slots.frame_samples)

    @property
    def sending_until(self) -> int:
        ends = (burst.end + self._transmitter.lead_samples for burst in self._bursts)
        return max(ends, default=0)

    def hear(self, chunk: Chunk, shed_load: bool = False) -> list[Burst]:
        self._receiver.shed_load = shed_load
        self._start, self._end = chunk.start + self._turnaround, chunk.end + self._turnaround
        bursts = self._receiver.feed(self.loopback.blanked(chunk))
        if bursts and bursts[-1].ok:
            weakest = min(abs(arrival.gain) for arrival in bursts[-1].arrivals.values())
            self.loopback.negligible_power = _NEGLIGIBLE_LEAKAGE * weakest * weakest
        return bursts

    def change_receiver(self, settings: Settings) -> None:
        """Starts afresh with another receiver. A burst that the last one still held is lost."""
        self._receiver = SlottedReceiver(settings, self._link)

    def flush(self) -> list[Burst]:
        """What the receiver still holds when the stream ends."""
        return self._receiver.flush()

    @property
    def due(self) -> tuple[int, int]:
        """A burst begins in this reply if its first symbol is at least one and under the other."""
        lead = self._transmitter.lead_samples
        return self._start + lead, self._end + lead

    def send(
        self, block: Block, sample: float, carrier_hz: float = 0.0, clock_ppm: float = 0.0
    ) -> None:
        """Sends `block` with its first symbol at `sample`. `carrier_hz` is the downlink's error."""
        carrier_hz *= self._carrier_ratio
        whole = math.floor(sample)
        samples = self._transmitter.burst(
            block, delay_samples=sample - whole, carrier_hz=carrier_hz, clock_ppm=clock_ppm
        )
        self._queue(whole, samples)

    def send_ladder(
        self,
        form: BurstFormat,
        blocks: Sequence[Block],
        control: bytes,
        sample: float,
        carrier_hz: float = 0.0,
        clock_ppm: float = 0.0,
    ) -> None:
        """As `send`, for air interface 2."""
        carrier_hz *= self._carrier_ratio
        whole, burst = math.floor(sample), partial(self._transmitter.ladder_burst, form, blocks)
        samples = burst(
            control, delay_samples=sample - whole, carrier_hz=carrier_hz, clock_ppm=clock_ppm
        )
        self._queue(whole, samples)

    def _queue(self, sample: int, samples: Samples) -> None:
        self._bursts.append(burst := Chunk(sample - self._transmitter.lead_samples, samples))
        self.loopback.sent(burst)

    def reply(self) -> Chunk:
        """The answer to the last chunk heard: as long, and one turnaround later."""
        samples = superposed(self._bursts, self._start, self._end)
        self._bursts = [burst for burst in self._bursts if burst.end > self._end]
        return Chunk(self._start, samples)

    def new_latency(self) -> list[Calibrated]:
        """The event, if the latency has been found, lost or changed since the last."""
        last, latency = self._reported_latency, self.latency_symbols
        if last is None or latency is None:
            is_new = last != latency
        else:
            is_new = abs(latency - last) > _REPORTED_CHANGE_SYMBOLS
        if not is_new:
            return []
        self._reported_latency = latency
        return [Calibrated(latency and 1e3 * latency / self._symbol_rate_hz)]

    def new_period(self) -> int | None:
        """The number of the period of totals that began since the last call, if one did."""
        heard = self._end - self._turnaround
        period = math.floor(heard / (TOTALS_FRAMES * self.slots.frame_samples))
        is_new, self._period = period > self._period, period
        return period if is_new else None
