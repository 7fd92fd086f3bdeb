"""The receiver's own stages, given what no receiver has: the emulator's truth.

This is for genie-aided reference curves, which are always labelled so. Detection is left out.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.trial import Trial
from ...dsp.polyphase import zero_padded
from ...phy.attempts import chosen_attempt
from ...phy.burst import Burst
from ...phy.cascade import Cascade
from ...phy.estimation.preamble import AsDetected
from ...phy.estimation.single_path import Channel, Path
from ...phy.frontend.chain import Filtered, FrontEnd
from ...phy.layout import Layout
from ...phy.receiver import SENDERS, Link
from ...phy.report import report
from ...phy.stages import Windows
from ...phy.sync.carriers import CarrierMemory
from ...phy.user_stages import user_stages
from ...proto.settings import Settings
from ...proto.stream import Station

_MARGIN_SYMBOLS = 48  # enough for the resampler and the widest estimator window


class GenieReceiver:
    """Knows who sends, the noise, and each gain and carrier at the burst's start.

    With `timing` it knows the arrival times too. Without, the estimator finds them.
    """

    def __init__(
        self,
        settings: Settings,
        link: Link,
        stages: Mapping[str, Any],
        lead_samples: int,
        *,
        timing: bool,
    ) -> None:
        self._settings, self._lead_samples = settings, lead_samples
        self._layout, self._stations = Layout(settings), SENDERS[link]
        self._front = FrontEnd(settings, self._layout, 0, settings.antennas)
        own = user_stages(settings, stages)
        attempt = chosen_attempt(settings, self._layout, self._stations, own, gains_known=True)
        self._attempt = replace(attempt, estimator=AsDetected()) if timing else attempt
        self._cascade = Cascade([self._attempt], CarrierMemory(len(self._stations)))

    def hear(self, trial: Trial) -> list[Burst]:
        """The trial's burst, if it has one."""
        settings, samples = self._settings, trial.samples
        output = self._front.feed(1j * samples.conj() if settings.iq_swapped else samples)
        if not (output and trial.truth.arrivals):
            return []

        times = {
            station: (arrival.sample + self._lead_samples) / settings.samples_per_symbol
            for station, arrival in trial.truth.arrivals.items()
        }
        low = math.floor(min(times.values())) - _MARGIN_SYMBOLS
        high = math.ceil(max(times.values())) + self._layout.burst_symbols + _MARGIN_SYMBOLS
        span = 2 * low - output.start, 2 * high - output.start
        stream = np.array([zero_padded(row, *span) for row in output.samples])
        starts, peaks = np.array([0]), np.array([2 * _MARGIN_SYMBOLS])
        window = Windows(
            self._layout, self._stations, stream, starts, stream.shape[1], peaks, np.zeros(1)
        )
        paths: dict[Station, Path] = {}
        for station, arrival in trial.truth.arrivals.items():
            turns = arrival.carrier_hz * self._lead_samples / settings.sample_rate_hz
            gain = arrival.gain * cmath.exp(2j * math.pi * turns)
            carrier = arrival.carrier_hz / settings.symbol_rate_hz
            paths[station] = Path(times[station] - low, gain, carrier)
        truth = Channel(paths, trial.truth.n0).estimate(self._stations, 1.0)
        outcome = self._cascade.attempt(self._attempt, window, truth)
        return list(report(window, outcome, Filtered(2 * low, stream), settings)) if outcome else []
