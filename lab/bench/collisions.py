"""The benchmarks' input: collisions back to back."""

from pathlib import Path

import numpy as np

from ...channel.trial import TrialChannel
from ...phy.transmitter import Transmitter
from ...proto.block import Block
from ...proto.settings import Settings
from ...proto.stream import NODES, Node, Samples

ESN0_DB = 4.0


def collisions(settings: Settings, count: int, gap_symbols: float = 0) -> list[Samples]:
    """Successive stretches of one stream, a burst in each. Phases and misalignments are random."""
    rng = np.random.default_rng(1)
    channel = TrialChannel(settings, rng, gap_symbols=gap_symbols)
    transmitters: dict[Node, Transmitter] = {node: Transmitter(settings, node) for node in NODES}
    stretches = []
    for _ in range(count):
        bursts: dict[Node, Samples] = {
            node: transmitter.burst(Block.from_node(node, 1, rng.bytes(transmitter.body_bytes)))
            for node, transmitter in transmitters.items()
        }
        stretches.append(channel.send(bursts).samples)
    return stretches


def record(path: Path, settings: Settings, count: int, copies: int = 1) -> Path:
    """Writes `count` collisions as cf32, `copies` times over."""
    samples = np.concatenate(collisions(settings, count))
    with path.open("wb") as file:
        for _ in range(copies):
            samples.tofile(file)
    return path
