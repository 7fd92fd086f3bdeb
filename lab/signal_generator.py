"""Seeded test bursts, clean or through the emulated channel."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..channel.trial import TrialChannel
from ..phy.transmitter import Transmitter
from ..proto.block import MAX_TAG, Block
from ..proto.settings import Settings
from ..proto.stream import STATIONS, Chunk, Samples, Station, superposed

_LEVEL_BURSTS = 100


@dataclass(frozen=True)
class Pattern:
    nodes: str  # who sends: "AB", "A", "B" or "R"
    bursts: int
    gap_symbols: float
    tau: float | None  # None draws it for each burst
    clean: bool  # without the channel and its noise


@dataclass(frozen=True)
class SentBurst:
    """One burst, with half a gap each side."""

    chunk: Chunk
    block: Block  # what a receiver should find
    sample: int  # where the earliest first symbol peaks
    length: int
    tau: float | None


def safe_full_scale(pattern: Pattern, settings: Settings) -> float:
    """The signal is seeded, so its peak can be had from a rehearsal of its start."""
    rehearsal = itertools.islice(generate(pattern, settings), _LEVEL_BURSTS)
    peak = max(float(np.abs(sent.chunk.samples.view(np.float32)).max()) for sent in rehearsal)
    # Rayleigh fading passes twice its largest of 100 draws about once in 10^8 bursts.
    return (peak or 1) * (1.1 if pattern.bursts <= _LEVEL_BURSTS else 2)


def generate(pattern: Pattern, settings: Settings) -> Iterator[SentBurst]:
    block_rng, channel_rng = np.random.default_rng(settings.seed).spawn(2)
    senders: dict[Station, Transmitter] = {
        station: Transmitter(settings, station) for station in STATIONS if station in pattern.nodes
    }
    sender = next(iter(senders.values()))
    length = math.ceil(sender.burst_symbols * settings.samples_per_symbol)
    channel = TrialChannel(
        settings, channel_rng, "A" if "R" in senders else "R", pattern.gap_symbols
    )
    end = 0
    for index in range(pattern.bursts):
        a, b = (
            Block.from_node(node, index % MAX_TAG + 1, block_rng.bytes(sender.body_bytes))
            for node in ("A", "B")
        )
        blocks: dict[Station, Block] = {"A": a, "B": b, "R": a ^ b}
        tau = pattern.tau
        if pattern.clean:
            if tau is None and len(senders) == 2:
                tau = channel_rng.uniform(-0.5, 0.5)
            margin = round(pattern.gap_symbols * settings.samples_per_symbol / 2)
            lag = (tau or 0) * settings.samples_per_symbol
            chunk, first = Chunk(end, _collision(senders, blocks, lag, margin)), end + margin
        else:
            waveforms: dict[Station, Samples] = {
                station: senders[station].burst(blocks[station]) for station in senders
            }
            trial = channel.send(waveforms, tau)
            chunk, tau = trial.chunk, trial.truth.tau
            first = min(arrival.sample for arrival in trial.truth.arrivals.values())
        block = functools.reduce(operator.xor, (blocks[station] for station in senders))
        yield SentBurst(chunk, block, round(first + sender.lead_samples), length, tau)
        end = chunk.end


def _collision(
    senders: Mapping[Station, Transmitter],
    blocks: Mapping[Station, Block],
    lag_samples: float,
    margin: int,
) -> Samples:
    """The bursts added up, A's `lag_samples` after B's, between two margins of silence."""
    delays = {"A": max(lag_samples, 0), "B": max(-lag_samples, 0), "R": 0}
    bursts = [
        sender.burst(blocks[station], delay_samples=delays[station])
        for station, sender in senders.items()
    ]
    return superposed(
        [Chunk(0, burst) for burst in bursts], -margin, max(map(len, bursts)) + margin
    )
