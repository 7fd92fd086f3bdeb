"""How much soft bits leave unknown. A code can remove no more entropy than it has checks.

Entropies are in bits, and are means over whole vectors: the last few values are left out.
"""

import math

import numpy as np

from ...dsp.arrays import Floats
from ...dsp.jit import brief_kernel, inner
from ...dsp.vectors import FLOAT_LANES, Vector, exp, floats, load, log, magnitude, minimum, total
from ..codes.code import Code
from ..codes.joint import load_pairs, probabilities


def decodable_entropy(code: Code) -> float:
    """Past this, trying is a waste."""
    return 1 - code.k / code.n + 0.04


def is_promising(code: Code, llr: Floats) -> bool:
    """Whether min-sum is likely to decode these as they are. Less may do after turbo rounds."""
    return entropy(llr) < 0.9 * (1 - code.k / code.n)


def entropy(llr: Floats) -> float:
    """Of a bit."""
    return _entropy(np.ascontiguousarray(llr, np.float32))


def pair_entropies(pairs: Floats) -> tuple[float, float, float]:
    """Of a pair, of A's bit and of B's, from likelihoods [2a + b, bit]."""
    return _pair_entropies(np.ascontiguousarray(pairs, np.float32))


@brief_kernel
def _entropy(llr: Floats) -> float:
    nats, one, count = floats(0), floats(1), len(llr) - len(llr) % FLOAT_LANES
    for at in range(0, count, FLOAT_LANES):
        size = minimum(magnitude(load(llr, at)), floats(30))
        odds = exp(floats(0) - size)
        nats += log(one + odds) + size * odds / (one + odds)
    return total(nats) / (count * math.log(2))


@brief_kernel
def _pair_entropies(pairs: Floats) -> tuple[float, float, float]:
    both = a = b = floats(0)
    length = pairs.shape[1]
    count = length - length % FLOAT_LANES
    for at in range(0, count, FLOAT_LANES):
        p00, p01, p10, p11 = probabilities(load_pairs(pairs, at, length))
        both -= _p_log_p(p00, p01) + _p_log_p(p10, p11)
        a -= _p_log_p(p00 + p01, p10 + p11)
        b -= _p_log_p(p00 + p10, p01 + p11)
    scale = 1 / (count * math.log(2))
    return total(both) * scale, total(a) * scale, total(b) * scale


@inner
def _p_log_p(p: Vector, q: Vector) -> Vector:
    return p * log(p) + q * log(q)
