"""The receiver on easy and hard signals: its rate, its losses, and where its time goes."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...proto.settings import Settings
from .collisions import record
from .peers import gnuradio_seconds
from .programs import Bench, Figures, compared, decode, on_cores
from .stages import stage_shares

_REPEATS = 3
_NOISE_SAMPLES = 16_000_000


class Signal(NamedTuple):
    bursts: int  # none for noise alone
    channel: dict[str, Any]
    profile: Any = "default"
    copies: int = 1  # of the bursts, where they would be over too soon to time


SIGNALS = {
    "default, 4 dB": Signal(2000, {"esn0_db": 4}, copies=10),
    "noise alone": Signal(0, {}),
    "default, 0 dB": Signal(4000, {"esn0_db": 0}),
    "default, -0.5 dB": Signal(2000, {"esn0_db": -0.5}),
    "default, -3 dB": Signal(600, {"esn0_db": -3}),
    "default, ETU, 15 dB": Signal(2500, {"esn0_db": 15, "multipath": "ETU"}),
    "narrow, 10 dB": Signal(2000, {"esn0_db": 10}, "narrow", copies=2),
    "qpsk, 10 dB": Signal(2000, {"esn0_db": 10}, "qpsk", copies=2),
    "long, 4 dB": Signal(400, {"esn0_db": 4}, "long", copies=3),
    "dense, 14 dB": Signal(300, {"esn0_db": 14}, "dense"),
}


def signals(bench: Bench) -> Figures:
    for name, signal in SIGNALS.items():
        yield from signal_figures(bench, name, signal)


def signal_figures(bench: Bench, name: str, signal: Signal) -> Figures:
    path = _record(bench.scratch / "signal.cf32", signal)
    turns = bench.in_turn(
        _REPEATS, lambda program: decode(program, path, f"--profile={signal.profile}")
    )
    rates = [max(run.rate for run in runs) for runs in turns]
    yield from compared(name, rates, "MS/s")

    sent = signal.bursts * signal.copies
    for whose, runs in zip(("", ", the other install"), turns, strict=False):
        found = [json.loads(line) for line in runs[0].output.splitlines()]
        if sent:
            good = sum(burst["ok"] and burst["nodes"] == "AB" for burst in found)
            yield f"  lost of {sent:,}{whose}", sent - good, "bursts"
        else:
            yield f"  false alarms{whose}", len(found), "bursts"

    samples = np.fromfile(path, np.complex64)
    with on_cores(1):
        seconds = gnuradio_seconds(path)
        shares = stage_shares(Settings(profile=signal.profile), samples)
    yield (
        "  ours over GNU Radio's uncoded BPSK",
        seconds and rates[0] * 1e6 * seconds / len(samples),
        "x",
    )
    yield from ((f"  share: {stage}", 100 * share, "%") for stage, share in shares.items())


def _record(path: Path, signal: Signal) -> Path:
    if not signal.bursts:
        np.random.default_rng(1).standard_normal(2 * _NOISE_SAMPLES, np.float32).tofile(path)
        return path
    settings = Settings(profile=signal.profile, **signal.channel)
    return record(path, settings, signal.bursts, signal.copies)
