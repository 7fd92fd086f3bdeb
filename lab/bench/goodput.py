"""Goodput against Es/N0 with `--profile auto`, for our relay and for two rivals.

    python -m apnc.lab.bench.goodput docs/figures

All three are the same network, ladder and adaptation. Only `relaying` differs.
"""

import csv
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from ...channel.emulator import Emulator
from ...nodes.apps.transfer import FileExchange
from ...nodes.node import EndNode
from ...proto.settings import Settings
from ...proto.stream import NODES, Station
from ...relay.relay import Relay

SCHEMES = {"pnc": "apnc: two slots", "xor": "Three-slot XOR", "forward": "Four-slot forwarding"}
ESN0_DB = (-4, 0, 2, 4, 7, 10, 15, 20)
_START_S, _SPAN_S, _SPANS = 1.0, 0.28, 5
_FILE_BYTES = 1 << 20  # more than a run can carry


def steady_goodputs(settings: Settings, start_s: float, span_s: float, spans: int) -> list[float]:
    """In bit/s, both ways together, over successive spans after the start."""
    emulator, files = Emulator(settings), {node: FileExchange(None) for node in NODES}
    nodes = {node: EndNode(settings, node, files[node]) for node in NODES}
    stations: dict[Station, EndNode | Relay] = {"A": nodes["A"], "B": nodes["B"]}
    stations["R"], times, bits = Relay(settings), [0.0], [0]
    for node, exchange in files.items():
        exchange.send_generated(node, _FILE_BYTES)
    while len(times) < spans + 2:
        heard = emulator.advance()
        for station, chunk in heard.items():
            emulator.transmit(station, stations[station].step(chunk)[0])
        if (now := heard["R"].end / settings.sample_rate_hz) >= start_s + (len(times) - 1) * span_s:
            times.append(now)
            bits.append(8 * sum(node.link.stats.bytes_acknowledged for node in nodes.values()))
    return (np.diff(bits) / np.diff(times))[1:].tolist()


def _measure(path: Path) -> None:
    with path.open("w", newline="", buffering=1) as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["relaying", "esn0_db", "goodput_bps", "interval_bps"])
        for relaying in SCHEMES:
            for esn0_db in ESN0_DB:
                settings = Settings(profile="auto", relaying=relaying, esn0_db=esn0_db, seed=1)
                spans = steady_goodputs(settings, _START_S + 2 * (esn0_db < 0), _SPAN_S, _SPANS)
                interval = stats.t.ppf(0.975, _SPANS - 1) * np.std(spans, ddof=1) / _SPANS**0.5
                table.writerow([relaying, esn0_db, round(np.mean(spans)), round(float(interval))])


def _plot(path: Path) -> None:
    rows, figure = list(csv.reader(path.read_text().splitlines()))[1:], Figure((7, 4.5), dpi=130)
    axes, fine = figure.subplots(), np.linspace(ESN0_DB[0], ESN0_DB[-1], 100)
    for relaying, label in SCHEMES.items():
        esn0_db, mean, interval = np.array([row[1:] for row in rows if row[0] == relaying], float).T
        axes.errorbar(esn0_db, mean / 1e6, interval / 1e6, fmt="o-", ms=4, capsize=2, label=label)
    esn0 = 10 ** (fine / 10)
    axes.plot(fine, np.log2(1 + esn0) / 2, "k--", label="Shannon limit of four slots, at 1 Mbaud")
    axes.plot(fine, np.log2(1 + esn0 / 2), "k:", label="The same, filling all 2 MHz")
    axes.set(xlabel="Es/N0 (dB)", ylabel="Goodput, both ways together (Mbit/s)", ylim=(0, 5))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.tight_layout()
    figure.savefig(path.with_suffix(".png"))


if __name__ == "__main__":
    results = Path(*sys.argv[1:2]) / "ladder.csv"
    if not results.exists():  # remove it to measure afresh
        _measure(results)
    _plot(results)
