"""Turns the arrivals that the receiver estimates into corrections."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice
from statistics import fmean
from typing import NamedTuple

from ..proto.control import Control, Report
from ..proto.slots import MAX_LATENCY_FRAMES, Slots
from ..proto.stream import NODES, Node

# Past half a symbol by more than the estimate's noise, so that tau = 0.5 does not dither.
MISALIGNMENT_LIMIT_SYMBOLS = 0.6
SLOT_TOLERANCE_SYMBOLS = 2.0
_HALF_SYMBOL_TOLERANCE = 0.08
# The downlink moves by no less than this, as a node takes a smaller step for another path.
DOWNLINK_STEP_SYMBOLS = 16.0

# An undecoded burst may be a false alarm or the other preamble's ghost, so several must agree.
_WINDOW = 7
_QUORUM = 5
_AGREEMENT_SYMBOLS = 0.4
_MEMORY_FRAMES = 32

# With echoes, fading moves the strongest path about. So the leading one is found over many fades,
# and the equaliser is left a misalignment no greater than the echoes give it anyway.
_SPREAD_WINDOW = 128
_SPREAD_SYMBOLS = 12.0
_SPREAD_TOLERANCE_SYMBOLS = 3.0
_ECHO_POWER = 0.1  # of the strongest tap's, more than a symbol from it
_ECHOED_SHARE = 0.12  # of the recent arrivals
_SHARE_ARRIVALS = 200


class _TimingOffset(NamedTuple):
    frame: int
    symbols: float


class TimingAdvanceControl:
    """Keeps A near the start of the uplink slot, and B within about half a symbol of A.

    The relay sends `turnaround_frames` ahead of what it hears, so even its newest arrival is that
    old.
    """

    def __init__(self, slots: Slots, turnaround_frames: int = 0) -> None:
        self._slots = slots
        self._turnaround_frames = turnaround_frames
        self._arrivals, self._echoed_share = 0, 0.0
        self._recent: dict[Node, deque[_TimingOffset]] = {
            node: deque(maxlen=_SPREAD_WINDOW) for node in NODES
        }
        self._asked: dict[Node, _TimingOffset] = {}  # each node's move, and since when
        self._refused = 0.0
        # A node may take a report for stale as long as its block could take to come back.
        self._patience = 2 * turnaround_frames + MAX_LATENCY_FRAMES + _MEMORY_FRAMES

    def observe(self, node: Node, sample: float, taps: Sequence[complex] = ()) -> None:
        """Takes note of an arrival, with its `taps` if it decoded. They come in order of time."""
        if taps:
            self._arrivals = min(self._arrivals + 1, _SHARE_ARRIVALS)
            # It starts as if a few had had no echo, so that one false echo does not count.
            self._echoed_share += (_has_echo(taps) - self._echoed_share) / (self._arrivals + 16)
        frame, late = self._slots.uplink_frame(sample), self._slots.timing_offset_symbols(sample)
        self._recent[node].append(_TimingOffset(frame, late))

    def control(self, frame: int, fractional: bool = False) -> Control:
        """What to tell the nodes in the downlink slot of `frame`.

        The steps are whole symbols. With `fractional`, B goes to half a symbol from A, where the
        receiver can best tell them apart.
        """
        reports: dict[Node, Report] = {}
        spread = self._echoed_share > _ECHOED_SHARE
        target, tolerance, slack = 0.0, SLOT_TOLERANCE_SYMBOLS, spread * _SPREAD_TOLERANCE_SYMBOLS
        for node, recent in self._recent.items():
            if late := self._estimate(node, frame, spread):
                error = self._slots.wrap(late.symbols - target)
                step = round(error) if abs(error) > tolerance + slack else 0
                if fractional and reports and not spread:
                    error -= math.copysign(0.5, error)
                    step = error if abs(error) > _HALF_SYMBOL_TOLERANCE else 0
                reports[node] = Report(step, frame - late.frame)
                while step and len(recent) > _WINDOW:
                    recent.popleft()
                # B aims at where A is about to be.
                target, tolerance = late.symbols - step, MISALIGNMENT_LIMIT_SYMBOLS
        self._note_long_moves(frame, reports)
        return Control(reports)

    def refused(self) -> float:
        """How late a node has stayed, though long asked to move; else 0. It says so once."""
        late, self._refused = self._refused, 0.0
        return late

    def _note_long_moves(self, frame: int, reports: dict[Node, Report]) -> None:
        for node, report in reports.items():
            asked, late = self._asked.get(node), report.late_symbols
            if not asked or abs(asked.symbols - late) > DOWNLINK_STEP_SYMBOLS:
                self._asked[node] = _TimingOffset(frame, late)
            elif abs(late) > DOWNLINK_STEP_SYMBOLS and frame - asked.frame > self._patience:
                self._refused, self._asked = late, {}

    def _estimate(self, node: Node, frame: int, spread: bool) -> _TimingOffset | None:
        """The mean of the recent arrivals that agree, dated by their oldest.

        They agree with the newest, or on a `spread` channel with the lower quartile.
        """
        count, frames = (_SPREAD_WINDOW,) * 2 if spread else (_WINDOW, _MEMORY_FRAMES)
        oldest = frame - frames - self._turnaround_frames
        recent = [
            late for late in islice(reversed(self._recent[node]), count) if late.frame >= oldest
        ]
        if not recent:
            return None
        newest = recent[0].symbols
        offsets = [
            _TimingOffset(late.frame, self._slots.wrap(late.symbols - newest)) for late in recent
        ]
        near = sorted(late.symbols for late in offsets if abs(late.symbols) < _SPREAD_SYMBOLS)
        centre = near[len(near) // 4] if spread else 0.0
        agreeing = [late for late in offsets if abs(late.symbols - centre) < _AGREEMENT_SYMBOLS]
        if len(agreeing) < _QUORUM:
            return None
        return _TimingOffset(agreeing[-1].frame, newest + fmean(late.symbols for late in agreeing))


def _has_echo(taps: Sequence[complex]) -> bool:
    powers = [abs(tap) ** 2 for tap in taps]
    top = powers.index(max(powers))
    return max(powers[: max(top - 2, 0)] + powers[top + 3 :], default=0) > _ECHO_POWER * powers[top]
