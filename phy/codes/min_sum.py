"""A quick, slightly weaker decoder for codes of circulants: layered offset min-sum, on bytes.

The lanes of a vector are checks of one row, so one frame fills them and never waits for a batch.
"""

import numpy as np
from numpy.typing import NDArray

from ...dsp.arrays import Bytes, Floats, Integers
from ...dsp.jit import in_place_kernel, inner
from ...dsp.vectors import (
    BYTE_LANES,
    if_less,
    int8s,
    load,
    magnitude,
    maximum,
    minimum,
    sign_bits,
    store,
)
from .schedule import (
    CHECK,
    READ,
    WRITE,
    Schedule,
    beliefs_to_word,
    fill,
    first_aligned,
    pack_message,
    sent_to_word,
    word_to_beliefs,
    word_to_sent,
)

Int8s = NDArray[np.int8]

# An offset of about 0.45 nats is the best at every rate and modulation, so LLRs keep their scale.
_LEVELS_PER_NAT = 4.5
_OFFSET = 2
_LARGEST_MEAN = 32  # stronger LLRs are scaled down, so that clipping leaves them their order
_LARGEST_INPUT = 40
_LARGEST_MESSAGE = 42  # enough to overrule any input
# A true LLR carries at most 0.25 bits for each nat of its size. The rest is for understated ones.
_MOST_BITS_PER_NAT = 0.33
_NONE = np.zeros((0, 0), np.float32)


def decode(
    plan: Schedule, llr: Floats, iterations: int, extrinsic: Floats = _NONE
) -> tuple[Bytes, Integers]:
    """For each row of `llr`, the whole bytes of its message and the iterations that it took.

    Those are negative if the checks fail, and 0 if the LLRs are too weak to be worth a try.
    Otherwise it fills `extrinsic`, if given, with the code's own LLRs.
    """
    if np.shape(llr)[1:] != (plan.n,):
        raise ValueError(f"expected rows of {plan.n} LLRs, not an array of shape {np.shape(llr)}")
    packed, used = np.zeros((len(llr), len(plan.message) // 8), np.uint8), np.zeros(len(llr), int)
    block = np.empty(
        2 * plan.word_size + plan.belief_size + (len(plan.steps) + 1) * BYTE_LANES, "i1"
    )
    _decode(plan, block, np.ascontiguousarray(llr, np.float32), iterations, packed, used, extrinsic)
    return packed, used


@in_place_kernel
def _decode(
    plan: Schedule,
    block: Int8s,
    llr: Floats,
    iterations: int,
    packed: Bytes,
    used: Integers,
    extrinsic: Floats,
) -> None:
    edges = len(plan.steps) * BYTE_LANES
    word = block[first_aligned(block) :]
    beliefs = word[plan.word_size :]
    messages = beliefs[plan.belief_size :]
    sent = messages[edges:]
    for frame in range(len(llr)):
        nats = _sum_of_sizes(llr[frame])
        if not len(plan.message) < _MOST_BITS_PER_NAT * nats < np.inf:
            continue
        _quantise(llr[frame], min(_LEVELS_PER_NAT, _LARGEST_MEAN * plan.n / nats), sent)
        sent_to_word(plan, sent, word, int8s(0), int8s(127))
        word_to_beliefs(plan, word, beliefs)
        fill(messages, 0, edges, int8s(0))
        count, success = 0, False
        while count < iterations and not success:
            _iterate(plan, beliefs, messages)
            count, success = count + 1, _checks_hold(plan, beliefs)
        used[frame] = count if success else -count
        beliefs_to_word(
            plan, beliefs, word, plan.word_size if len(extrinsic) else len(plan.message)
        )
        if len(extrinsic):
            word_to_sent(plan, word, messages)
            for bit in range(plan.n):
                levels = np.float32(messages[bit]) - np.float32(sent[bit])
                extrinsic[frame, bit] = levels * np.float32(1 / _LEVELS_PER_NAT)
        pack_message(plan, word, packed[frame])


@inner
def _sum_of_sizes(llr: Floats) -> float:
    total = np.float32(0)
    for bit in range(len(llr)):
        total += abs(llr[bit])
    return float(total)


@inner
def _quantise(llr: Floats, levels_per_nat: float, levels: Int8s) -> None:
    scale, top = np.float32(levels_per_nat), np.float32(_LARGEST_INPUT)
    for bit in range(len(llr)):
        value = min(max(llr[bit] * scale, -top), top)
        levels[bit] = np.int32(value + np.float32(128.5)) - 128


@inner
def _iterate(plan: Schedule, beliefs: Int8s, messages: Int8s) -> None:
    groups, steps, zero, offset = plan.groups, plan.steps, int8s(0), int8s(_OFFSET)
    for group in range(len(groups)):
        first, stop, repeat = groups[group, 0], groups[group, 1], groups[group, 2]
        least = second = int8s(_LARGEST_MESSAGE + _OFFSET)
        signs = zero
        for step in range(first, stop):
            incoming = load(beliefs, steps[step, READ]) - load(messages, step * BYTE_LANES)
            incoming = maximum(incoming, int8s(-127))
            store(messages, step * BYTE_LANES, incoming)
            size = magnitude(incoming)
            second, least = minimum(second, maximum(least, size)), minimum(least, size)
            signs ^= incoming
        to_most, to_least = maximum(least - offset, zero), maximum(second - offset, zero)
        for step in range(first, stop):
            incoming = load(messages, step * BYTE_LANES)
            size = if_less(least, magnitude(incoming), to_most, to_least)
            message = if_less(signs ^ incoming, zero, zero - size, size)
            store(messages, step * BYTE_LANES, message)
            at = steps[step, WRITE]
            store(beliefs, at, incoming + message)
            store(beliefs, at + repeat, incoming + message)


@inner
def _checks_hold(plan: Schedule, beliefs: Int8s) -> bool:
    for group in range(len(plan.groups)):
        parity = int8s(0)
        for step in range(plan.groups[group, 0], plan.groups[group, 1]):
            parity ^= load(beliefs, plan.steps[step, CHECK])
        if sign_bits(parity):
            return False
    return True
