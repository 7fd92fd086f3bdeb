"""Shares each frame of air interface 2 between the downlink and the uplink.

The downlink's train starts the frame, and the uplink's ends it. The uplink gets as many blocks as
the downlink can then pass on, so the share follows the two rungs.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ..proto.control import Grant
from ..proto.ladder import GAP_SYMBOLS, frame_slots, train
from ..proto.settings.air import Relaying
from ..proto.slots import MIN_GUARD_SYMBOLS
from ..proto.stream import NODES, Node

_MOST_BLOCKS = 255


class Plan(NamedTuple):
    grants: Mapping[Node, Grant]
    downlink_symbols: int  # the longest train that ends before the uplink's guard


@lru_cache(maxsize=4096)
def blocks_within(symbols: int, rung: int, block_bytes: int) -> int:
    """How many a downlink train can hold."""
    blocks = 0
    while blocks < _MOST_BLOCKS and train(rung, blocks + 1, block_bytes, True).symbols <= symbols:
        blocks += 1
    return blocks


class Scheduler:
    def __init__(self, block_bytes: int, relaying: Relaying) -> None:
        self._block_bytes, self._relaying = block_bytes, relaying
        self._frame_symbols = frame_slots(block_bytes, 1).frame_symbols
        self._backlog = 0.0  # the blocks that would wait, if every grant were used
        self._first = 0  # the node that gets the next odd block, when they take turns

    def lowest(self) -> Plan:
        """What the nodes do without a grant."""
        grant = Grant.lowest(self._block_bytes)
        return Plan(dict.fromkeys(NODES, grant), grant.start - MIN_GUARD_SYMBOLS + GAP_SYMBOLS)

    def plan(self, uplink: Mapping[Node, int], downlink: int) -> Plan:
        """For the next frame, at these rungs. It fills the frame best, without a long queue."""
        best, most, backlog = self.lowest(), -1, 0.0
        for blocks in range(_MOST_BLOCKS):
            plan = self._plan(uplink, blocks)
            room = blocks_within(plan.downlink_symbols, downlink, self._block_bytes)
            offered = self._backlog + blocks * (0.5 if self._relaying == "xor" else 1)
            if not room or offered - room > 2 + room / 2:
                break
            sent = train(downlink, min(int(offered), room), self._block_bytes, True).symbols
            if (filled := sent - plan.downlink_symbols + self._frame_symbols) > most:
                best, most, backlog = plan, filled, max(offered - room, 0)
        self._backlog = backlog
        self._first ^= len({grant.blocks for grant in best.grants.values()}) > 1
        return best

    def _plan(self, uplink: Mapping[Node, int], blocks: int) -> Plan:
        """For so many collisions, or so many blocks of the two nodes together."""
        end, grants = self._frame_symbols, dict[Node, Grant]()
        if self._relaying == "pnc":
            grant = Grant.ending(end, min(uplink.values()), blocks, self._block_bytes)
            grants, end = dict.fromkeys(NODES, grant), grant.start
        else:
            for index, node in enumerate(NODES):
                own = (blocks + (index == self._first)) // 2
                grants[node] = Grant.ending(end, uplink[node], own, self._block_bytes)
                end = grants[node].start
        return Plan(grants, end - MIN_GUARD_SYMBOLS + GAP_SYMBOLS)
