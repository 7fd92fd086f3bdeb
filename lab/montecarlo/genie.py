"""The receiver's own stages, given what no receiver has: the emulator's truth.

This is for genie-aided reference curves, which are always labelled so. Detection is left out.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...channel.trial import Arrival, Trial, Truth
from ...dsp.arrays import Complexes
from ...dsp.polyphase import zero_padded
from ...phy.attempts import chosen_attempt
from ...phy.burst import Burst
from ...phy.burst_window import RESAMPLER_REACH, resampler
from ...phy.cascade import Cascade
from ...phy.equalisation.turbo import Turbo
from ...phy.estimation.preamble import AsDetected
from ...phy.frontend.chain import Filtered, FrontEnd
from ...phy.layout import Layout
from ...phy.receiver import SENDERS, Link
from ...phy.report import report
from ...phy.stages import ChannelEstimate, Windows
from ...phy.sync.carriers import CarrierMemory
from ...phy.user_stages import user_stages
from ...proto.settings import Settings

_MARGIN_SYMBOLS = 48  # enough for the resampler and the widest estimator window


class GenieReceiver:
    """Knows who sends, the noise, and each carrier and each path's gains at the burst's start.

    With `timing` it knows the arrival times too. Without, the estimator finds them, and is told
    only between which two samples they lie.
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
        # A solution of the paper has no estimator for the downlink.
        self._timing = timing or isinstance(attempt.estimator, AsDetected)
        self._attempt = replace(attempt, estimator=AsDetected()) if timing else attempt
        self._for_erasures = self._attempt
        if isinstance(ours := attempt.equaliser, Turbo) and not ours.method:
            # The trellis would take an erased sample for a measured zero.
            self._for_erasures = replace(self._attempt, equaliser=replace(ours, method="mmse"))
        self._cascade = Cascade([self._attempt], CarrierMemory(len(self._stations)))

    def hear(self, trial: Trial) -> list[Burst]:
        """The trial's burst, if it has one."""
        settings, samples = self._settings, trial.samples
        output = self._front.feed(1j * samples.conj() if settings.iq_swapped else samples)
        if not (output and trial.truth.arrivals):
            return []

        peaks = [
            (arrival.sample + self._lead_samples + delay) / settings.samples_per_symbol
            for arrival in trial.truth.arrivals.values()
            for delay in arrival.delays
        ]
        low = math.floor(min(peaks)) - _MARGIN_SYMBOLS
        high = math.ceil(max(peaks)) + self._layout.burst_symbols + _MARGIN_SYMBOLS
        span = 2 * low - output.start, 2 * high - output.start
        stream = np.array([zero_padded(row, *span) for row in output.samples])
        starts, found = np.array([0]), np.array([2 * _MARGIN_SYMBOLS])
        window = Windows(
            self._layout, self._stations, stream, starts, stream.shape[1], found, np.zeros(1)
        )
        attempt = self._for_erasures if window.is_erased(0) else self._attempt
        outcome = self._cascade.attempt(attempt, window, self._told(trial.truth, low))
        return list(report(window, outcome, Filtered(2 * low, stream), settings)) if outcome else []

    def _told(self, truth: Truth, origin: int) -> ChannelEstimate:
        """For a window that begins `origin` symbols into the stream."""
        settings = self._settings
        responses = [self._response(arrival) for arrival in truth.arrivals.values()]
        shape = responses[0][1].shape
        time, carrier, clock = np.zeros((3, 1, len(self._stations)))
        taps = np.zeros((*time.shape, *shape), np.complex128)
        for station, (start, response) in zip(truth.arrivals, responses, strict=True):
            place = 0, self._stations.index(station)
            time[place], taps[place] = start - origin, response
            carrier[place] = truth.arrivals[station].carrier_hz / settings.symbol_rate_hz
        if not self._timing:
            time = np.ceil(2 * time) / 2 - 0.25
        return ChannelEstimate(time, taps, carrier, clock, np.full((1, shape[0]), truth.n0))

    def _response(self, arrival: Arrival) -> tuple[float, Complexes]:
        """The time of the first tap in symbols, and the taps as [antenna, tap]."""
        settings, peaks = self._settings, self._lead_samples + arrival.delays
        turns = arrival.carrier_hz * peaks / settings.sample_rate_hz
        gains = arrival.gains.T * np.exp(2j * np.pi * turns)
        time = (arrival.sample + self._lead_samples) / settings.samples_per_symbol
        if len(peaks) == 1:
            return time, gains
        # A path that lies between two taps spreads over their neighbours, on both sides.
        places = RESAMPLER_REACH + 2 * arrival.delays / settings.samples_per_symbol
        count = math.ceil(places.max()) + RESAMPLER_REACH + 1
        delay, impulse = resampler(settings.rolloff), np.ones(1, np.complex64)
        paths = np.array([delay(impulse, -place, 1, count) for place in places.tolist()])
        return time - RESAMPLER_REACH / 2, gains @ paths
