"""Scores what was heard against the truth: when each burst was sent, and when it arrived."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ..proto.events import Sent
from ..proto.ladder import BLOCK_SIZES, BurstFormat
from ..proto.slots import Slots
from ..proto.stream import NODES, Node
from .delay import Timing

SCORED_LINKS = ("uplink", "downlink_a", "downlink_b")
_MEMORY_BURSTS = 1 << 16  # for a station whose reports run ahead of the others'
_REMEMBERED_TIMINGS = 64
_LONGEST_SYMBOLS = BurstFormat(0, 1, max(BLOCK_SIZES), downlink=True).burst_symbols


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


class Transmission(NamedTuple):
    """A burst that was sent, on its sender's count."""

    sample: float
    symbols: int | None = None  # None in air interface 1, where it has a slot to itself
    payload_blocks: int = 0

    @classmethod
    def of(cls, sent: Sent, block_bytes: int, downlink: bool) -> "Transmission":
        blocks = sent.blocks or {sent.content: 1}
        payload = blocks.get("data", 0) + blocks.get("repeat", 0)
        if sent.rung is None:
            return cls(sent.sample, None, payload)
        form = BurstFormat(sent.rung, sum(blocks.values()), block_bytes, downlink)
        return cls(sent.sample, form.burst_symbols, payload)


class Window(NamedTuple):
    """A burst heard from `start` up to `stop` is the one sent. By `over` it has ended."""

    start: float
    stop: float
    over: float

    @classmethod
    def around(cls, sample: float, symbols: int | None, slots: Slots, downlink: bool) -> "Window":
        """For a burst at `sample` on the relay's count. `slots` are air interface 1's."""
        if symbols is None:
            size = slots.frame_samples
            if downlink:
                return cls(sample - size / 2, sample + size / 2, sample + size)
            frame = slots.uplink_frame(sample)
            return cls(frame * size, (frame + 1) * size, (frame + 1) * size)
        # A receiver that misreads a header waits for the longest burst, and so do those behind it.
        reach, longest = (
            each * slots.samples_per_symbol for each in (symbols / 2, _LONGEST_SYMBOLS)
        )
        return cls(sample - reach, sample + reach, sample + longest)

    def holds(self, sample: float) -> bool:
        return self.start <= sample < self.stop


class _Packet(NamedTuple):
    """The bursts that reach the relay together: a collision, or one node's alone."""

    window: Window
    arrivals: dict[Node, float]  # on the relay's count
    bursts: list[tuple[Node, Transmission]]

    @property
    def payload_blocks(self) -> int:
        return max(burst.payload_blocks for _, burst in self.bursts)


class UplinkScorer:
    """Append to `sent` and `heard` in order of time, and `settle` the bursts that are over."""

    def __init__(self, slots: Slots) -> None:
        self._slots = slots
        self.sent = {node: deque[Transmission](maxlen=_MEMORY_BURSTS) for node in NODES}
        # Each burst's sample, whose data it held, whether it decoded, and tau.
        self.heard: deque[tuple[int, str, bool, float | None]] = deque(maxlen=_MEMORY_BURSTS)
        # The uplinks, each time with the emulator's count from which they hold.
        self.timings: deque[tuple[int, dict[Node, Timing]]] = deque(maxlen=_REMEMBERED_TIMINGS)
        self.relay_offset = 0  # the relay's count less the emulator's
        self._settled_blocks = 0

    @property
    def payload_slots(self) -> int:
        """How many blocks' time the uplink has spent on payload, settled or not."""
        return self._settled_blocks + sum(packet.payload_blocks for packet in self._packets())

    def arrival(self, node: Node, sample: float) -> float:
        """The emulator's count when what `node` sent at `sample` reaches the relay."""
        for since, uplinks in reversed(self.timings):
            if (arrival := uplinks[node].arrival(sample)) >= since:
                return arrival
        return self.timings[0][1][node].arrival(sample)

    def frame(self, arrival: float) -> int:
        """Frames of air interface 1 measure time here, whichever is in use."""
        return self._slots.uplink_frame(arrival + self.relay_offset)

    def settle(self, first: int, end: int, tally: PacketErrors) -> list[Misalignment]:
        """Adds the bursts that are over by frame `end` to `tally`, but none before `first`."""
        size, heard = self._slots.frame_samples, self.heard
        collisions: list[Misalignment] = []
        for packet in self._packets():
            window, truth = packet.window, packet.arrivals
            if window.over > end * size:
                break
            for node, _ in packet.bursts:
                self.sent[node].popleft()
            self._settled_blocks += packet.payload_blocks
            decoded, tau = "", None
            while heard and heard[0][0] < window.stop:
                sample, nodes, ok, estimate = heard.popleft()
                if window.holds(sample) and not decoded:
                    decoded, tau = nodes if ok else "", estimate
            if window.start < first * size:
                continue
            # One node's block out of a collision is forwarded, but the other's is lost.
            tally.add("uplink", 1, not truth.keys() <= set(decoded))
            if tau is not None and len(truth) == len(NODES):
                true = (truth["A"] - truth["B"]) / self._slots.samples_per_symbol
                collisions.append(Misalignment(tau, true, bool(decoded)))
        return collisions

    def _packets(self) -> Iterator[_Packet]:
        """Those not yet settled, in order of arrival."""
        arrived: list[tuple[float, Node, Transmission]] = [
            (self.arrival(node, burst.sample) + self.relay_offset, node, burst)
            for node in NODES
            for burst in self.sent[node]
        ]
        packet: _Packet | None = None
        for at, node, burst in sorted(arrived, key=lambda each: each[0]):
            window = Window.around(at, burst.symbols, self._slots, downlink=False)
            if packet and not (
                packet.window.holds(at) and window.holds(min(packet.arrivals.values()))
            ):
                yield packet
                packet = None
            packet = packet or _Packet(window, {}, [])
            packet.arrivals[node] = at
            packet.bursts.append((node, burst))
        if packet:
            yield packet


class DownlinkScorer:
    """For one node. Append to `sent` and `decoded` in order of time, both on the relay's count."""

    def __init__(self, slots: Slots, node: Node) -> None:
        self._slots, self._link = slots, f"downlink_{node.lower()}"
        self.sent = deque[Transmission](maxlen=_MEMORY_BURSTS)
        self.decoded = deque[float](maxlen=_MEMORY_BURSTS)

    def settle(self, first: int, end: int, tally: PacketErrors) -> None:
        """Adds the bursts that are over by frame `end` to `tally`, but none before `first`."""
        while self.sent:
            sample, symbols, _ = self.sent[0]
            window, found = Window.around(sample, symbols, self._slots, downlink=True), False
            if window.over > end * self._slots.frame_samples:
                break
            self.sent.popleft()
            while self.decoded and self.decoded[0] < window.stop:
                found |= window.holds(self.decoded.popleft())
            if sample >= first * self._slots.frame_samples:
                tally.add(self._link, 1, not found)
