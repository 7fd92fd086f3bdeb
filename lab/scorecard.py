"""Scores a run of the network: the stations' events against the emulator's truth."""

import math
from collections import Counter, deque
from collections.abc import Mapping
from typing import Any

from ..channel.controls import Controls
from ..channel.link import Link
from ..channel.scoring import SCORED_LINKS, DownlinkScorer, PacketErrors, Transmission, UplinkScorer
from ..nodes.events import Failed
from ..nodes.node import NodeEvent
from ..phy.layout import Layout
from ..proto.events import Heard, Sent, Totals
from ..proto.ladder import LADDER
from ..proto.settings import Settings
from ..proto.slots import Slots
from ..proto.stream import NODES, PEER, STATIONS, Node, Station
from .deliveries import Deliveries
from .link_watchdog import LinkWatchdog

SUMMARY_VERSION = 1
_SETTLING_FRAMES = 4  # by then a frame's bursts have ended, and the receivers have reported them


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
        self._settings, self._forever, self._patient = settings, forever, patient
        self._slots = Slots(layout.burst_symbols, settings.samples_per_symbol)
        self._watchdog = LinkWatchdog(settings, self._slots.frame_samples, layout.body_bytes)
        self._uplink = UplinkScorer(self._slots)
        self.adjust(0, Controls.of(settings))
        self._downlinks = {node: Link.between("R", node, settings).timing for node in NODES}
        self._unscored = {station: deque[tuple[int, NodeEvent]]() for station in STATIONS}
        self._given = dict.fromkeys(STATIONS, 0)  # the last period of totals given, and scored
        self._scored = dict.fromkeys(STATIONS, 0)
        self._clocks = dict.fromkeys(STATIONS, 0.0)  # how far each is scored, on the relay's count
        self._broadcasts = {node: DownlinkScorer(self._slots, node) for node in NODES}
        self._forwarded_blocks = 0
        self._rungs = {link: Counter[int]() for link in ("uplink_a", "uplink_b", "downlink")}
        self._sent = {node: Counter[str]() for node in NODES}
        self._taus: dict[str, dict[str, float] | None] = {"first": None, "last": None}
        self._tau_count, self._tau_squared_error = 0, 0.0

        self.rounds = 0
        self.counts: dict[Station, dict[str, int]] = {station: {} for station in STATIONS}
        self.tally = PacketErrors()
        self.deliveries = {node: Deliveries(files[node]) for node in NODES}  # by sender
        self.failure: str | None = None

    @property
    def complete(self) -> bool:
        """Whether every file has arrived."""
        return all(each.complete for each in self.deliveries.values())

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
        both = self.deliveries.values()
        elapsed = max(each.arrived_sample for each in both) if ended else self._clocks["R"]
        bits = 8 * sum(each.carried_bytes for each in both)
        return bits * self._settings.sample_rate_hz / elapsed if elapsed else 0.0

    def add(self, station: Station, now: int, event: NodeEvent) -> None:
        """Takes the next event of `station`, which had heard up to sample `now`."""
        self._unscored[station].append((now, event))
        if isinstance(event, Totals):
            self._given[station] = event.period
            while not self.over and min(self._given.values()) > self.rounds:
                self._score_round()

    def adjust(self, sample: int, controls: Controls) -> None:
        """From the relay's `sample` on, the channel is as `controls` have it."""
        links = {node: controls.link(node, "R", self._settings) for node in NODES}
        self._uplink.timings.append((sample, {node: links[node].timing for node in NODES}))

    def summary(self) -> dict[str, Any]:
        """The figures as JSON values. docs/reference/commands.md says what each is."""
        fresh = sum(self._sent[node]["data"] for node in NODES)
        count, tally = self._tau_count, self.tally
        return {
            "version": SUMMARY_VERSION,
            "ok": self.complete and self.failure is None,
            "failure": self.failure,
            "seed": self._settings.seed,
            "settings": self._settings.given(),
            "a_to_b": self._direction("A"),
            "b_to_a": self._direction("B"),
            "misalignment_symbols": {
                **self._taus,
                "rms_error": math.sqrt(self._tau_squared_error / count) if count else None,
                "bursts": count,
            },
            "packet_errors": {
                link: {
                    "packets": tally.packets[link],
                    "errors": tally.errors[link],
                    "rate": tally.rate(link),
                }
                for link in SCORED_LINKS
            },
            "goodput_bps": self.goodput_bps,
            "slots": {
                "used": self._used_slots(),
                "store_and_forward": 2 * fresh,
            },
            "rungs": {
                link: [
                    {"rung": rung, "name": str(LADDER[rung]), "bursts": bursts}
                    for rung, bursts in sorted(used.items())
                ]
                for link, used in self._rungs.items()
            },
            "emulated_s": self.emulated_s,
        }

    def _direction(self, sender: Node) -> dict[str, Any]:
        return {
            "files": [
                {"name": file.name, "bytes": file.size, "sha256": file.sha256}
                for file in self.deliveries[sender].files
            ],
            "carried_bytes": self.deliveries[sender].carried_bytes,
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
        frame = math.ceil(min(self._clocks.values()) / self._slots.frame_samples)
        self._settle(frame - _SETTLING_FRAMES)
        totals = Counter(self.counts["A"]) + Counter(self.counts["B"])
        if not self.over and not self._patient:
            carried_bytes, hashing_slots = totals["bytes_received"], totals["hashing_slots"]
            self.failure = self._watchdog.failure(carried_bytes, hashing_slots, self.tally)

    def _score_relay(self, event: NodeEvent) -> None:
        match event:
            case Sent(rung=rung):
                burst = Transmission.of(event, self._settings.block_bytes, downlink=True)
                for scorer in self._broadcasts.values():
                    scorer.sent.append(burst)
                self._forwarded_blocks += burst.payload_blocks
                self._count_rung("downlink", rung)
            case Heard(sample, nodes, block, tau):
                self._uplink.heard.append((sample, nodes, block is not None, tau))

    def _score_node(self, node: Node, event: NodeEvent) -> None:
        match event:
            case Sent(_, content, rung, blocks):
                burst = Transmission.of(event, self._settings.block_bytes, downlink=False)
                self._uplink.sent[node].append(burst)
                self._sent[node].update(blocks or {content: 1})
                self._count_rung(f"uplink_{node.lower()}", rung)
            case Heard(sample, block=str()):
                self._broadcasts[node].decoded.append(self._downlinks[node].departure(sample))
            case Failed(_, name, reason):
                self.failure = self.failure or f"{name} was not delivered: {reason}"
            case _:
                self.deliveries[PEER[node]].add(event, self._clocks[node])

    def _count_rung(self, link: str, rung: int | None) -> None:
        if rung is not None:
            self._rungs[link][rung] += 1

    def _used_slots(self) -> int:
        """A slot is one block's time on one hop. Only the relay's own XOR saves a downlink slot."""
        uplink = self._uplink.payload_slots
        if self._settings.relaying == "xor" and self._rungs["downlink"]:
            return uplink + min(uplink, self._forwarded_blocks)
        return 2 * uplink

    def _settle(self, end: int) -> None:
        """Scores the bursts that are over by frame `end`."""
        for scorer in self._broadcasts.values():
            scorer.settle(0, end, self.tally)
        for estimated, true, decoded in self._uplink.settle(0, end, self.tally):
            # Only of bursts that decoded: one false lock would swamp a thousand good estimates.
            if decoded and true is not None:
                last = {"true": true, "estimated": estimated}
                self._taus = {"first": self._taus["first"] or last, "last": last}
                self._tau_count += 1
                self._tau_squared_error += (estimated - true) ** 2
