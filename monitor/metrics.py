"""The board as Prometheus series. No label holds a peer's text."""

import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..channel.scoring import SCORED_LINKS
from ..proto.stream import STATIONS
from .board import SOURCES, Board

# Each is a name, its help, a label, and for each of the label's values a figure of the last point.
_GAUGES: list[tuple[str, str, str | None, dict[str, str]]] = [
    ("esn0_db", "Es/N0 that the relay estimates", "node", {"A": "esn0_a", "B": "esn0_b"}),
    (
        "carrier_offset_hertz",
        "Carrier offset that the relay estimates",
        "node",
        {"A": "carrier_a", "B": "carrier_b"},
    ),
    (
        "misalignment_symbols",
        "How much later A reaches the relay than B",
        "kind",
        {"estimated": "tau_estimated", "true": "tau_true"},
    ),
    (
        "goodput_bits_per_second",
        "Payload that a node receives, in emulated time",
        "node",
        {"A": "goodput_to_a", "B": "goodput_to_b"},
    ),
    (
        "interference_ratio",
        "Share of the relay's bursts in which it found interference",
        "kind",
        {"tones": "with_tones", "clicks": "with_clicks", "gain_steps": "with_gain_steps"},
    ),
    (
        "rung",
        "Rung of the ladder, from 0, of the last burst sent",
        "link",
        {"uplink_a": "rung_a", "uplink_b": "rung_b", "downlink": "rung_r"},
    ),
    ("speed_ratio", "Emulated time over wall time", None, {"": "speed"}),
    ("realtime_margin_ratio", "Emulated time over the busiest process's", None, {"": "margin"}),
]
_COUNTERS = {
    "bursts": ("bursts", "Bursts that a station found"),
    "decoded": ("decoded_bursts", "Bursts that a station decoded"),
    "network_coded": ("network_coded_blocks", "Decoded blocks that hold both nodes' data"),
    "retransmissions": ("retransmissions", "Blocks that a node sent again"),
    "bytes_received": ("received_bytes", "Payload that a node received"),
    "lost_samples": ("lost_samples", "Samples that a station's radio lost"),
    "hurried_losses": ("hurried_losses", "Bursts lost while a station was shedding load"),
}


class BoardCollector(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board, now = self._board, time.monotonic()
        up = GaugeMetricFamily("apnc_up", "Whether a process is healthy", labels=["process"])
        for source in SOURCES:
            up.add_metric([source], board.health(source, now)[0] == "good")
        yield up

        point = board.points[-1] if board.points else {}
        for name, text, label, figures in _GAUGES:
            gauge = GaugeMetricFamily(f"apnc_{name}", text, labels=[label] if label else [])
            for value, figure in figures.items():
                if figure in point:
                    gauge.add_metric([value] if label else [], point[figure])
            yield gauge

        for name, text, totals in (
            ("packets", "Packets that were sent, and scored", board.tally.packets),
            ("packet_errors", "Those of them that were not decoded", board.tally.errors),
        ):
            counter = CounterMetricFamily(f"apnc_{name}", text, labels=["link"])
            for link in SCORED_LINKS:
                counter.add_metric([link], totals[link])
            yield counter

        for key, (name, text) in _COUNTERS.items():
            counter = CounterMetricFamily(f"apnc_{name}", text, labels=["station"])
            for station in STATIONS:
                if key in (counts := board.counts(station)):
                    counter.add_metric([station], counts[key])
            yield counter

        yield CounterMetricFamily(
            "apnc_lost_reports", "Telemetry that was dropped", board.lost_reports
        )
        yield CounterMetricFamily("apnc_bad_reports", "Malformed telemetry", board.bad_reports)
