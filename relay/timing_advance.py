"""Turns the arrivals that the receiver estimates into whole-symbol corrections."""

from collections import deque
from statistics import fmean
from typing import NamedTuple

from ..proto.control import Control, Report
from ..proto.slots import Slots
from ..proto.stream import NODES, Node

# Past half a symbol by more than the estimate's noise, so that tau = 0.5 does not dither.
MISALIGNMENT_LIMIT_SYMBOLS = 0.6
SLOT_TOLERANCE_SYMBOLS = 2.0

# An undecoded burst may be a false alarm or the other preamble's ghost, so several must agree.
_WINDOW = 7
_QUORUM = 5
_AGREEMENT_SYMBOLS = 0.4
_MEMORY_FRAMES = 32


class _TimingOffset(NamedTuple):
    frame: int
    symbols: float


class TimingAdvanceControl:
    """Keeps A near the start of the uplink slot, and B within about half a symbol of A.

    The fraction of a symbol is left alone: coping with it is the receiver's job. The relay sends
    `turnaround_frames` ahead of what it hears, so even its newest arrival is that old.
    """

    def __init__(self, slots: Slots, turnaround_frames: int = 0) -> None:
        self._slots = slots
        self._memory_frames = _MEMORY_FRAMES + turnaround_frames
        self._recent: dict[Node, deque[_TimingOffset]] = {
            node: deque(maxlen=_WINDOW) for node in NODES
        }

    def observe(self, node: Node, sample: float) -> None:
        """Takes note of an arrival. They come in order of time."""
        frame, late = self._slots.uplink_frame(sample), self._slots.timing_offset_symbols(sample)
        self._recent[node].append(_TimingOffset(frame, late))

    def control(self, frame: int) -> Control:
        """What to tell the nodes in the downlink slot of `frame`."""
        reports: dict[Node, Report] = {}
        target, tolerance = 0.0, SLOT_TOLERANCE_SYMBOLS
        for node in NODES:
            if late := self._estimate(node, frame):
                error = self._slots.wrap(late.symbols - target)
                step = round(error) if abs(error) > tolerance else 0
                reports[node] = Report(step, frame - late.frame)
                # B aims at where A is about to be.
                target, tolerance = late.symbols - step, MISALIGNMENT_LIMIT_SYMBOLS
        return Control(reports)

    def _estimate(self, node: Node, frame: int) -> _TimingOffset | None:
        """The mean of the recent arrivals that agree with the newest, dated by their oldest."""
        recent = [late for late in self._recent[node] if frame - late.frame <= self._memory_frames]
        if not recent:
            return None
        newest = recent[-1].symbols
        offsets = (
            _TimingOffset(late.frame, self._slots.wrap(late.symbols - newest)) for late in recent
        )
        agreeing = [offset for offset in offsets if abs(offset.symbols) < _AGREEMENT_SYMBOLS]
        if len(agreeing) < _QUORUM:
            return None
        return _TimingOffset(
            agreeing[0].frame, newest + fmean(offset.symbols for offset in agreeing)
        )
