"""A node's part in air interface 2: what the relay has granted it, and what it asks in return."""

from collections import OrderedDict

from ...phy.burst import Burst
from ...proto.control import Grant, Schedule, wanted_rung_bytes
from ...proto.slots import Slots
from ...proto.stream import Node
from ...radio.rate_control import LONE_DB, RateControl

_LOST_FRAMES = 3  # without a grant, after which control counts as lost


class Grants:
    """Frames are as `FrameTiming` has them."""

    def __init__(self, node: Node, block_bytes: int, slots: Slots) -> None:
        self._node: Node = node
        self.block_bytes, self._slots = block_bytes, slots
        self._grants: OrderedDict[int, Grant] = OrderedDict()
        self._downlink = RateControl(LONE_DB)

    def measure(self, burst: Burst) -> None:
        """Takes any downlink burst, good or bad."""
        if burst.form:
            period, level = self._period(burst.sample), burst.arrivals["R"].esn0_db
            self._downlink.observe(period, burst.form.rung, level, lost=not burst.ok)

    def feedback(self, now: int) -> bytes:
        """The control bytes of an uplink burst."""
        return wanted_rung_bytes(self._node, self._downlink.rung(self._period(now)))

    def heard(self, frame: int, schedule: Schedule) -> None:
        self._grants[frame + schedule.lag_frames] = schedule.grants[self._node]
        if len(self._grants) > schedule.lag_frames + 64:
            self._grants.popitem(last=False)

    def of(self, frame: int) -> Grant | None:
        """None if it was missed: a guess would spoil the other node's bursts too."""
        if any(frame - back in self._grants for back in range(_LOST_FRAMES)):
            return self._grants.get(frame)
        return Grant.lowest(self.block_bytes)

    def _period(self, sample: int) -> int:
        return int(sample // self._slots.frame_samples)
