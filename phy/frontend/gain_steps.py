"""Finds where the power steps inside a burst, and evens it out.

A step in the receiver's gain scales signal and noise alike, so scaling back undoes it. Another
transmitter's burst looks the same here, and only decoding tells them apart.
"""

import math
from dataclasses import replace

import numpy as np

from ...dsp.arrays import Integers, Reals
from ...dsp.jit import inner, kernel
from ...proto.stream import Samples
from ..stages import ChannelEstimate, Windows

_NATS = 22.0
_LEAST_RATIO = 1.7  # of the powers
_DEEPEST = 1e6  # beyond this, the signal has stopped
_SHORTEST = 12  # samples
_EDGE = 48  # samples left out at the end, as the path that was found may be a late one
_MOST_STEPS = 6
_STRIDE = 32  # samples, in the first search for a step


def level(window: Windows, rough: ChannelEstimate) -> tuple[Windows, tuple[float, ...]]:
    """One burst with all its parts at the power of its preamble, and each step in dB."""
    heard = zip(rough.time[0].tolist(), rough.heard[0].tolist(), strict=True)
    first = round(2 * max(time for time, is_heard in heard if is_heard))
    start, layout = window.starts.item(0), window.layout
    edges, powers = _segments(window.stream, start + first, 2 * layout.burst_symbols - _EDGE)
    if len(powers) == 1 or powers.max() > _DEEPEST * powers.min():
        return window, ()
    reference = powers[np.searchsorted(edges, layout.preamble_symbols)]
    lengths = np.diff(edges + first, prepend=0, append=window.length)
    stream = window.samples(0) * np.repeat(np.sqrt(reference / powers), lengths).astype("f4")
    levelled = replace(window, stream=stream, starts=window.starts * 0, peaks=window.peaks - start)
    return levelled, tuple(np.diff(10 * np.log10(powers)).tolist())


@kernel
def _segments(stream: Samples, low: int, count: int) -> tuple[Integers, Reals]:
    """The steps' places after `low`, and the powers between them, by binary segmentation."""
    powers = np.zeros(count)
    for antenna in range(len(stream)):
        pairs = stream[antenna, low:].view(np.float32)
        for n in range(count):
            powers[n] += np.float64(pairs[2 * n]) ** 2 + np.float64(pairs[2 * n + 1]) ** 2
    sums = np.zeros((count + 1, 2))  # so far: the energy, and the samples that are not erased
    energy, present = 0.0, 0
    for n in range(count):
        energy, present = energy + powers[n], present + (powers[n] > 0)
        sums[n + 1, 0], sums[n + 1, 1] = energy, present
    edges, index = [0, count], 0
    while index < len(edges) - 1 and len(edges) < _MOST_STEPS + 2:
        start, end = edges[index], edges[index + 1]
        at = _best_split(sums, start, end, start, end, _STRIDE)
        at = _best_split(sums, start, end, at - _STRIDE, at + _STRIDE, 1)
        if at > start and _cost(sums, start, end) - _split_cost(sums, start, at, end) > _NATS:
            edges.insert(index + 1, at)
        else:
            index += 1
    for index in range(len(edges) - 2, 0, -1):  # fading, or a split on the way to a real step
        before, at, after = edges[index - 1], edges[index], edges[index + 1]
        ratio = _power(sums, before, at) / _power(sums, at, after)
        nats = _cost(sums, before, after) - _split_cost(sums, before, at, after)
        if nats < _NATS or 1 / _LEAST_RATIO < ratio < _LEAST_RATIO:
            edges.pop(index)
    for n in range(len(edges) - 1):
        powers[n] = _power(sums, edges[n], edges[n + 1])
    return np.array(edges)[1:-1], powers[: len(edges) - 1]


@inner
def _best_split(sums: Reals, start: int, end: int, low: int, high: int, stride: int) -> int:
    best, least = start, np.inf
    for at in range(max(low, start + _SHORTEST), min(high, end - _SHORTEST), stride):
        cost = _split_cost(sums, start, at, end)
        if cost < least:
            best, least = at, cost
    return best


@inner
def _split_cost(sums: Reals, start: int, at: int, end: int) -> float:
    return _cost(sums, start, at) + _cost(sums, at, end)


@inner
def _cost(sums: Reals, start: int, end: int) -> float:
    """In nats, for Gaussian samples of which every second is independent."""
    return (sums[end, 1] - sums[start, 1]) / 2 * math.log(_power(sums, start, end))


@inner
def _power(sums: Reals, start: int, end: int) -> float:
    return max(sums[end, 0] - sums[start, 0], 1e-100) / max(sums[end, 1] - sums[start, 1], 1.0)
