"""One hop of a simulation: blocks through the service's transmitter, channel and receiver."""

import bisect
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...channel.link import heard_by
from ...channel.trial import TrialChannel
from ...phy.burst import Burst
from ...phy.receiver import Receiver
from ...phy.sync.correlator import MAX_OFFSET_SYMBOLS
from ...proto.slots import Slots
from ...proto.stream import Samples, Station
from ..signal_generator import Blocks, Sender, combined
from .genie import GenieReceiver
from .plan import Point

Slot = Mapping[Station, Blocks]  # who sends what; nobody, if it is empty

_LISTEN_SYMBOLS = 8192  # of noise before the first burst, in which the DC blocker settles
_LADDER_GAP_SYMBOLS = 128  # the network's depend on its schedule


@dataclass(slots=True)
class Reception:
    """What the receiver reported during one slot, beside the truth."""

    sent: Slot
    tau: float | None  # if both nodes sent, each by one path
    burst: Burst | None = None  # the one that decoded, or else one at the right place
    decoded: list[Blocks] = field(default_factory=list)  # of every good burst

    @property
    def blocks(self) -> Blocks:
        return self.burst.blocks if self.burst else ()

    @property
    def wanted(self) -> Blocks:
        return combined(self.sent.values())

    @property
    def wrong_blocks(self) -> int:
        """How many passed their CRC, and are neither a block that was sent nor the XOR."""
        genuine = set(self.wanted).union(*self.sent.values()) if self.sent else ()
        return sum(block not in genuine for blocks in self.decoded for block in blocks)


def hop(
    point: Point, rng: np.random.Generator, station: Station, slots: Sequence[Slot]
) -> list[Reception]:
    """What `station` makes of the slots. They are one stream."""
    settings, link = point.settings, "uplink" if station == "R" else "downlink"
    transmitters = {sender: Sender(settings, sender) for sender in heard_by(station)}
    shape = next(iter(transmitters.values()))
    period = Slots(shape.burst_symbols, settings.samples_per_symbol).frame_symbols
    if settings.profile == "auto":
        period = shape.burst_symbols + _LADDER_GAP_SYMBOLS
    channel = TrialChannel(settings, rng, station, period - shape.burst_symbols)
    told, stages = point.method.told, copy.deepcopy(point.stages)  # no batch sees another's state
    receiver = (
        Receiver(settings, link, **stages)
        if told == "nothing"
        else GenieReceiver(settings, link, stages, shape.lead_samples, timing=told == "truth")
    )

    one_path = len(settings.taps) == 1
    bursts: list[Burst] = []
    receptions: list[Reception] = []
    starts: list[int] = []
    peaks: list[list[float]] = []  # of the first symbol, by every path
    for index, slot in enumerate([{}, *slots]):
        if slot:
            sent: dict[Station, Samples] = {s: transmitters[s].burst(slot[s]) for s in slot}
            trial = channel.send(sent)
        else:
            symbols = period if index else _LISTEN_SYMBOLS
            trial = channel.idle(round(symbols * settings.samples_per_symbol))
        bursts += (
            receiver.feed(trial.chunk) if isinstance(receiver, Receiver) else receiver.hear(trial)
        )
        receptions.append(Reception(slot, trial.truth.tau if one_path else None))
        starts.append(trial.start)
        arrivals = trial.truth.arrivals.values()
        peaks.append([a.sample + shape.lead_samples + late for a in arrivals for late in a.delays])
    if isinstance(receiver, Receiver):
        bursts += receiver.flush()

    reach = MAX_OFFSET_SYMBOLS * settings.samples_per_symbol
    for burst in bursts:
        index = max(1, bisect.bisect(starts, burst.sample) - 1)
        reception = receptions[index]
        if burst.ok:
            reception.decoded.append(burst.blocks)
        placed = any(abs(burst.sample - peak) <= reach for peak in peaks[index])
        if not reception.blocks and (burst.ok or (placed and reception.burst is None)):
            reception.burst = burst
    return receptions[1:]
