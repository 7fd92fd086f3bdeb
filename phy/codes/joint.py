"""Layered sum-product on bit pairs, for two nodes that use the same code.

A variable is the pair (a, b), with four probabilities in the order 2a + b. A check says that its
pairs XOR to (0, 0), which is a convolution. The Walsh transform makes that a product of three
terms: the means of (-1)^a, (-1)^b and (-1)^(a XOR b). XOR-CD keeps only the last.

Arrays of pairs have a plane for each of the four.
"""

from typing import NamedTuple

import numpy as np

from ...dsp.arrays import Bytes, Floats
from ...dsp.jit import in_place_kernel, inner
from ...dsp.vectors import (
    FLOAT_LANES,
    Vector,
    floats,
    if_less,
    largest,
    load,
    magnitude,
    maximum,
    minimum,
    sign_bits,
    store,
    total,
)
from .schedule import (
    CHECK,
    READ,
    WRITE,
    Schedule,
    beliefs_to_word,
    fill,
    first_aligned,
    look_up,
    pack_message,
    put_back,
    sent_to_word,
    signed,
    word_to_beliefs,
    word_to_sent,
)
from .sum_product import NUDGE

Pairs = tuple[Vector, Vector, Vector, Vector]

_MIN_MESSAGE = 1e-6  # just above what rounding leaves of a zero in the inverse transform
_MIN_PROBABILITY = 1e-12  # of the channel's likelihoods, and of what is said back to it
_RULED_OUT = 1e-24  # no message lowers a belief further
_MIN_BELIEF = 1e-36
_STEP = 4 * FLOAT_LANES  # floats in one step's messages


class JointDecoded(NamedTuple):
    """Any of the three messages may be right without the others."""

    messages: Bytes  # [XOR A B, byte], packed
    success: bool  # every check holds for the XOR
    iterations: int
    # [4, n]: what the code alone says of each sent pair. A column sums to 1, and none is 0.
    extrinsic: Floats
    parity: float  # the checks' mean over a, b and XOR: 0 if nothing is known, 1 if all hold


class JointDecoder:
    """Decodes one collision, and keeps the checks' messages from one turbo round to the next."""

    def __init__(self, plan: Schedule) -> None:
        self._plan, self._fresh = plan, True
        steps = len(plan.steps) + plan.degree + 1
        self._state = np.empty(12 * plan.word_size + 4 * plan.belief_size + steps * _STEP, "f4")

    def run(self, likelihoods: Floats, iterations: int) -> JointDecoded:
        """Iterates until the XOR's checks hold, at most `iterations` times.

        Row 2a + b of `likelihoods` [4, n] is the channel's likelihood of coded bits (a, b). They
        replace the last call's. Each column has any scale; one of zeros, or with NaN or infinity,
        is an erasure.
        """
        plan, likelihoods = self._plan, np.ascontiguousarray(likelihoods, np.float32)
        shape = (4, plan.n)
        if likelihoods.shape != shape:
            raise ValueError(f"expected likelihoods of shape {shape}, not {likelihoods.shape}")
        packed, extrinsic = np.empty((3, len(plan.message) // 8), np.uint8), np.empty(shape, "f4")
        success, used, parity = _run(
            plan, self._state, self._fresh, likelihoods, iterations, packed, extrinsic
        )
        self._fresh = False
        return JointDecoded(packed, success, used, extrinsic, parity)


@in_place_kernel
def _run(
    plan: Schedule,
    state: Floats,
    fresh: bool,
    likelihoods: Floats,
    iterations: int,
    packed: Bytes,
    extrinsic: Floats,
) -> tuple[bool, int, float]:
    size, edges, one = plan.word_size, len(plan.steps) * _STEP, floats(1)
    messages = state[first_aligned(state) :]
    products = messages[edges:]  # of the messages to each pair
    channel, word, beliefs = products[4 * size :], products[8 * size :], products[12 * size :]
    walsh = beliefs[4 * plan.belief_size :]
    if fresh:
        fill(messages, 0, edges + 4 * size, one)

    for pair in range(4):
        sent_to_word(plan, likelihoods[pair], channel[pair * size :], one, floats(pair == 0))
    _combine(channel, products, word, size)
    for pair in range(4):
        word_to_beliefs(plan, word[pair * size :], beliefs[pair * plan.belief_size :])

    used, success, parity = 0, False, 0.0
    while used < iterations and not success:
        parity = _iterate(plan, beliefs, messages, walsh)
        used, success = used + 1, _xor_checks_hold(plan, beliefs)

    for pair in range(4):
        beliefs_to_word(plan, beliefs[pair * plan.belief_size :], word[pair * size :], size)
    _separate(channel, products, word, size)
    for pair in range(4):
        word_to_sent(plan, channel[pair * size :], extrinsic[pair])
    for term in range(3):
        pack_message(plan, word[term * size :], packed[term])
    return success, used, parity


@inner
def load_pairs(planes: Floats, at: int, size: int) -> Pairs:
    p00, p01 = load(planes, at), load(planes, at + size)
    return p00, p01, load(planes, at + 2 * size), load(planes, at + 3 * size)


@inner
def _store_pairs(planes: Floats, at: int, size: int, p: Pairs) -> None:
    store(planes, at, p[0])
    store(planes, at + size, p[1])
    store(planes, at + 2 * size, p[2])
    store(planes, at + 3 * size, p[3])


@inner
def _product(p: Pairs, q: Pairs) -> Pairs:
    return p[0] * q[0], p[1] * q[1], p[2] * q[2], p[3] * q[3]


@inner
def _quotient(p: Pairs, q: Pairs) -> Pairs:
    return p[0] / q[0], p[1] / q[1], p[2] / q[2], p[3] / q[3]


@inner
def _at_least(p: Pairs, floor: Vector) -> Pairs:
    return maximum(p[0], floor), maximum(p[1], floor), maximum(p[2], floor), maximum(p[3], floor)


@inner
def _normalised(p: Pairs) -> Pairs:
    scale = floats(1) / ((p[0] + p[1]) + (p[2] + p[3]))
    return _product(p, (scale, scale, scale, scale))


@inner
def _walsh(p: Pairs) -> Pairs:
    """From probabilities to their sum and the terms of b, a and XOR; and back, times 4."""
    low, high, low_lead, high_lead = p[0] + p[1], p[2] + p[3], p[0] - p[1], p[2] - p[3]
    return low + high, low_lead + high_lead, low - high, low_lead - high_lead


@inner
def probabilities(likelihoods: Pairs) -> Pairs:
    """They sum to 1, and none is 0. Zeros, NaN and infinity give an erasure."""
    quarter, zero = floats(0.25), floats(0)
    p = _product(likelihoods, (quarter, quarter, quarter, quarter))  # so that the sum is finite
    whole = (p[0] + p[1]) + (p[2] + p[3])
    whole = if_less(zero, whole, whole, floats(np.inf))
    # Every quotient of an erasure is 0 or NaN, and so takes the floor.
    return _normalised(
        _at_least(_quotient(p, (whole, whole, whole, whole)), floats(_MIN_PROBABILITY))
    )


@inner
def _combine(channel: Floats, products: Floats, word: Floats, size: int) -> None:
    """Normalises the `channel`, and sets the `word` to the beliefs that it gives."""
    for at in range(0, size, FLOAT_LANES):
        heard = probabilities(load_pairs(channel, at, size))
        belief = _normalised(_product(heard, load_pairs(products, at, size)))
        _store_pairs(channel, at, size, heard)
        _store_pairs(word, at, size, _at_least(belief, floats(_MIN_BELIEF)))


@inner
def _separate(channel: Floats, products: Floats, word: Floats, size: int) -> None:
    """The `channel` becomes the extrinsic probabilities, and the `word` the XOR, a and b."""
    for at in range(0, size, FLOAT_LANES):
        belief = load_pairs(word, at, size)
        extrinsic = _normalised(_quotient(belief, load_pairs(channel, at, size)))
        _store_pairs(products, at, size, extrinsic)
        _store_pairs(channel, at, size, _at_least(extrinsic, floats(_MIN_PROBABILITY)))
        whole, b, a, xor = _walsh(belief)
        _store_pairs(word, at, size, (xor, a, b, whole))


@inner
def _floored(message: Vector, incoming: Vector) -> Vector:
    """A floor on beliefs would make them differ from the product of their messages."""
    floor = maximum(floats(1) - incoming * floats(1 / _RULED_OUT), floats(_MIN_MESSAGE))
    return maximum(message, floor)


@inner
def _iterate(plan: Schedule, beliefs: Floats, messages: Floats, walsh: Floats) -> float:
    """Returns the checks' mean parity."""
    groups, steps, size, lanes = plan.groups, plan.steps, plan.belief_size, FLOAT_LANES
    one, nudge, parities = floats(1), floats(NUDGE), floats(0)
    for group in range(len(groups)):
        first, stop, repeat = groups[group, 0], groups[group, 1], groups[group, 2]
        if len(plan.lookups):
            look_up(plan, first, stop, beliefs, 4)
        all_a = all_b = all_xor = one
        for step in range(first, stop):
            at, slot = step * _STEP, (step - first) * _STEP
            belief = load_pairs(beliefs, signed(steps[step, READ]), size)
            p = _normalised(_quotient(belief, load_pairs(messages, at, lanes)))
            _store_pairs(messages, at, lanes, p)
            _, b, a, xor = _walsh(p)
            a, b, xor = a + nudge, b + nudge, xor + nudge
            all_a, all_b, all_xor = all_a * a, all_b * b, all_xor * xor
            store(walsh, slot, a)
            store(walsh, slot + lanes, b)
            store(walsh, slot + 2 * lanes, xor)
        parities += all_a + all_b + all_xor
        for step in range(first, stop):
            at, slot = step * _STEP, (step - first) * _STEP
            a, b = all_a / load(walsh, slot), all_b / load(walsh, slot + lanes)
            m = _walsh((one, b, a, all_xor / load(walsh, slot + 2 * lanes)))
            p = load_pairs(messages, at, lanes)
            m = (
                _floored(m[0], p[0]),
                _floored(m[1], p[1]),
                _floored(m[2], p[2]),
                _floored(m[3], p[3]),
            )
            _store_pairs(messages, at, lanes, m)
            target = signed(steps[step, WRITE])
            _store_pairs(beliefs, target, size, _product(p, m))
            if repeat:
                _store_pairs(beliefs, target + repeat, size, _product(p, m))
        if len(plan.lookups):
            put_back(plan, first, stop, beliefs, 4)
    return total(parities) / (3 * len(groups) * FLOAT_LANES)


@inner
def _xor_checks_hold(plan: Schedule, beliefs: Floats) -> bool:
    """Whether the likelier XORs satisfy every check, with no tie among them."""
    groups, least = plan.groups, floats(1)
    for group in range(len(groups)):
        first, stop, odd = groups[group, 0], groups[group, 1], np.uint64(0)
        if len(plan.lookups):
            look_up(plan, first, stop, beliefs, 4)
        for step in range(first, stop):
            at = signed(plan.steps[step, CHECK])
            lead = _walsh(load_pairs(beliefs, at, plan.belief_size))[3]
            odd, least = odd ^ sign_bits(lead), minimum(least, magnitude(lead))
        if odd:
            return False
    return largest(floats(0) - least) < 0
