"""`apnc decode`: the relay's receiver on a recording or a live source."""

import argparse
import dataclasses
import json
import math
import os
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ...lab.diagnosis.excerpt import Excerpt
from ...phy.burst import Burst
from ...proto.interference import Kind, kinds
from ...proto.memory import settle_memory
from ...proto.settings import AirSettings, RadioSettings, ReceiverSettings, Settings
from ...proto.stream import Chunk
from ...radio.interface import Faults, Source, faults_text
from ...radio.open import open_unshifted, recorded, settings_for
from ...radio.shift import shifted
from ..output.burstlines import HEADING, json_lines, table_row

if TYPE_CHECKING:
    from ...phy.receiver import Receiver

EXAMPLES = (
    "apnc decode bursts.sigmf-meta",
    "apnc decode capture.bin --format cu8 --sample-rate 2.4M --json",
)
SETTINGS = (AirSettings, ReceiverSettings, RadioSettings)
UNUSED = ("turnaround_ms", "tx_gain_db", "full_scale", "fixed_scale", "rung", "relaying")
_WAIT_S = 0.5


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="a file, - for standard input, gr-pull://HOST:PORT, gr-sub://HOST:PORT, "
        "gr-req://HOST:PORT, rtl-tcp://HOST:PORT or soapy:driver=NAME",
    )
    parser.add_argument(
        "--link",
        type=str.lower,
        choices=("uplink", "downlink"),
        default="uplink",
        help="listen for the nodes (uplink, the default) or for the relay",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object a burst")
    parser.add_argument(
        "--annotate",
        type=Path,
        metavar="NEW_FILE",
        help="copy the samples to a new SigMF recording, with each burst as an annotation",
    )


def run(args: argparse.Namespace, settings: Settings) -> int:
    asked = settings.tuned(uplink=args.link == "uplink")
    with ExitStack() as opened:
        heard = opened.enter_context(open_unshifted(args.source, asked))
        settings = settings_for(heard, asked)
        excerpt = Excerpt(heard, settings.samples_per_symbol)
        source = shifted(excerpt, settings)
        # Imported late: neither --help nor a mistyped file name should wait for numba.
        from ...phy.layout import Layout
        from ...phy.receiver import Receiver
        from ...phy.warmup import warm_up

        receiver = Receiver(settings, link=args.link)
        layout = Layout(settings)
        copy = None
        if args.annotate:
            source = copy = opened.enter_context(recorded(source, args.annotate, settings))
        warm_up(settings)
        settle_memory()

        tally = _Tally()
        try:
            for found in _runs(source, receiver, tally):
                if not (lines := json_lines(found)):
                    continue
                if copy:
                    for burst, line in zip(found, lines, strict=True):
                        symbols = (burst.form or layout).burst_symbols
                        length = math.ceil(symbols * settings.samples_per_symbol)
                        stored = json.loads(line)
                        label = stored["nodes"] + ("" if stored["ok"] else " failed")
                        copy.writer.annotate(stored.pop("sample"), length, label, stored)
                heading = "" if args.json or tally.bursts else HEADING
                text = "".join(lines)
                tally.add(text)
                excerpt.is_wanted = not tally.good
                sys.stdout.write(text if args.json else heading + "".join(map(table_row, lines)))
                sys.stdout.flush()
        finally:
            if not isinstance(sys.exception(), BrokenPipeError):
                print(tally.summary(settings.sample_rate_hz, source.faults), file=sys.stderr)
            # Ctrl-C is how a person ends a live source, but SIGTERM must not be kept waiting.
            if not tally.good and isinstance(sys.exception(), KeyboardInterrupt | None):
                from ...lab.diagnosis.cause import likely_cause

                heard.close()
                cause = likely_cause(heard, excerpt, asked, args.link)
                print(f"Likely cause: {cause}.", file=sys.stderr)
    return 0


@dataclasses.dataclass
class _Tally:
    samples: int = 0
    bursts: int = 0
    good: int = 0
    disturbed: Counter[Kind] = dataclasses.field(default_factory=Counter)  # bursts with each
    rungs: set[int] = dataclasses.field(default_factory=set)
    ladder_blocks: int = 0
    began: float = dataclasses.field(default_factory=time.perf_counter)

    def add(self, lines: str) -> None:
        self.bursts += lines.count("\n")
        self.good += lines.count('"ok": true')
        if "interference" in lines or "rung" in lines:
            for burst in map(json.loads, lines.splitlines()):
                if found := burst.get("interference"):
                    self.disturbed.update(kinds(found))
                if "rung" in burst:
                    self.rungs.add(burst["rung"])
                    self.ladder_blocks += len(burst["blocks"])

    def summary(self, sample_rate_hz: float, faults: Faults) -> str:
        rate = self.samples / (time.perf_counter() - self.began)
        disturbed = "".join(
            f", {count} with {kind.replace('_', ' ')}" for kind, count in self.disturbed.items()
        )
        ladder = ""
        if self.rungs:
            low, high = min(self.rungs), max(self.rungs)
            rungs = f"rung {low}" if low == high else f"rungs {low} to {high}"
            ladder = f"{self.ladder_blocks} good blocks on {rungs}; "
        return (
            f"{self.samples:,} samples ({self.samples / sample_rate_hz:.3f} s, "
            f"read at {rate / 1e6:.3g} MS/s): "
            f"{self.bursts} bursts, {self.good} good, {self.bursts - self.good} failed{disturbed}; "
            f"{ladder}{faults_text(dataclasses.asdict(faults)) or 'no faults'}"
        )


def _runs(source: Source, receiver: "Receiver", tally: _Tally) -> Iterator[Iterable[Burst]]:
    if source.is_stored and _cores() > 1:  # no burst is kept waiting
        yield from receiver.read(_chunks(source, tally), _cores())
        return
    while True:
        try:
            chunk = source.read(_WAIT_S)
        except (EOFError, KeyboardInterrupt, SystemExit) as ending:
            # A signal is how a live source ends, so it too gets its last burst.
            yield receiver.flush()
            if isinstance(ending, EOFError):
                return
            raise
        if chunk:
            tally.samples += len(chunk.samples)
            yield from receiver.runs(chunk)


def _chunks(source: Source, tally: _Tally) -> Iterator[Chunk]:
    with suppress(EOFError):
        while True:
            if chunk := source.read(_WAIT_S):
                tally.samples += len(chunk.samples)
                yield chunk


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
