"""Counts packet errors against what was sent, from reports of which some may be missing.

A stretch that any report is missing from is left out, so lost telemetry is never a lost packet.
"""

from collections.abc import Mapping
from itertools import zip_longest

from ..channel.delay import Timing
from ..channel.scoring import DownlinkScorer, Misalignment, PacketErrors, Transmission, UplinkScorer
from ..proto.slots import Slots
from ..proto.stream import NODES, Node
from ..runtime.telemetry.messages import ChannelPart, Source, StationPart

_SETTLING_FRAMES = 3  # by then a frame's burst has ended, and its receiver has reported it


class Scorer:
    """With `auto`, the downlink's bursts keep to no slots, so the relay says when it sent them."""

    def __init__(self, slots: Slots, turnaround_samples: int, auto: bool) -> None:
        self._slots, self._turnaround, self._auto = slots, turnaround_samples, auto
        self._broadcasts = {node: DownlinkScorer(slots, node) for node in NODES}
        self._downlink_timings: dict[Node, Timing] = {}
        self._uplink = UplinkScorer(slots)
        self._next_frame: int | None = None  # the first that is still to be scored
        self._downlinks: dict[Source, float] = {}  # a node's count at its last slot scored
        self.tally = PacketErrors()

    def interrupt(self, source: Source) -> None:
        """Notes that `source` is new, or that a report of its was lost."""
        self._next_frame = None
        self._downlinks.pop(source, None)
        for sent in self._uplink.sent.values():
            sent.clear()
        self._uplink.heard.clear()
        self._broadcasts = {node: DownlinkScorer(self._slots, node) for node in NODES}
        if source == "channel":
            self._uplink.timings.clear()

    def add_channel(self, part: ChannelPart) -> None:
        self._downlink_timings = part.downlinks
        if not self._uplink.timings or self._uplink.timings[-1] != (part.since, part.uplinks):
            self._uplink.timings.append((part.since, part.uplinks))

    def add_relay(self, part: StationPart) -> None:
        self._uplink.relay_offset = part.count_offset
        self._uplink.heard += part.heard
        for scorer in self._broadcasts.values():
            scorer.sent += _transmissions(part, 0)

    def add_node(self, node: Node, now: int, part: StationPart) -> None:
        self._uplink.sent[node] += _transmissions(part, part.count_offset)
        decoded = [sample for sample, _, ok, _ in part.heard if ok]
        if not self._auto:
            self._score_slots(node, now, decoded, part.count_offset)
        elif timing := self._downlink_timings.get(node):
            sent = (timing.departure(sample - part.count_offset) for sample in decoded)
            self._broadcasts[node].decoded += (at + self._uplink.relay_offset for at in sent)
        elif part.heard:  # without the emulator, a burst that is missed goes unseen
            lost = len(part.heard) - len(decoded)
            self.tally.add(f"downlink_{node.lower()}", len(part.heard), lost)

    def _score_slots(self, node: Node, now: int, decoded: list[int], count_offset: int) -> None:
        # The relay sends in every frame, so each frame without a good burst is an error.
        frame = self._slots.frame_samples
        if node in self._downlinks:
            last = self._downlinks[node]
            good = [sample for sample in decoded if sample > last + frame / 2]
            slots = max(0, round((max([now - _SETTLING_FRAMES * frame, *good]) - last) / frame))
            self.tally.add(f"downlink_{node.lower()}", slots, max(0, slots - len(good)))
            self._downlinks[node] = last + slots * frame
            if good and good[-1] > self._downlinks[node] - frame / 2:
                self._downlinks[node] = good[-1]  # which follows the relay's clock
        else:
            earliest = count_offset + self._turnaround  # the relay can send nothing sooner
            self._downlinks[node] = decoded[-1] if decoded else max(now, earliest)

    def settle(self, clocks: Mapping[Source, int]) -> list[Misalignment]:
        """Scores as far as all live sources have come, on the emulator's count."""
        uplink = self._uplink
        if "R" not in clocks:
            return []
        if "channel" not in clocks or not uplink.timings or not clocks.keys() & set(NODES):
            return self._score_alone()
        reached = [uplink.arrival(who, at) if who in NODES else at for who, at in clocks.items()]
        if self._next_frame is None:
            self._next_frame = uplink.frame(max(reached) + self._turnaround) + _SETTLING_FRAMES
        first, end = self._next_frame, uplink.frame(min(reached)) - _SETTLING_FRAMES
        self._next_frame = max(first, end)
        for node in self._downlink_timings:
            if node in clocks:
                self._broadcasts[node].settle(first, end, self.tally)
        return uplink.settle(first, end, self.tally)

    def _score_alone(self) -> list[Misalignment]:
        """Without the emulator nothing ties the clocks, so a burst that is missed goes unseen."""
        heard, self._next_frame = self._uplink.heard, None
        taus = [tau for _, _, ok, tau in heard if ok]
        self.tally.add("uplink", len(heard), len(heard) - len(taus))
        heard.clear()
        return [Misalignment(tau, None, True) for tau in taus if tau is not None]


def _transmissions(part: StationPart, offset: int) -> list[Transmission]:
    pairs = zip_longest(part.sent, part.sent_symbols[: len(part.sent)])
    return [Transmission(sample - offset, symbols) for sample, symbols in pairs]
