"""Scores a run of the network: the stations' events against the emulator's truth."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..channel.controls import Controls
from ..channel.link import Link
from ..nodes.events import Event, Failed, Offered, Progress, Received
from ..phy.layout import Layout
from ..proto.events import TOTALS_FRAMES, Heard, Sent, StationEvent, Totals
from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import NODES, STATIONS, Node, Station

SUMMARY_VERSION = 1
# A link is too poor when it has carried under this share of one node's capacity for this long.
POOR_SHARE = 0.01
POOR_FRAMES = 1024
_POOR_TURNAROUNDS = 128
_SETTLING_FRAMES = 4  # by then a frame's bursts have ended, and the receivers have reported them
_REMEMBERED_SHIFTS = 64
_PEER: dict[Node, Node] = {"A": "B", "B": "A"}

_Timed = tuple[int, StationEvent | Event]


@dataclass(slots=True)
class _Frame:
    arrivals: dict[Node, float] = field(default_factory=dict)  # the truth, on the relay's count
    uplink: Heard | None = None
    broadcast: bool = False
    decoded_by: set[Node] = field(default_factory=set)


@dataclass(slots=True)
class ErrorCount:
    packets: int = 0
    errors: int = 0

    def add(self, ok: bool) -> None:
        self.packets += 1
        self.errors += not ok

    @property
    def rate(self) -> float | None:
        return self.errors / self.packets if self.packets else None


class Scorecard:
    """Takes events as the stations give them, for a run in which `files[node]` files are sent.

    It scores in rounds, each when all three stations have given the totals of a period. So the
    result does not depend on how the stations' events were interleaved. With `forever` it goes on
    after the files have arrived. With `patient` no link is too poor, as someone may mend it.
    """

    def __init__(
        self,
        settings: Settings,
        files: Mapping[Node, int],
        *,
        forever: bool = False,
        patient: bool = False,
    ) -> None:
        layout = Layout(settings)
        self._settings, self._files, self._forever = settings, files, forever
        self._patient = patient
        self._tau_shifts = deque([(0, 0.0)], _REMEMBERED_SHIFTS)
        self._slots = Slots(layout.burst_symbols, settings.samples_per_symbol)
        self._uplinks = {node: Link.between(node, "R", settings).timing for node in NODES}
        self._downlinks = {node: Link.between("R", node, settings).timing for node in NODES}
        self._unscored: dict[Station, deque[_Timed]] = {station: deque() for station in STATIONS}
        self._given = dict.fromkeys(STATIONS, 0)  # the last period of totals given, and scored
        self._scored = dict.fromkeys(STATIONS, 0)
        self._clocks = dict.fromkeys(STATIONS, 0.0)  # how far each is scored, on the relay's count
        self._frames: defaultdict[int, _Frame] = defaultdict(_Frame)

        turnaround_frames = settings.turnaround_samples / self._slots.frame_samples
        rounds = math.ceil(max(POOR_FRAMES, _POOR_TURNAROUNDS * turnaround_frames) / TOTALS_FRAMES)
        self._history: deque[tuple[int, Counter[str]]] = deque([(0, Counter())], rounds + 1)
        self._poor_bytes = POOR_SHARE * rounds * TOTALS_FRAMES * layout.body_bytes

        self._done: dict[tuple[Node, str], int] = {}  # bytes of each file under way
        self._arrived_sample = 0.0
        self._payload_frames: set[int] = set()
        self._tau_first: dict[str, float] | None = None
        self._tau_last: dict[str, float] | None = None
        self._tau_count, self._tau_squared_error = 0, 0.0
        self._sent: dict[Station, Counter[str]] = {station: Counter() for station in STATIONS}
        self._busy_frames = self._hashing_slots = 0

        self.rounds = 0
        self.counts: dict[Station, dict[str, int]] = {station: {} for station in STATIONS}
        self.errors = {name: ErrorCount() for name in ("uplink", "downlink_a", "downlink_b")}
        self.carried_bytes: dict[Node, int] = dict.fromkeys(NODES, 0)  # by sender, as are the next
        self.received: dict[Node, list[Received]] = {node: [] for node in NODES}
        self.progress: dict[Node, Progress] = {}
        self.failure: str | None = None

    @property
    def complete(self) -> bool:
        """Whether every file has arrived."""
        return all(len(self.received[node]) >= self._files[node] for node in NODES)

    @property
    def over(self) -> bool:
        return self.failure is not None or (self.complete and not self._forever)

    @property
    def emulated_s(self) -> float:
        return self._clocks["R"] / self._settings.sample_rate_hz

    @property
    def goodput_bps(self) -> float:
        """File bits both ways, over the time from a cold start to the last of them."""
        ended = self.complete and not self._forever
        elapsed = self._arrived_sample if ended else self._clocks["R"]
        bits = 8 * sum(self.carried_bytes.values())
        return bits * self._settings.sample_rate_hz / elapsed if elapsed else 0.0

    def add(self, station: Station, now: int, event: StationEvent | Event) -> None:
        """Takes the next event of `station`, which had heard up to sample `now`."""
        self._unscored[station].append((now, event))
        if isinstance(event, Totals):
            self._given[station] = event.period
            while not self.over and min(self._given.values()) > self.rounds:
                self._score_round()

    def adjust(self, sample: int, controls: Controls) -> None:
        """From the relay's `sample` on, the channel is as `controls` have it."""
        self._tau_shifts.append((sample, controls.shift_symbols(self._settings)))

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values. docs/commands.md says what each is."""
        fresh = sum(self._sent[node]["data"] for node in NODES)
        count = self._tau_count
        return {
            "version": SUMMARY_VERSION,
            "ok": self.complete and self.failure is None,
            "failure": self.failure,
            "seed": self._settings.seed,
            "settings": self._settings.given(),
            "a_to_b": self._direction("A"),
            "b_to_a": self._direction("B"),
            "misalignment_symbols": {
                "first": self._tau_first,
                "last": self._tau_last,
                "rms_error": math.sqrt(self._tau_squared_error / count) if count else None,
                "bursts": count,
            },
            "packet_errors": {
                name: {"packets": count.packets, "errors": count.errors, "rate": count.rate}
                for name, count in self.errors.items()
            },
            "goodput_bps": self.goodput_bps,
            "slots": {
                "used": 2 * (self._busy_frames + len(self._payload_frames)),
                "store_and_forward": 2 * fresh,
            },
            "emulated_s": self.emulated_s,
        }

    def _direction(self, sender: Node) -> dict[str, Any]:
        return {
            "files": [
                {"name": file.name, "bytes": file.size, "sha256": file.sha256}
                for file in self.received[sender]
            ],
            "carried_bytes": self.carried_bytes[sender],
            "blocks": self._sent[sender]["data"],
            "retransmissions": self._sent[sender]["repeat"],
        }

    def _score_round(self) -> None:
        self.rounds += 1
        for station in STATIONS:
            while self._scored[station] < self.rounds:
                now, event = self._unscored[station].popleft()
                if station == "R":
                    self._clocks[station] = now
                    self._score_relay(event)
                else:
                    self._clocks[station] = self._downlinks[station].departure(now)
                    self._score_node(station, event)
                if isinstance(event, Totals):
                    self._scored[station], self.counts[station] = event.period, event.counts
        settled = min(self._clocks.values()) / self._slots.frame_samples - _SETTLING_FRAMES
        for number in sorted(number for number in self._frames if number < settled):
            self._settle(number)
        self._judge()

    def _score_relay(self, event: StationEvent | Event) -> None:
        if isinstance(event, Sent):
            self._frames[round(event.sample / self._slots.frame_samples)].broadcast = True
        elif isinstance(event, Heard):
            frame = self._frames[self._slots.uplink_frame(event.sample)]
            if frame.uplink is None or frame.uplink.block is None:
                frame.uplink = event

    def _score_node(self, node: Node, event: StationEvent | Event) -> None:
        peer = _PEER[node]
        match event:
            case Sent(sample, content):
                arrival = self._uplinks[node].arrival(sample)
                number = self._slots.uplink_frame(arrival)
                self._frames[number].arrivals[node] = arrival
                self._sent[node][content] += 1
                if content != "link":
                    self._payload_frames.add(number)
            case Heard(sample, block=str()):
                departure = self._downlinks[node].departure(sample)
                self._frames[round(departure / self._slots.frame_samples)].decoded_by.add(node)
            case Offered(name, _, offset):
                self._done[peer, name] = offset
            case Progress("receive", name, _, done):
                self._carry(peer, name, done)
                if len(self.received[peer]) < self._files[peer]:
                    self.progress[peer] = max(self.progress.get(peer, event), event, key=_done)
            case Received(name, size):
                self._carry(peer, name, size)
                del self._done[peer, name]
                if len(self.received[peer]) < self._files[peer]:
                    self.received[peer].append(event)
                    self._arrived_sample = max(self._arrived_sample, self._clocks[node])
            case Failed(_, name, reason):
                self.failure = self.failure or f"{name} was not delivered: {reason}"

    def _carry(self, sender: Node, name: str, done: int) -> None:
        self.carried_bytes[sender] += done - self._done[sender, name]
        self._done[sender, name] = done

    def _settle(self, number: int) -> None:
        frame = self._frames.pop(number)
        heard = frame.uplink
        if number in self._payload_frames:
            self._payload_frames.remove(number)
            self._busy_frames += 1
        if frame.broadcast:
            for node in NODES:
                self.errors[f"downlink_{node.lower()}"].add(node in frame.decoded_by)
        if frame.arrivals:
            # One node's block out of a collision is forwarded, but the other's is lost.
            senders = "".join(sorted(frame.arrivals))
            self.errors["uplink"].add(bool(heard and heard.block and heard.nodes == senders))
        # Only of bursts that decoded: one false lock would swamp a thousand good estimates.
        if len(frame.arrivals) == len(NODES) and heard and heard.block and heard.tau is not None:
            true = (frame.arrivals["A"] - frame.arrivals["B"]) / self._slots.samples_per_symbol
            true += next(
                (by for since, by in reversed(self._tau_shifts) if since <= heard.sample), 0
            )
            self._tau_last = {"true": true, "estimated": heard.tau}
            self._tau_first = self._tau_first or self._tau_last
            self._tau_count += 1
            self._tau_squared_error += (heard.tau - true) ** 2

    def _judge(self) -> None:
        carried = sum(self.counts[node]["bytes_received"] for node in NODES)
        hashing_slots = sum(self.counts[node]["hashing_slots"] for node in NODES)
        if hashing_slots > self._hashing_slots:  # the link may be idle through no fault of its own
            self._hashing_slots = hashing_slots
            self._history.clear()
        tally = Counter({name: count.packets for name, count in self.errors.items()})
        tally.update({f"{name} errors": count.errors for name, count in self.errors.items()})
        self._history.append((carried, tally))
        carried_before, tally_before = self._history[0]
        recent_bytes = carried - carried_before
        if len(self._history) != self._history.maxlen or recent_bytes >= self._poor_bytes:
            return
        if not self.over and not self._patient:
            self.failure = self._explain(recent_bytes, tally - tally_before)

    def _explain(self, recent_bytes: int, recent: Counter[str]) -> str:
        frames = (len(self._history) - 1) * TOTALS_FRAMES
        seconds = frames * self._slots.frame_samples / self._settings.sample_rate_hz
        receivers = {"uplink": "the relay", "downlink_a": "node A", "downlink_b": "node B"}
        losses = [
            f"{receiver} lost {recent[f'{name} errors']:,} of {recent[name]:,} bursts"
            for name, receiver in receivers.items()
            if recent[f"{name} errors"]
        ]
        if not recent["uplink"]:
            losses.append("no node could find the relay's slots to send in")
        return (
            f"the link is too poor at Es/N0 {self._settings.esn0_db:g} dB: it carried "
            f"{recent_bytes:,} bytes in the last {seconds:.3g} emulated seconds"
            + "".join(f"; {loss}" for loss in losses)
        )


def _done(progress: Progress) -> int:
    return progress.done
