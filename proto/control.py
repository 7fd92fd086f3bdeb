"""The relay's control block, which carries the nodes' timing advance.

It fills every downlink slot that has no data, so the nodes always have bursts to keep time by.
"""

import struct
from dataclasses import dataclass
from typing import Self

from .block import Block
from .stream import NODES, Node

CONTROL_VERSION = 1
_REPORT = struct.Struct(">iH")
CONTROL_BYTES = 1 + len(NODES) * _REPORT.size
MAX_AGE_FRAMES = 0xFFFF


@dataclass(frozen=True, slots=True)
class Report:
    """How late a node's bursts have been, from `age_frames` (at least 1) before this block on.

    The age lets a node tell that it has moved since. So a report may be repeated, lost or late,
    and the node still moves once.
    """

    late_symbols: int
    age_frames: int


@dataclass(frozen=True, slots=True)
class Control:
    """A report for each node that the relay has measured lately.

    >>> control = Control({"B": Report(late_symbols=-3, age_frames=12)})
    >>> Control.parse(control.block(body_bytes=56)) == control
    True
    """

    reports: dict[Node, Report]

    @property
    def moves_a_node(self) -> bool:
        """Whether it asks any node to move."""
        return any(report.late_symbols for report in self.reports.values())

    def block(self, body_bytes: int) -> Block:
        # The version is never zero, so this is never the all-zero block.
        body = bytes([CONTROL_VERSION])
        for node in NODES:
            report = self.reports.get(node, Report(0, 0))
            body += _REPORT.pack(report.late_symbols, min(report.age_frames, MAX_AGE_FRAMES))
        return Block(0, 0, body.ljust(body_bytes, b"\0"))

    @classmethod
    def parse(cls, block: Block) -> Self | None:
        """The control in `block`, or None if it holds data or has another version."""
        if block.nodes or len(block.body) < CONTROL_BYTES or block.body[0] != CONTROL_VERSION:
            return None
        fields = _REPORT.iter_unpack(block.body[1:CONTROL_BYTES])
        reports = zip(NODES, (Report(*field) for field in fields), strict=True)
        return cls({node: report for node, report in reports if report.age_frames})
