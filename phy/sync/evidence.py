"""A second look at a burst that the first attempt lost, to tell which others are worth making.

Each fit is made only when a question needs it.
"""

from functools import cached_property

import numpy as np

from ..stages import Windows
from .carriers import CarrierMemory
from .correlator import score_for
from .echoes import all_paths
from .preamble_fit import CLUTTER, Fit, fit, templates

_CERTAIN = (27.0, 34.0)  # in nats, for one station and for two
_CERTAIN_OVER_ALL_PATHS = 24.0
_ECHOES = (4.0, 8.0, 12.0)  # in nats: enough to try many taps, to try them first, and nothing else
_WORSE_FIT = 10.0  # in nats: the preambles contradict the remembered carriers
_CLOCKS_DRIFT = 12_000  # symbols, in which 50 ppm is half a symbol: too far to refit in one go
# The Es/N0 that is worth a search for carriers, over the least that has the code's capacity. The
# preambles may read low, so it is lenient until several bursts in a row have failed.
_WORTH_A_SEARCH = (0.7, 2.0)


class Evidence:
    def __init__(self, window: Windows, memory: CarrierMemory, uneven: bool) -> None:
        """`uneven` is whether the burst's power changes along it."""
        self._window, self._memory, self._antennas = window, memory, len(window.stream)
        self._remembered = fit(window, memory.carriers, tune=False)
        self.channel = self._remembered.channel  # at the remembered carriers
        self._carriers_held = memory.trusts_any
        self._unsteady = memory.wandering or window.layout.burst_symbols > _CLOCKS_DRIFT
        self._impaired = uneven or window.is_erased(0)
        self.drifting = False  # whether an attempt saw the gains leave the remembered carriers

    @cached_property
    def _tuned(self) -> Fit:
        return fit(self._window, self._window.carriers[0], tune=True)

    @cached_property
    def _plausible(self) -> bool:
        """Whether the preambles fit the remembered carriers."""
        length, tuned = self._window.layout.preamble_symbols, self._tuned.channel
        remembered, noise = self._remembered.channel, tuned.noise.item(0)
        best, power = (np.vdot(each.taps, each.taps).real for each in (tuned, remembered))
        return bool(
            (power > 0 and length * (best - power) < _WORSE_FIT * max(noise, CLUTTER * best))
            or length * (remembered.noise.item(0) - noise) < _WORSE_FIT / 2 * noise
            or self._window.preamble_is_erased(0)  # part of a chirp fits any carrier
        )

    @cached_property
    def _trusted(self) -> list[bool]:
        """For each station that is heard."""
        trusted = self._memory.trusted[self._remembered.channel.heard[0]].tolist()
        return [each and self._plausible for each in trusted] or [False]

    @property
    def _echoes(self) -> float:
        """At a wrong carrier, one path looks like many."""
        echoes = self._remembered.echoes
        return echoes if (echoes < _ECHOES[1] or self._plausible) else self._tuned.echoes

    @cached_property
    def _is_certain(self) -> bool:
        window, (tuned, score, _) = self._window, self._tuned
        length, peak = window.layout.preamble_symbols, window.peaks.item(0)
        bar = score_for(_CERTAIN[np.count_nonzero(tuned.taps) - 1], length)
        # Silence fits perfectly.
        if (
            max(score, self._remembered.score) > bar
            and window.stream[:, peak:][:, : 2 * length].any()
        ):
            return True
        preambles = templates(window.layout, window.stations).preambles
        return all_paths(window.stream, peak, tuned.carrier[0], preambles) > _CERTAIN_OVER_ALL_PATHS

    @cached_property
    def _is_strong_enough(self) -> bool:
        """Whether the mutual information of the strongest path may reach the code's rate."""
        if self._antennas > 1 or self._impaired or self._echoes > _ECHOES[2]:
            return True  # one path says too little
        needed, tuned = self._window.layout.least_esn0, self._tuned.channel
        bar = needed * _WORTH_A_SEARCH[self._memory.keeps_failing] * tuned.noise.item(0)
        return max(map(abs, tuned.taps.ravel().tolist())) ** 2 > bar

    def certain(self) -> bool:
        """Whether to report the burst even without a good block."""
        return self._is_certain

    def needs_taps(self) -> bool:
        return self._antennas > 1 or self._impaired or self._echoes > _ECHOES[1]

    def may_have_echoes(self) -> bool:
        return not self.needs_taps() and self._echoes > _ECHOES[0]

    def may_be_one_path(self) -> bool:
        return self._antennas == 1 and (self._echoes < _ECHOES[2] or not all(self._trusted))

    def carriers_wander(self) -> bool:
        return self._unsteady and all(self._trusted)

    def carriers_may_hold(self) -> bool:
        """With echoes, one path may fit better at a wrong carrier than at the right one."""
        return self._carriers_held or self._plausible

    def carriers_moved(self) -> bool:
        held = all(self._trusted) and (self._unsteady or not self.drifting)
        return not held and self._is_strong_enough and (self.certain() or not self._plausible)

    def carriers_unknown(self) -> bool:
        return not any(self._trusted) and self._is_strong_enough and self.certain()
