"""What the relay tells the nodes: their timing advance, and in air interface 2 their grants.

In air interface 1 a control block fills every downlink slot that has no data, so the nodes always
have bursts to keep time by. In air interface 2 every burst begins with control bytes.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from .block import Block
from .ladder import GAP_SYMBOLS, LADDER, frame_slots, train
from .slots import MIN_GUARD_SYMBOLS
from .stream import NODES, Node

CONTROL_VERSION = 1
_REPORT = struct.Struct(">iH")
CONTROL_BYTES = 1 + len(NODES) * _REPORT.size
MAX_AGE_FRAMES = 0xFFFF
_SCHEDULE = struct.Struct(">HB")  # offset, lag; then for each node:
_NODE_SCHEDULE = struct.Struct(">BBH3sB")  # rung, blocks, start, timing offset, age
_WHOLE = 1 << 15  # the flag above the offset
_STEPS = 64  # of timing offset, in a symbol


@dataclass(frozen=True, slots=True)
class Report:
    """How late a node's bursts have been, from `age_frames` (at least 1) before this block on.

    The age lets a node tell that it has moved since. So a report may be repeated, lost or late,
    and the node still moves once.
    """

    late_symbols: float  # whole, in air interface 1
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
            body += _REPORT.pack(round(report.late_symbols), min(report.age_frames, MAX_AGE_FRAMES))
        return Block(0, 0, body.ljust(body_bytes, b"\0"))

    @classmethod
    def parse(cls, block: Block) -> Self | None:
        """The control in `block`, or None if it holds data or has another version."""
        if block.nodes or len(block.body) < CONTROL_BYTES or block.body[0] != CONTROL_VERSION:
            return None
        fields = _REPORT.iter_unpack(block.body[1:CONTROL_BYTES])
        reports = zip(NODES, (Report(*field) for field in fields), strict=True)
        return cls({node: report for node, report in reports if report.age_frames})


class Grant(NamedTuple):
    """A node's train in one frame. `start` is in symbols into the frame, at the relay."""

    rung: int
    blocks: int
    start: int

    @classmethod
    def ending(cls, end: int, rung: int, blocks: int, block_bytes: int) -> Self:
        """The one that leaves a guard before `end`."""
        symbols = train(rung, blocks, block_bytes, False).symbols
        return cls(rung, blocks, end - (symbols and symbols - GAP_SYMBOLS + MIN_GUARD_SYMBOLS))

    @classmethod
    def lowest(cls, block_bytes: int) -> Self:
        """What a node takes when it has lost the relay's control."""
        return cls.ending(frame_slots(block_bytes, 1).frame_symbols, 0, 1, block_bytes)


@dataclass(frozen=True, slots=True)
class Schedule:
    """The control bytes of a downlink burst. All of a frame's differ only in `offset_symbols`.

    >>> grants = {"A": Grant(9, 12, 9000), "B": Grant(9, 12, 9000)}
    >>> schedule = Schedule(2400, 2, grants, {"B": Report(-0.25, 5)})
    >>> Schedule.parse(bytes(schedule)) == schedule
    True
    """

    offset_symbols: int  # of this burst, from the start of its frame
    lag_frames: int  # from this frame to the one that the grants are for
    grants: Mapping[Node, Grant]
    reports: Mapping[Node, Report]
    whole: bool = False  # whether the nodes are to give up any fraction of their timing advance

    def __bytes__(self) -> bytes:
        data = _SCHEDULE.pack(self.offset_symbols | _WHOLE * self.whole, self.lag_frames)
        for node in NODES:
            report = self.reports.get(node, Report(0, 0))
            late = round(report.late_symbols * _STEPS).to_bytes(3, signed=True)
            data += _NODE_SCHEDULE.pack(*self.grants[node], late, min(report.age_frames, 255))
        return data

    @classmethod
    def parse(cls, data: bytes) -> Self:
        """A grant of a rung that this ladder lacks is read as one of no blocks."""
        grants, reports = dict[Node, Grant](), dict[Node, Report]()
        fields = _NODE_SCHEDULE.iter_unpack(data[_SCHEDULE.size :])
        for node, (rung, blocks, start, late, age) in zip(NODES, fields, strict=True):
            grants[node] = Grant(rung, blocks, start) if rung < len(LADDER) else Grant(0, 0, start)
            if age:
                reports[node] = Report(int.from_bytes(late, signed=True) / _STEPS, age)
        offset, lag = _SCHEDULE.unpack_from(data)
        return cls(offset % _WHOLE, lag, grants, reports, offset >= _WHOLE)


def wanted_rung_bytes(node: Node, rung: int) -> bytes:
    """The control bytes of an uplink burst. Each node has its own, so both survive the XOR."""
    return bytes((rung + 1) * (node == each) for each in NODES)


def wanted_rungs(control: bytes) -> dict[Node, int]:
    """The downlink rung that each node asks for.

    >>> wanted_rungs(wanted_rung_bytes("B", 7))
    {'B': 7}
    """
    pairs = zip(NODES, control, strict=False)
    return {node: min(value, len(LADDER)) - 1 for node, value in pairs if value}
