"""A second look at a burst that the first attempt lost, to tell which others are worth making."""

import numpy as np

from ..stages import Windows
from .carriers import CarrierMemory
from .correlator import score_for
from .echoes import all_paths
from .preamble_fit import CLUTTER, fit, templates

_CERTAIN = (27.0, 34.0)  # in nats, for one station and for two
_CERTAIN_OVER_ALL_PATHS = 24.0
_ECHOES = (4.0, 12.0)  # in nats: enough to try many taps, and to try nothing else
_WORSE_FIT = 10.0  # in nats: the preambles contradict the remembered carriers
_CLOCKS_DRIFT = 12_000  # symbols, in which 50 ppm is half a symbol: too far to refit in one go


class Evidence:
    def __init__(self, window: Windows, memory: CarrierMemory, uneven: bool) -> None:
        """`uneven` is whether the burst's power changes along it."""
        length, self._antennas = window.layout.preamble_symbols, len(window.stream)
        tuned, score, tuned_echoes = fit(window, window.carriers[0], tune=True)
        remembered, own_score, echoes = fit(window, memory.carriers, tune=False)
        self._window, self._tuned = window, tuned
        bar = score_for(_CERTAIN[np.count_nonzero(tuned.taps) - 1], length)
        self._one_path_is_certain = max(score, own_score) > bar and bool(
            window.stream[:, window.peaks[0] :][:, : 2 * length].any()  # silence fits perfectly
        )
        best, power = (np.sum(np.abs(each.taps) ** 2) for each in (tuned, remembered))
        clutter = max(tuned.noise[0, 0], CLUTTER * best)
        self._plausible = bool(power > 0 and length * (best - power) < _WORSE_FIT * clutter)
        self._plausible |= (
            length * (remembered.noise[0, 0] / tuned.noise[0, 0] - 1) < _WORSE_FIT / 2
        )
        self._plausible |= window.preamble_is_erased(0)  # part of a chirp fits any carrier
        self._trusted = (memory.trusted[remembered.heard[0]] & self._plausible).tolist() or [False]
        self._carriers_held = bool(memory.trusted.any())
        self._unsteady = memory.wandering or window.layout.burst_symbols > _CLOCKS_DRIFT
        self._echoes = echoes if self._plausible else tuned_echoes
        self._impaired = uneven or window.is_erased(0)
        self.drifting = False  # whether an attempt saw the gains leave the remembered carriers

    def certain(self) -> bool:
        """Whether to report the burst even without a good block."""
        window, carriers = self._window, self._tuned.carrier[0]
        preambles = templates(window.layout, window.stations).preambles
        nats = all_paths(window.stream, window.peaks[0], carriers, preambles)
        return self._one_path_is_certain or nats > _CERTAIN_OVER_ALL_PATHS

    def needs_taps(self) -> bool:
        return self._antennas > 1 or self._impaired or self._echoes > _ECHOES[0]

    def may_be_one_path(self) -> bool:
        return self._antennas == 1 and (self._echoes < _ECHOES[1] or not all(self._trusted))

    def carriers_wander(self) -> bool:
        return all(self._trusted) and self._unsteady

    def carriers_may_hold(self) -> bool:
        """With echoes, one path may fit better at a wrong carrier than at the right one."""
        return self._plausible or (self._carriers_held and self.needs_taps())

    def carriers_moved(self) -> bool:
        held = all(self._trusted) and (self._unsteady or not self.drifting)
        return not held and (self.certain() or not self._plausible)

    def carriers_unknown(self) -> bool:
        return self.certain() and not any(self._trusted)
