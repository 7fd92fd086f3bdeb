"""Each node's impulse response, as the relay estimated it, made ready to draw."""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import Any

from ..proto.stream import Node
from ..runtime.telemetry.messages import Path

_TAP_SPACING_SYMBOLS = 0.5
_LARGEST = 1e3  # JSON has no infinity


def impulse_responses(paths: Mapping[Node, Path], samples_per_symbol: float) -> dict[Node, Any]:
    """By node: its taps' delays, their amplitudes and its RMS delay spread.

    The axes are those of the preamble peaks: symbols from halfway between the two arrivals, and
    amplitude over the stronger arrival's.

    >>> impulse_responses({"A": Path(8, 2, 0, 0, [2, 0, 0, 1], 8)}, 2)
    {'A': {'delay': [0.0, 1.5], 'amplitude': [1.0, 0.5], 'spread': 0.6}}
    """
    middle = fmean(path.sample for path in paths.values())
    taps = {node: _taps(path, middle, samples_per_symbol) for node, path in paths.items()}
    strongest = max(path.amplitude for path in paths.values())
    return {
        node: {
            "delay": [round(delay, 3) for delay in taps[node]],
            "amplitude": [round(min(tap / strongest, _LARGEST), 3) for tap in taps[node].values()],
            "spread": round(_rms_spread(taps[node]), 3),
        }
        for node in paths
    }


def _taps(path: Path, origin: float, samples_per_symbol: float) -> dict[float, float]:
    """Amplitudes by delay. A relay that reports no taps has estimated one path."""
    first = (path.taps_sample - origin) / samples_per_symbol
    taps = {first + n * _TAP_SPACING_SYMBOLS: tap for n, tap in enumerate(path.taps) if tap}
    return taps or {(path.sample - origin) / samples_per_symbol: path.amplitude}


def _rms_spread(taps: dict[float, float]) -> float:
    largest = max(taps.values())
    powers = [(amplitude / largest) ** 2 for amplitude in taps.values()]
    mean = fmean(list(taps), powers)
    return math.sqrt(fmean([(delay - mean) ** 2 for delay in taps], powers))
