"""Between a decoder's chances of coded bits, and an equaliser's *leans* of the bits as sent.

A lean is half an LLR: a bit with sign x has the chance exp(lean x). Leans are planes
[term, axis and bit, step], and the terms are the first row's bit, the last row's, and their
product. `places` [term] says at which step each one's data begins, and which descrambler it takes.
"""

import numpy as np

from ...dsp.arrays import Floats, Integers
from ...dsp.jit import inner, kernel
from ...dsp.vectors import FLOAT_LANES, Vector, exp, floats, load, log, maximum, store

_L = FLOAT_LANES
_SUREST = 30.0  # in nats
_LEAST_PRIOR = 1e-6


@inner
def pair_chances(a: Vector, b: Vector, product: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Of the bits 00, 01, 10 and 11, from the three leans."""
    p00, p01, p10, p11 = product + a + b, a - b - product, b - a - product, product - a - b
    top, least = maximum(maximum(p00, p01), maximum(p10, p11)), floats(-_SUREST)
    p00, p01 = exp(maximum(p00 - top, least)), exp(maximum(p01 - top, least))
    p10, p11 = exp(maximum(p10 - top, least)), exp(maximum(p11 - top, least))
    scale = floats(1) / (p00 + p01 + p10 + p11)
    return p00 * scale, p01 * scale, p10 * scale, p11 * scale


@kernel
def soft_bits(
    leans: Floats, places: Integers, order: Integers, descramblers: Floats
) -> tuple[Floats, Floats]:
    """One burst's `llr` and `pairs`, as `SoftBits` has them. One station alone has no pairs."""
    count, terms = descramblers.shape[1], len(places)
    coded = np.empty((4, count), np.float32)  # as the descramblers
    for term in range(terms):
        for plane in range(leans.shape[1]):
            start, stride = _run(order, plane)
            source, target = leans[term, plane, places[term, 0] :], coded[places[term, 1], start:]
            for k in range(len(order)):
                target[np.uint64(k * stride)] = source[k]
    llr, pairs = np.empty((1, count), np.float32), np.empty((1, 4 * (terms > 1), count), np.float32)
    for low in range(0, count, _L):
        n = min(low, count - _L)
        if terms == 1:
            store(llr, n, _descrambled(coded, descramblers, places[0, 1] * count + n) * floats(2))
            continue
        a, b = (
            _descrambled(coded, descramblers, count + n),
            _descrambled(coded, descramblers, 2 * count + n),
        )
        p00, p01, p10, p11 = pair_chances(a, b, _descrambled(coded, descramblers, 3 * count + n))
        store(llr, n, log((p00 + p11) / (p01 + p10)))
        store(pairs, n, p00)
        store(pairs, count + n, p01)
        store(pairs, 2 * count + n, p10)
        store(pairs, 3 * count + n, p11)
    return llr, pairs


@kernel
def from_prior(
    prior: Floats, places: Integers, order: Integers, descramblers: Floats, paired: bool, width: int
) -> Floats:
    """From [2a + b, bit]. Unless the bits are `paired`, only its marginals count."""
    count, least = prior.shape[1], floats(_LEAST_PRIOR)
    coded = np.empty((4, count), np.float32)
    for low in range(0, count, _L):
        n = min(low, count - _L)
        p00, p01 = maximum(load(prior, n), least), maximum(load(prior, count + n), least)
        p10 = maximum(load(prior, 2 * count + n), least)
        p11 = maximum(load(prior, 3 * count + n), least)
        if paired:
            a, b = log(p00 * p01 / (p10 * p11)), log(p00 * p10 / (p01 * p11))
            product, scale = log(p00 * p11 / (p01 * p10)), floats(1 / 4)
        else:
            a, b = log((p00 + p01) / (p10 + p11)), log((p00 + p10) / (p01 + p11))
            product, scale = floats(0), floats(1 / 2)
        store(coded, count + n, a * scale * load(descramblers, count + n))
        store(coded, 2 * count + n, b * scale * load(descramblers, 2 * count + n))
        store(coded, 3 * count + n, product * scale * load(descramblers, 3 * count + n))
    leans = np.zeros((3, order.shape[1] * order.shape[2], width), np.float32)
    for term in range(3):
        for plane in range(leans.shape[1]):
            start, stride = _run(order, plane)
            source, target = coded[places[term, 1], start:], leans[term, plane, places[term, 0] :]
            for k in range(len(order)):
                target[k] = source[np.uint64(k * stride)]
    return leans


@inner
def _run(order: Integers, plane: int) -> tuple[int, int]:
    """The first coded bit that a plane holds, and the stride to the next."""
    axis, bit = divmod(plane, order.shape[2])
    return order[0, axis, bit], order[1, axis, bit] - order[0, axis, bit]


@inner
def _descrambled(coded: Floats, descramblers: Floats, at: int) -> Vector:
    return load(coded, at) * load(descramblers, at)
