"""The relay's counters."""

from dataclasses import dataclass


@dataclass(slots=True)
class RelayStats:
    bursts: int = 0
    decoded: int = 0
    network_coded: int = 0  # decoded bursts that hold both nodes' data
    forwarded: int = 0  # blocks
    control_blocks: int = 0
    discarded: int = 0  # decoded, but pushed out of the queue
