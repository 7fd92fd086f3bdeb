"""A second look at a burst that the first attempt lost, to tell which others are worth making."""

import numpy as np

from ..stages import Windows
from .carriers import CarrierMemory
from .correlator import score_for
from .preamble_fit import CLUTTER, fit

_CERTAIN = (27.0, 34.0)  # in nats, for one station and for two
_WORSE_FIT = 10.0  # in nats: the preambles contradict the remembered carriers
_CLOCKS_DRIFT = 10_000  # symbols, in which 50 ppm is half a symbol: too far to refit in one go


class Evidence:
    """`certain` is whether to report the burst even without a good block."""

    def __init__(self, window: Windows, memory: CarrierMemory) -> None:
        length = window.layout.preamble_symbols
        tuned, score = fit(window, window.carriers[0], tune=True)
        remembered, _ = fit(window, memory.carriers, tune=False)
        self.certain = score > score_for(_CERTAIN[np.count_nonzero(tuned.taps) - 1], length)
        best, power = (np.sum(np.abs(each.taps) ** 2) for each in (tuned, remembered))
        clutter = max(tuned.noise[0, 0], CLUTTER * best)
        self._plausible = bool(power > 0 and length * (best - power) < _WORSE_FIT * clutter)
        self._trusted = (memory.trusted[remembered.heard[0]] & self._plausible).tolist() or [False]
        self._unsteady = memory.wandering or window.layout.burst_symbols > _CLOCKS_DRIFT
        self.drifting = False  # whether an attempt saw the gains leave the remembered carriers

    def carriers_wander(self) -> bool:
        return all(self._trusted) and self._unsteady

    def carriers_may_hold(self) -> bool:
        return self._plausible

    def carriers_moved(self) -> bool:
        held = all(self._trusted) and (self._unsteady or not self.drifting)
        return not held and (self.certain or not self._plausible)

    def carriers_unknown(self) -> bool:
        return self.certain and not any(self._trusted)
