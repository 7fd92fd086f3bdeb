"""Seeded test bursts, clean or through the emulated channel."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..channel.trial import TrialChannel
from ..phy.transmitter import Transmitter
from ..proto.block import MAX_TAG, OVERHEAD_BYTES, Block
from ..proto.settings import Settings
from ..proto.stream import STATIONS, Chunk, Samples, Station, superposed
from .fixed_rung import STEERED_TAU, fullest_format

_LEVEL_BURSTS = 100

Blocks = tuple[Block, ...]  # of one burst


def combined(bursts: Iterable[Blocks]) -> Blocks:
    """The XOR of two stations' blocks, place by place, or one station's as they are."""
    first, *others = bursts
    return tuple(a ^ b for a, b in zip(first, others[0], strict=True)) if others else first


class Sender:
    """A station that sends one shape of burst, in either air interface. Control bytes are zero."""

    def __init__(self, settings: Settings, station: Station) -> None:
        self._transmitter = transmitter = Transmitter(settings, station)
        self._form = form = fullest_format(settings, downlink=station == "R")
        self.blocks = form.blocks if form else 1  # in a burst
        self.body_bytes = form.block_bytes - OVERHEAD_BYTES if form else transmitter.body_bytes
        self.burst_symbols = (form or transmitter).burst_symbols
        self.lead_samples = transmitter.lead_samples

    def burst(self, blocks: Blocks, delay_samples: float = 0.0) -> Samples:
        if self._form:
            return self._transmitter.ladder_burst(self._form, blocks, delay_samples=delay_samples)
        return self._transmitter.burst(blocks[0], delay_samples=delay_samples)


@dataclass(frozen=True)
class Pattern:
    nodes: str  # who sends: "AB", "A", "B" or "R"
    bursts: int
    gap_symbols: float
    tau: float | None  # None draws it for each burst, or in air interface 2 is half a symbol
    clean: bool  # without the channel and its noise


@dataclass(frozen=True)
class SentBurst:
    """One burst, with half a gap each side."""

    chunk: Chunk
    blocks: Blocks  # what a receiver should find
    sample: int  # where the earliest first symbol peaks
    length: int
    tau: float | None

    @property
    def block(self) -> Block:
        return self.blocks[0]


def safe_full_scale(pattern: Pattern, settings: Settings) -> float:
    """The signal is seeded, so its peak can be had from a rehearsal of its start."""
    rehearsal = itertools.islice(generate(pattern, settings), _LEVEL_BURSTS)
    peak = max(float(np.abs(sent.chunk.samples.view(np.float32)).max()) for sent in rehearsal)
    # Rayleigh fading passes twice its largest of 100 draws about once in 10^8 bursts.
    return (peak or 1) * (1.1 if pattern.bursts <= _LEVEL_BURSTS else 2)


def generate(pattern: Pattern, settings: Settings) -> Iterator[SentBurst]:
    block_rng, channel_rng = np.random.default_rng(settings.seed).spawn(2)
    senders: dict[Station, Sender] = {
        station: Sender(settings, station) for station in STATIONS if station in pattern.nodes
    }
    sender = next(iter(senders.values()))
    length = math.ceil(sender.burst_symbols * settings.samples_per_symbol)
    channel = TrialChannel(
        settings, channel_rng, "A" if "R" in senders else "R", pattern.gap_symbols
    )
    steered = settings.profile == "auto" and len(senders) == 2 and not settings.fixed_delays
    end = 0
    for index in range(pattern.bursts):
        tags = [(index * sender.blocks + place) % MAX_TAG + 1 for place in range(sender.blocks)]
        a, b = (
            tuple(Block.from_node(node, tag, block_rng.bytes(sender.body_bytes)) for tag in tags)
            for node in ("A", "B")
        )
        blocks: dict[Station, Blocks] = {"A": a, "B": b, "R": combined([a, b])}
        tau = STEERED_TAU if steered and pattern.tau is None else pattern.tau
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
        wanted = combined(blocks[station] for station in senders)
        yield SentBurst(chunk, wanted, round(first + sender.lead_samples), length, tau)
        end = chunk.end


def _collision(
    senders: Mapping[Station, Sender],
    blocks: Mapping[Station, Blocks],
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
