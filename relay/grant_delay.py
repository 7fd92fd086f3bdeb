"""How many frames late a node's grants take effect. Timing advance removes only the fraction."""

from collections import OrderedDict, deque
from itertools import takewhile
from typing import NamedTuple

from ..proto.control import Grant
from ..proto.ladder import BurstFormat, train
from ..proto.slots import MAX_LATENCY_FRAMES

_NEAR_SYMBOLS = 16.0
_REMEMBERED_BURSTS = 128


class _Arrival(NamedTuple):
    frame: int
    symbols: float  # from the frame's start
    form: BurstFormat


class GrantDelay:
    """Finds the delay in `frames` at which one node's bursts match the grants that it was given.

    While grants do not change, any delay matches them, and a wrong one does no harm.
    """

    def __init__(self, block_bytes: int, kept_frames: int) -> None:
        self._block_bytes, self._kept_frames = block_bytes, kept_frames
        self._lowest = Grant.lowest(block_bytes)
        self._given: OrderedDict[int, Grant] = OrderedDict()
        self._arrivals: deque[_Arrival] = deque(maxlen=_REMEMBERED_BURSTS)  # the newest first
        self.frames = 0

    def given(self, frame: int, grant: Grant) -> None:
        """`frame` is the one that the node takes the grant to be for."""
        self._given[frame] = grant
        if len(self._given) > self._kept_frames:
            self._given.popitem(last=False)

    def observe(self, frame: int, symbols: float, form: BurstFormat) -> int | None:
        """Takes a burst that began `symbols` into `frame`. Returns where it should have begun."""
        arrival = _Arrival(frame, symbols, form)
        fall_back = self._starts(self._lowest, form)
        if not _is_near(symbols, fall_back):  # a node sends that one without a grant too
            self._arrivals.appendleft(arrival)
            if not self._matches(arrival, self.frames):
                self._revise()
        starts = self._starts(self._given.get(frame - self.frames), form) + fall_back
        return min(starts, key=lambda start: abs(start - symbols), default=None)

    def _revise(self) -> None:
        """To the delay that matches the longest run of the latest bursts, or the least of those."""
        runs = [self._run(delay) for delay in range(MAX_LATENCY_FRAMES + 1)]
        if max(runs):
            self.frames = runs.index(max(runs))
        else:  # it is out of place, or its header was misread
            self._arrivals.popleft()

    def _run(self, delay: int) -> int:
        return len(list(takewhile(lambda each: self._matches(each, delay), self._arrivals)))

    def _matches(self, arrival: _Arrival, delay: int) -> bool:
        grant = self._given.get(arrival.frame - delay)
        return _is_near(arrival.symbols, self._starts(grant, arrival.form))

    def _starts(self, grant: Grant | None, form: BurstFormat) -> list[int]:
        if not grant:
            return []
        bursts = train(grant.rung, grant.blocks, self._block_bytes, False).bursts
        return [grant.start + start for start, each in bursts if each == form]


def _is_near(symbols: float, starts: list[int]) -> bool:
    return any(abs(start - symbols) < _NEAR_SYMBOLS for start in starts)
