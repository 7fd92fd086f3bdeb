"""Link adaptation: the rung that a link can take, from its bursts' SINR and their errors."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from ..proto.ladder import LADDER

# By rung, the Es/N0 in dB at which this receiver loses a few per cent of bursts on a flat channel.
# Collisions are of equal nodes, half a symbol apart. `apnc sweep --rung` measures them.
LONE_DB = (
    -5, -3.6, -3, -2, -0.8, 0.5, 2.3, 3.7, 5.1, 6.5, 8, 9.6, 11.2, 13, 13.8, 15.2, 16.8, 18.7,
)  # fmt: skip
COLLISION_DB = (
    -5, -3.6, -2.7, -1.7, -0.4, 1.2, 3.2, 4.8, 6.3, 8.3, 11, 12.6, 15, 17.3, 18.4, 21.5, 24, 27,
)  # fmt: skip

_FRAMES = 12  # that count
_SILENT_FRAMES = 8  # after which nothing is known
_PLUNGE_DB = 6.0  # a fall that is followed at once
_BACK_OFF_DB, _RECOVERY_DB = 1.0, 0.06  # a frame, so that it settles where 6% of bursts are lost
_LARGEST_MARGIN_DB = 12.0


@dataclass(slots=True)
class _Frame:
    number: int
    sinrs_db: list[float]
    surprises: list[int]  # the modulation of each burst that was lost, though its SINR should do


class RateControl:
    """The inner loop takes a low quantile of the recent SINR. The outer loop adds a margin.

    The margin grows with errors that the SINR does not explain, as from fading within a burst.
    Each modulation has its own, as phase noise can ruin QAM and leave QPSK alone.
    """

    def __init__(self, thresholds_db: Sequence[float]) -> None:
        self._thresholds_db = thresholds_db
        self._frames: deque[_Frame] = deque(maxlen=_FRAMES)
        self._rung, self._margins_db = 0, {rung.bits_per_symbol: 0.0 for rung in LADDER}

    def observe(self, frame: int, rung: int, sinr_db: float, lost: bool) -> None:
        """Takes a burst. They come in order of time."""
        if not self._frames or self._frames[-1].number != frame:
            if self._frames:
                self._adjust_margins(self._frames[-1])
            self._frames.append(_Frame(frame, [], []))
        self._frames[-1].sinrs_db.append(sinr_db)
        # A burst on a higher rung than today's was sent before the last step down.
        bits = LADDER[rung].bits_per_symbol
        is_stale = rung > self._rung and bits == LADDER[self._rung].bits_per_symbol
        if lost and not is_stale and sinr_db > self._thresholds_db[rung] - _PLUNGE_DB:
            self._frames[-1].surprises.append(bits)

    def rung(self, frame: int) -> int:
        frames = [each for each in self._frames if frame - each.number <= _SILENT_FRAMES + _FRAMES]
        self._rung = 0
        if frames and frame - frames[-1].number <= _SILENT_FRAMES:
            levels = [fmean(each.sinrs_db) for each in frames]
            level, newest = sorted(levels)[len(levels) // 4], max(levels[-2:])
            level = newest if newest < level - _PLUNGE_DB else level
            for index, rung in enumerate(LADDER):
                if self._thresholds_db[index] + self._margins_db[rung.bits_per_symbol] <= level:
                    self._rung = index
        return self._rung

    def _adjust_margins(self, frame: _Frame) -> None:
        """What defeats one modulation would defeat a denser one too."""
        for bits, margin_db in self._margins_db.items():
            share = sum(each <= bits for each in frame.surprises) / len(frame.sinrs_db)
            margin_db += _BACK_OFF_DB * share - _RECOVERY_DB
            self._margins_db[bits] = min(max(margin_db, 0), _LARGEST_MARGIN_DB)
