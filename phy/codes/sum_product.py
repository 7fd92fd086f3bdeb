"""The layered sum-product decoder.

It works on likelihood ratios P(0) / P(1) in place of their logarithms. Then tanh(LLR / 2) is
(ratio - 1) / (ratio + 1), and the exact check rule needs no exp or log.
"""

import math

import numpy as np

from ...dsp.arrays import Bytes, Floats
from ...dsp.jit import in_place_kernel, inner
from ...dsp.vectors import (
    FLOAT_LANES,
    exp,
    floats,
    if_less,
    largest,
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
    look_up,
    pack_message,
    put_back,
    sent_to_word,
    word_to_beliefs,
    word_to_sent,
)

MAX_LLR = 60.0
# Added to every factor of a check's product, so that dividing leaves one out even if it is 0.
NUDGE = 1e-9
_MAX_RATIO = math.exp(MAX_LLR)
# About as near 1 as float32 can tell from it. It holds a check's message to an LLR of 14.5.
_MAX_TANH = 1 - 1e-6


def decode(plan: Schedule, llr: Floats, iterations: int) -> tuple[Bytes, bool, int, Floats]:
    """The packed message, whether every check holds, the iterations used, and the posteriors."""
    llr, packed = np.ascontiguousarray(llr, np.float32), np.empty(-(-len(plan.message) // 8), "u1")
    vectors = len(plan.steps) + plan.degree + 1
    block = np.empty(plan.word_size + plan.belief_size + vectors * FLOAT_LANES, np.float32)
    ratios = np.empty_like(llr)
    return packed, *_decode(plan, block, llr, iterations, packed, ratios), ratios


@in_place_kernel
def _decode(
    plan: Schedule, block: Floats, llr: Floats, iterations: int, packed: Bytes, ratios: Floats
) -> tuple[bool, int]:
    one, edges = floats(1), len(plan.steps) * FLOAT_LANES
    word = block[first_aligned(block) :]
    beliefs = word[plan.word_size :]
    messages = beliefs[plan.belief_size :]

    sent_to_word(plan, llr, word, floats(0), floats(MAX_LLR))
    for at in range(0, plan.word_size, FLOAT_LANES):
        value = load(word, at)
        limited = minimum(maximum(value, floats(-MAX_LLR)), floats(MAX_LLR))
        store(word, at, if_less(floats(0), magnitude(value), exp(limited), one))  # not if NaN
    word_to_beliefs(plan, word, beliefs)
    fill(messages, 0, edges, one)

    used, success = 0, False
    while used < iterations and not success:
        _iterate(plan, beliefs, messages, messages[edges:])
        used, success = used + 1, _checks_hold(plan, beliefs)

    beliefs_to_word(plan, beliefs, word, plan.word_size)
    word_to_sent(plan, word, ratios)
    for at in range(0, plan.word_size, FLOAT_LANES):
        store(word, at, load(word, at) - one)
    pack_message(plan, word, packed)
    return success, used


@inner
def _iterate(plan: Schedule, beliefs: Floats, messages: Floats, tanhs: Floats) -> None:
    groups, steps = plan.groups, plan.steps
    for group in range(len(groups)):
        first, stop, repeat = groups[group, 0], groups[group, 1], groups[group, 2]
        if len(plan.lookups):
            look_up(plan, first, stop, beliefs, 1)
        product = floats(_MAX_TANH)
        for step in range(first, stop):
            belief, message = load(beliefs, steps[step, READ]), load(messages, step * FLOAT_LANES)
            tanh = (belief - message) / (belief + message) + floats(NUDGE)
            product *= tanh
            store(tanhs, (step - first) * FLOAT_LANES, tanh)
            store(messages, step * FLOAT_LANES, belief / message)
        for step in range(first, stop):
            tanh = load(tanhs, (step - first) * FLOAT_LANES)
            message = (tanh + product) / (tanh - product)
            belief = load(messages, step * FLOAT_LANES) * message
            belief = minimum(maximum(belief, floats(1 / _MAX_RATIO)), floats(_MAX_RATIO))
            store(messages, step * FLOAT_LANES, message)
            store(beliefs, steps[step, WRITE], belief)
            if repeat:
                store(beliefs, steps[step, WRITE] + repeat, belief)
        if len(plan.lookups):
            put_back(plan, first, stop, beliefs, 1)


@inner
def _checks_hold(plan: Schedule, beliefs: Floats) -> bool:
    """Whether the likelier bits satisfy every check, with no tie among them."""
    groups, least = plan.groups, floats(1)
    for group in range(len(groups)):
        first, stop, odd = groups[group, 0], groups[group, 1], np.uint64(0)
        if len(plan.lookups):
            look_up(plan, first, stop, beliefs, 1)
        for step in range(first, stop):
            lead = load(beliefs, plan.steps[step, CHECK]) - floats(1)
            odd, least = odd ^ sign_bits(lead), minimum(least, magnitude(lead))
        if odd:
            return False
    return largest(floats(0) - least) < 0
