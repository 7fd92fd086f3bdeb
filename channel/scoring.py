"""Scores what the relay heard against the truth: when each node sent, and its way to the relay."""

from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from ..proto.slots import Slots
from ..proto.stream import NODES, Node
from .delay import Timing

SCORED_LINKS = ("uplink", "downlink_a", "downlink_b")
_MEMORY_FRAMES = 1 << 16  # for a station whose reports run ahead of the others'
_REMEMBERED_TIMINGS = 64


@dataclass
class PacketErrors:
    """By link, of `SCORED_LINKS`."""

    packets: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)

    def add(self, link: str, packets: int, errors: int) -> None:
        self.packets[link] += packets
        self.errors[link] += errors

    def rate(self, link: str) -> float | None:
        return self.errors[link] / self.packets[link] if self.packets[link] else None

    def since(self, earlier: "PacketErrors") -> "PacketErrors":
        return PacketErrors(self.packets - earlier.packets, self.errors - earlier.errors)


class Misalignment(NamedTuple):
    """Of one collision, in symbols."""

    estimated: float
    true: float | None
    decoded: bool


class UplinkScorer:
    """Append to `sent` and `heard` in order of time, and `settle` the frames that are over."""

    def __init__(self, slots: Slots) -> None:
        self._slots = slots
        self.sent: dict[Node, deque[float]] = {n: deque(maxlen=_MEMORY_FRAMES) for n in NODES}
        # Each burst's sample, whose data it held, whether it decoded, and tau.
        self.heard: deque[tuple[int, str, bool, float | None]] = deque(maxlen=_MEMORY_FRAMES)
        # The uplinks, each time with the emulator's count from which they hold.
        self.timings: deque[tuple[int, dict[Node, Timing]]] = deque(maxlen=_REMEMBERED_TIMINGS)
        self.relay_offset = 0  # the relay's count less the emulator's

    def arrival(self, node: Node, sample: float) -> float:
        """The emulator's count when what `node` sent at `sample` reaches the relay."""
        for since, uplinks in reversed(self.timings):
            if (arrival := uplinks[node].arrival(sample)) >= since:
                return arrival
        return self.timings[0][1][node].arrival(sample)

    def frame(self, arrival: float) -> int:
        return self._slots.uplink_frame(arrival + self.relay_offset)

    def settle(self, first: int, end: float, tally: PacketErrors) -> list[Misalignment]:
        """Adds the frames from `first` up to `end` to `tally`, and forgets any before them."""
        arrivals: defaultdict[int, dict[Node, float]] = defaultdict(dict)
        for node, sent in self.sent.items():
            while sent and (frame := self.frame(at := self.arrival(node, sent[0]))) < end:
                sent.popleft()
                if frame >= first:
                    arrivals[frame][node] = at
        found: dict[int, tuple[str, float | None]] = {}
        while self.heard and (frame := self._slots.uplink_frame(self.heard[0][0])) < end:
            _, nodes, ok, tau = self.heard.popleft()
            if frame not in found or not found[frame][0]:
                found[frame] = (nodes if ok else "", tau)
        collisions: list[Misalignment] = []
        for frame, truth in sorted(arrivals.items()):
            decoded, tau = found.get(frame, ("", None))
            # One node's block out of a collision is forwarded, but the other's is lost.
            tally.add("uplink", 1, not truth.keys() <= set(decoded))
            if tau is not None and len(truth) == len(NODES):
                true = (truth["A"] - truth["B"]) / self._slots.samples_per_symbol
                collisions.append(Misalignment(tau, true, bool(decoded)))
        return collisions
