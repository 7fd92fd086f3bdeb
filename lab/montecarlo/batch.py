"""One task of a sweep: a batch of bursts at one point, and its score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...phy.layout import Layout
from ...proto.block import MAX_TAG, Block
from ...proto.settings import Settings
from ...proto.slots import Slots
from ...proto.stream import NODES, PEER, Node
from ..signal_generator import Blocks, Sender, combined
from .hop import Reception, Slot, hop
from .plan import Metric, Point, Scenario
from .tally import TIMING_EDGES, Ratio, Tally

# Blocks offered and slots taken. An uplink alone is charged for a downlink that never fails.
_LOAD: dict[Scenario, tuple[int, int]] = {
    "collision": (2, 2),
    "single-user": (1, 2),
    "two-slot": (2, 2),
    "three-slot": (2, 3),
    "four-slot": (2, 4),
}
_LEAD_IN_BURSTS = 10  # not scored: a fresh receiver has yet to learn the carriers


@dataclass(slots=True)
class _Round:
    """One burst from each sender, and what became of them."""

    blocks: dict[Node, Blocks]
    receptions: list[Reception]  # the first is the relay's, of the round's first slot
    arrived: dict[Node, bool]  # by sender


def peak_goodput_bps(point: Point) -> float:
    """Body bits a second, both ways together, when no block is lost."""
    layout, (blocks, slots) = Layout(point.settings), _LOAD[point.method.scenario]
    symbols = slots * Slots(layout.burst_symbols, 1).slot_symbols
    return 8 * layout.body_bytes * blocks / symbols * point.settings.symbol_rate_hz


def run_batch(point: Point, index: int) -> Tally:
    """The seed and `index` alone decide what is drawn, so points with one seed share their luck."""
    rng = np.random.default_rng([point.settings.seed or 0, index])
    shape, method = Sender(point.settings, "A"), point.method
    lead_in = _LEAD_IN_BURSTS if method.told == "nothing" else 0
    senders = NODES[: _LOAD[method.scenario][0]]

    def draw(node: Node) -> Block:
        return Block.from_node(node, 1 + rng.integers(MAX_TAG).item(), rng.bytes(shape.body_bytes))

    offers: list[dict[Node, Blocks]] = [
        {node: tuple(draw(node) for _ in range(shape.blocks)) for node in senders}
        for _ in range(lead_in + method.batch_bursts)
    ]
    rounds = _uplink(point, rng, offers)
    if exchange := method.scenario.endswith("-slot"):
        _downlink(point, rng, rounds)
    return _score(point.settings, rounds[lead_in:], exchange)


def _uplink(
    point: Point, rng: np.random.Generator, offers: list[dict[Node, Blocks]]
) -> list[_Round]:
    in_turn = point.method.scenario in ("three-slot", "four-slot")
    slots: list[Slot] = []
    for blocks in offers:
        turns: list[tuple[Node, ...]] = [("A",), ("B",)] if in_turn else [tuple(blocks)]
        for senders in turns:
            slots.append({node: blocks[node] for node in senders})
    receptions = iter(hop(point, rng, "R", slots))
    rounds = []
    for blocks in offers:
        heard = [next(receptions) for _ in range(2 if in_turn else 1)]
        arrived: dict[Node, bool] = {
            node: any(node in r.sent and r.blocks in (r.wanted, own) for r in heard)
            for node, own in blocks.items()
        }
        rounds.append(_Round(blocks, heard, arrived))
    return rounds


def _downlink(point: Point, rng: np.random.Generator, rounds: list[_Round]) -> None:
    """The relay sends on what it has, and each node cancels its own block from what it hears."""
    decoded = [[reception.blocks for reception in each.receptions] for each in rounds]
    for turn, sender in enumerate(NODES):
        node = PEER[sender]
        coded = point.method.scenario != "four-slot"
        relayed = [_combined(held) if coded else held[turn] for held in decoded]
        slots: list[Slot] = [{"R": blocks} if blocks else {} for blocks in relayed]
        for each, reception in zip(rounds, hop(point, rng, node, slots), strict=True):
            blocks = reception.blocks
            if blocks and blocks[0].tag(node):
                blocks = combined([blocks, each.blocks[node]])
            each.arrived[sender] = blocks == each.blocks[sender]
            each.receptions.append(reception)


def _combined(held: Sequence[Blocks]) -> Blocks:
    return combined(filter(None, held)) if any(held) else ()


def _score(settings: Settings, rounds: list[_Round], exchange: bool) -> Tally:
    firsts = [each.receptions[0] for each in rounds]
    lost = [(list(each.arrived.values()).count(False), len(each.arrived)) for each in rounds]
    timing = [_timing_error(first) for first in firsts]
    counts: dict[Metric, Sequence[tuple[float, float]]] = {
        "per": lost if exchange else [(first.blocks != first.wanted, 1) for first in firsts],
        "timing_mse": timing,
        "a_delivery": [(not each.arrived["A"], 1) for each in rounds],
    }
    if settings.profile != "auto":
        layout = Layout(settings)
        counts["ser"] = [_symbol_errors(layout, first) for first in firsts]
        counts["ber"] = [_bit_errors(layout, settings.iterations, first) for first in firsts]
        counts["goodput_bps"] = lost
    bins = np.searchsorted(TIMING_EDGES, [error for error, timed in timing if timed])
    return Tally(
        {metric: Ratio.of(each) for metric, each in counts.items()},
        missed_bursts=sum(first.burst is None for first in firsts),
        wrong_blocks=sum(r.wrong_blocks for each in rounds for r in each.receptions),
        timing_histogram=tuple(np.bincount(bins, minlength=len(TIMING_EDGES) + 1).tolist()),
    )


def _timing_error(reception: Reception) -> tuple[float, int]:
    if reception.tau is None or reception.burst is None or reception.burst.tau is None:
        return 0, 0
    return (reception.burst.tau - reception.tau) ** 2, 1


def _llr(layout: Layout, reception: Reception) -> np.ndarray:
    """A burst that was missed says nothing, which is scored as a guess of all zeros."""
    return reception.burst.llr if reception.burst else np.zeros(layout.code.n, np.float32)


def _symbol_errors(layout: Layout, reception: Reception) -> tuple[int, int]:
    wrong = (_llr(layout, reception) < 0) != layout.coded_bits(reception.wanted[0])
    return int(wrong.reshape(layout.data_symbols, -1).any(axis=1).sum()), layout.data_symbols


def _bit_errors(layout: Layout, iterations: int, reception: Reception) -> tuple[int, int]:
    """A receiver hands over no bits of a block that fails, so the code decodes its LLRs anew."""
    wanted = np.unpackbits(np.frombuffer(bytes(reception.wanted[0]), np.uint8))
    if reception.blocks == reception.wanted:
        return 0, len(wanted)
    bits = layout.code.decode(_llr(layout, reception), iterations).bits
    return int(np.count_nonzero(bits[: len(wanted)] != wanted)), len(wanted)
