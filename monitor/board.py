"""What the dashboard knows of the network, without sockets or clocks."""

from collections import defaultdict, deque
from copy import deepcopy
from dataclasses import asdict, dataclass
from statistics import fmean, median
from typing import Any, get_args

from ..channel.scoring import PacketErrors
from ..phy.layout import Layout
from ..proto import wire
from ..proto.interference import Kind
from ..proto.ladder import LADDER
from ..proto.settings import Settings
from ..proto.settings.multipath import profiles
from ..proto.slots import Slots
from ..proto.stream import NODES
from ..runtime.telemetry.messages import Report, Snapshot, Source, StationPart
from .response import impulse_responses
from .scope import Scope
from .scoring import Scorer

STATE_VERSION = 1
POINT_INTERVAL_S = 0.5
HISTORY_S = 60.0
SILENT_AFTER_S = 3.0
SOURCES: tuple[Source, ...] = get_args(Source)
_RUNG_LINKS: dict[Source, str] = {"A": "uplink_a", "B": "uplink_b", "R": "downlink"}

Point = dict[str, float]  # a figure that is not known is left out


@dataclass
class _Process:
    report: Report
    reported_at: float
    moved_at: float | None = None  # when its count last rose
    marked: Report | None = None  # its report at the last point


class Board:
    """Takes reports, and turns them into a point of the time series at each `mark`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._profile = settings, wire.profile(settings)
        self._slots = Slots(Layout(settings).burst_symbols, settings.samples_per_symbol)
        self._scorer = Scorer(self._slots, settings.turnaround_samples, settings.profile == "auto")
        self._scope = Scope(settings)
        self._processes: dict[Source, _Process] = {}
        self._estimates: defaultdict[str, list[float]] = defaultdict(list)
        self._snapshot: tuple[float, Snapshot] | None = None
        self._tones_hz: list[float] = []
        self.points: deque[Point] = deque(maxlen=round(HISTORY_S / POINT_INTERVAL_S))
        self.tally, self._marked = self._scorer.tally, PacketErrors()  # now, and at the last point
        self.lost_reports = self.bad_reports = 0

    def add(self, report: Report, now: float) -> None:
        """Raises `wire.MalformedError`, and takes nothing, if the report makes no sense."""
        _check(report)
        source, known = report.source, self._processes.get(report.source)
        if known and known.report.process == report.process:
            lost = max(0, report.number - known.report.number - 1)
            self.lost_reports += lost
            if lost or _offset(report) != _offset(known.report) or not self._is_live(source, now):
                self._scorer.interrupt(source)
            if report.now > known.report.now:
                known.moved_at = now
            known.report, known.reported_at = report, now
        else:
            self._processes[source] = _Process(report, now)
            self._scorer.interrupt(source)
        if report.profile != self._profile:  # its slots are not ours, so nothing can be scored
            return
        if report.channel:
            self._scorer.add_channel(report.channel)
        elif report.station and source in NODES:
            self._scorer.add_node(source, report.now, report.station)
        elif report.station:
            self._add_relay(report.station, now)

    def mark(self, now: float) -> None:
        live: dict[Source, Report] = {
            source: self._processes[source].report
            for source in SOURCES
            if self._is_live(source, now)
        }
        taus = self._scorer.settle({name: each.now - _offset(each) for name, each in live.items()})
        recent, self._marked = self.tally.since(self._marked), deepcopy(self.tally)
        point: Point = {"time": now}
        point |= {f"per_{link}": recent.errors[link] / n for link, n in recent.packets.items()}
        if taus:
            point["tau_estimated"] = median(tau.estimated for tau in taus)
        if truths := [tau.true for tau in taus if tau.true is not None]:
            point["tau_true"] = median(truths)
        point |= {name: fmean(values) for name, values in self._estimates.items()}
        self._estimates.clear()
        if (channel := live.get("channel")) and channel.channel:
            point["esn0_set"] = channel.channel.controls.esn0_db
        for source, report in live.items():
            if report.station and report.station.rung is not None:
                point[f"rung_{source.lower()}"] = report.station.rung
        self.points.append(point | self._rates(live))

    def health(self, source: Source, now: float) -> tuple[str, str]:
        """One of "good", "warning" and "down", and a few words."""
        process = self._processes.get(source)
        if process is None:
            return "down", "has not reported"
        if now - process.reported_at > SILENT_AFTER_S:
            return "down", f"silent for {now - process.reported_at:.0f} s"
        report = process.report
        for name, value in self._profile.items():
            if report.profile.get(name) != value:
                return "warning", f"its {name} is not the dashboard's"
        if process.moved_at is None or now - process.moved_at > SILENT_AFTER_S:
            return "warning", "no samples"
        if source in NODES and report.station and report.station.carrier_hz is None:
            return "warning", "looking for the relay"
        return "good", "running"

    def counts(self, source: Source) -> dict[str, int]:
        process = self._processes.get(source)
        return process.report.station.counts if process and process.report.station else {}

    def controls(self, now: float) -> dict[str, Any]:
        """As the processes that hold them last said. Those of a silent one are left out."""
        controls: dict[str, Any] = {}
        for source in filter(lambda each: self.is_reporting(each, now), SOURCES):
            report = self._processes[source].report
            if report.channel:
                controls |= asdict(report.channel.controls)
            elif report.station and report.station.receiver:
                controls["receiver"] = wire.printable(report.station.receiver)
                if report.station.auto is not None:
                    controls["auto"] = "on" if report.station.auto else "off"
        return controls

    def rungs(self, now: float) -> dict[str, str]:
        """By link, of the last burst sent on it. There are none in air interface 1."""
        return {
            link: str(LADDER[part.rung])
            for source, link in _RUNG_LINKS.items()
            if self.is_reporting(source, now)
            and (part := self._processes[source].report.station)
            and part.rung is not None
        }

    def is_reporting(self, source: Source, now: float) -> bool:
        process = self._processes.get(source)
        return process is not None and now - process.reported_at <= SILENT_AFTER_S

    def state(self, now: float) -> dict[str, Any]:
        """Everything that the page shows, as JSON values."""
        names = sorted({name for point in self.points for name in point} - {"time"})
        series = {name: [_short(point.get(name)) for point in self.points] for name in names}
        fresh = self._snapshot and now - self._snapshot[0] <= SILENT_AFTER_S
        snapshot = self._snapshot[1] if self._snapshot and fresh else None
        samples_per_symbol = self._settings.samples_per_symbol
        return {
            "version": STATE_VERSION,
            "symbol_rate_hz": self._settings.symbol_rate_hz,
            "processes": {source: self._describe(source, now) for source in SOURCES},
            "controls": self.controls(now),
            "rungs": self.rungs(now),
            "profiles": list(profiles()),
            "series": series | {"age_s": [round(now - point["time"], 2) for point in self.points]},
            "scope": snapshot and self._scope.view(snapshot),
            "responses": snapshot and impulse_responses(snapshot.paths, samples_per_symbol),
            "tones_hz": self._tones_hz if self.is_reporting("R", now) else [],
            "transfers": [
                {
                    "to": node,
                    "name": wire.printable(file.name),
                    "size": file.size,
                    "done": file.done,
                }
                for node in NODES
                if self.is_reporting(node, now) and (part := self._processes[node].report.station)
                for file in part.transfers
            ],
        }

    def _is_live(self, source: Source, now: float) -> bool:
        """Whether its reports can be scored."""
        process = self._processes.get(source)
        if process is None or process.moved_at is None or process.report.profile != self._profile:
            return False
        return now - process.moved_at <= SILENT_AFTER_S

    def _add_relay(self, part: StationPart, now: float) -> None:
        self._scorer.add_relay(part)
        for node in NODES:
            if node in part.esn0_db:
                self._estimates[f"esn0_{node.lower()}"].append(part.esn0_db[node])
        self._tones_hz = part.interference.tones_hz if part.interference else []
        if part.interference and part.heard:
            for kind in get_args(Kind):
                share = part.interference.bursts.get(kind, 0) / len(part.heard)
                self._estimates[f"with_{kind}"].append(share)
        if part.snapshot:
            self._snapshot = (now, part.snapshot)
            for node, path in part.snapshot.paths.items():
                self._estimates[f"carrier_{node.lower()}"].append(path.carrier_hz)

    def _rates(self, live: dict[Source, Report]) -> Point:
        """Goodput is over emulated time. The margin is that time over the busiest process's."""
        rates: Point = {}
        margins: list[float] = []
        for source, process in self._processes.items():
            old, new = process.marked, live.get(source)
            process.marked = new
            if not old or not new or new.now <= old.now or new.wall_s <= old.wall_s:
                continue
            emulated_s = (new.now - old.now) / self._settings.sample_rate_hz
            if new.cpu_s > old.cpu_s:
                margins.append(emulated_s / (new.cpu_s - old.cpu_s))
            if source == "R":
                rates["speed"] = emulated_s / (new.wall_s - old.wall_s)
            elif old.station and new.station:
                before, after = (
                    each.counts.get("bytes_received", 0) for each in (old.station, new.station)
                )
                rates[f"goodput_to_{source.lower()}"] = 8 * (after - before) / emulated_s
        return rates | ({"margin": min(margins)} if margins else {})

    def _describe(self, source: Source, now: float) -> dict[str, Any]:
        health, text = self.health(source, now)
        return {"health": health, "text": text, "counts": self.counts(source)}


def _check(report: Report) -> None:
    is_channel = report.source == "channel"
    if bool(report.channel) != is_channel or bool(report.station) == is_channel:
        raise wire.MalformedError(f"a report of {report.source} has the wrong parts")
    channel = report.channel
    for timing in (*channel.uplinks.values(), *channel.downlinks.values()) if channel else ():
        if not (0.5 < timing.step < 2 and abs(timing.delay) < 2**53):
            raise wire.MalformedError("a link's timing is out of range")


def _offset(report: Report) -> int:
    return report.station.count_offset if report.station else 0


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.4g}")
