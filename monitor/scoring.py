"""Counts packet errors against what was sent, from reports of which some may be missing.

A stretch that any report is missing from is left out, so lost telemetry is never a lost packet.
"""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..channel.delay import Timing
from ..proto.slots import Slots
from ..proto.stream import NODES, Node
from ..runtime.telemetry.messages import ChannelPart, Source, StationPart

_SETTLING_FRAMES = 3  # by then a frame's burst has ended, and its receiver has reported it
_MEMORY_FRAMES = 1 << 14  # for a source that falls behind the others


@dataclass
class Tally:
    """By link: "uplink", "downlink_a" or "downlink_b". `taus` are estimated and true."""

    packets: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)
    taus: list[tuple[float, float | None]] = field(default_factory=list)

    def add(self, link: str, packets: int, errors: int) -> None:
        self.packets[link] += packets
        self.errors[link] += errors


class Scorer:
    def __init__(self, slots: Slots, turnaround_samples: int) -> None:
        self._slots, self._turnaround = slots, turnaround_samples
        self._sent: dict[Node, deque[float]] = {n: deque(maxlen=_MEMORY_FRAMES) for n in NODES}
        self._heard: deque[tuple[int, str, bool, float | None]] = deque(maxlen=_MEMORY_FRAMES)
        self._uplinks: deque[tuple[int, dict[Node, Timing]]] = deque(maxlen=64)
        self._relay_offset = 0
        self._next_frame: int | None = None  # the first that is still to be scored
        self._downlinks: dict[Source, float] = {}  # a node's count at its last slot scored
        self._tally = Tally()

    def take(self) -> Tally:
        """What has been scored since the last call."""
        tally, self._tally = self._tally, Tally()
        return tally

    def interrupt(self, source: Source) -> None:
        """Notes that `source` is new, or that a report of its was lost."""
        self._next_frame = None
        self._downlinks.pop(source, None)
        for sent in self._sent.values():
            sent.clear()
        self._heard.clear()
        if source == "channel":
            self._uplinks.clear()

    def add_channel(self, part: ChannelPart) -> None:
        if not self._uplinks or self._uplinks[-1] != (part.since, part.uplinks):
            self._uplinks.append((part.since, part.uplinks))

    def add_relay(self, part: StationPart) -> None:
        self._relay_offset = part.count_offset
        self._heard += part.heard

    def add_node(self, node: Node, now: int, part: StationPart) -> None:
        self._sent[node] += (sample - part.count_offset for sample in part.sent)
        # The relay sends in every frame, so each frame without a good burst is an error.
        frame = self._slots.frame_samples
        decoded = [sample for sample, _, ok, _ in part.heard if ok]
        if node in self._downlinks:
            last = self._downlinks[node]
            good = [sample for sample in decoded if sample > last + frame / 2]
            slots = max(0, round((max([now - _SETTLING_FRAMES * frame, *good]) - last) / frame))
            self._tally.add(f"downlink_{node.lower()}", slots, max(0, slots - len(good)))
            self._downlinks[node] = last + slots * frame
            if good and good[-1] > self._downlinks[node] - frame / 2:
                self._downlinks[node] = good[-1]  # which follows the relay's clock
        else:
            earliest = part.count_offset + self._turnaround  # the relay can send nothing sooner
            self._downlinks[node] = decoded[-1] if decoded else max(now, earliest)

    def settle(self, clocks: Mapping[Source, int]) -> None:
        """Scores the uplink as far as all live sources have come, on the emulator's count."""
        if "R" not in clocks:
            return
        if "channel" not in clocks or not self._uplinks or not clocks.keys() & set(NODES):
            self._score_alone()
            return
        uplinks = self._uplinks[-1][1]
        reached = [
            uplinks[source].arrival(clock) if source in NODES else clock
            for source, clock in clocks.items()
        ]
        if self._next_frame is None:
            self._next_frame = self._frame(max(reached) + self._turnaround) + _SETTLING_FRAMES
        end = self._frame(min(reached)) - _SETTLING_FRAMES
        if end > self._next_frame:
            self._score(self._next_frame, end)
            self._next_frame = end

    def _score_alone(self) -> None:
        """Without the emulator nothing ties the clocks, so a burst that is missed goes unseen."""
        self._next_frame = None
        self._tally.add("uplink", len(self._heard), sum(not ok for _, _, ok, _ in self._heard))
        self._tally.taus += [(tau, None) for _, _, ok, tau in self._heard if ok and tau is not None]
        self._heard.clear()

    def _score(self, first: int, end: int) -> None:
        arrivals: dict[int, dict[Node, float]] = {}
        for node, sent in self._sent.items():
            while sent and (frame := self._frame(at := self._arrival(node, sent[0]))) < end:
                sent.popleft()
                if frame >= first:
                    arrivals.setdefault(frame, {})[node] = at
        found: dict[int, tuple[str, float | None]] = {}
        while self._heard and (frame := self._slots.uplink_frame(self._heard[0][0])) < end:
            _, nodes, ok, tau = self._heard.popleft()
            if frame not in found or not found[frame][0]:
                found[frame] = (nodes if ok else "", tau)
        errors = 0
        for frame, truth in arrivals.items():
            decoded, tau = found.get(frame, ("", None))
            # One node's block out of a collision is forwarded, but the other's is lost.
            errors += not truth.keys() <= set(decoded)
            if tau is not None and len(truth) == len(NODES):
                true = (truth["A"] - truth["B"]) / self._slots.samples_per_symbol
                self._tally.taus.append((tau, true))
        self._tally.add("uplink", len(arrivals), errors)

    def _arrival(self, node: Node, sample: float) -> float:
        for since, uplinks in reversed(self._uplinks):
            if (arrival := uplinks[node].arrival(sample)) >= since:
                return arrival
        return self._uplinks[0][1][node].arrival(sample)

    def _frame(self, emulator_count: float) -> int:
        return self._slots.uplink_frame(emulator_count + self._relay_offset)
