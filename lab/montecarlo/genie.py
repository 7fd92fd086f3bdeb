"""The receiver's own stages, given what no receiver has: the emulator's truth.

This is for reference curves, which are always labelled as told. Detection is left out.
"""

import cmath
import math

from ...channel.trial import Trial
from ...phy.burst import Burst
from ...phy.burst_window import Window
from ...phy.cascade import Cascade
from ...phy.equalisation.beliefs import Equaliser
from ...phy.estimation.single_path import Channel, Path
from ...phy.frontend.matched_filter import FrontEnd
from ...phy.layout import Layout
from ...phy.paper.demodulator import PaperDemodulator
from ...phy.receiver import Link
from ...phy.stream_loop import report
from ...proto.settings import Settings
from ...proto.stream import NODES, Station

_MARGIN_SYMBOLS = 48  # enough for the resampler and the widest estimator window


class ToldReceiver:
    """Knows who sends, the noise, and each gain and carrier at the burst's start.

    With `timing` it knows the arrival times too. Without, the paper's estimator finds them.
    """

    def __init__(self, settings: Settings, link: Link, lead_samples: int, *, timing: bool) -> None:
        self._settings = settings
        self._lead_samples = lead_samples
        self._timing = timing
        self._layout = Layout(settings)
        self._front = FrontEnd(settings, 0)
        self._cascade = Cascade(self._layout, settings)
        by_paper = settings.solution and link == "uplink"
        self._paper = PaperDemodulator(self._layout, settings, NODES) if by_paper else None

    def hear(self, trial: Trial) -> list[Burst]:
        """The trial's burst, if it has one."""
        settings, samples = self._settings, trial.samples
        output = self._front.feed(1j * samples.conj() if settings.iq_swapped else samples)
        if not trial.truth.arrivals:
            return []

        times = {
            station: (arrival.sample + self._lead_samples) / settings.samples_per_symbol
            for station, arrival in trial.truth.arrivals.items()
        }
        low = math.floor(min(times.values())) - _MARGIN_SYMBOLS
        high = math.ceil(max(times.values())) + self._layout.burst_symbols + _MARGIN_SYMBOLS
        window = Window.cut(output, 2 * low, 2 * high)
        paths: dict[Station, Path] = {}
        for station, arrival in trial.truth.arrivals.items():
            turns = arrival.carrier_hz * self._lead_samples / settings.sample_rate_hz
            gain = arrival.gain * cmath.exp(2j * math.pi * turns) / window.scale
            carrier = arrival.carrier_hz / settings.symbol_rate_hz
            paths[station] = Path(times[station] - low, gain, carrier)
        channel = Channel(paths, trial.truth.n0 / window.scale**2)

        if self._paper is None:
            equaliser = Equaliser(self._layout, window, channel, settings.truncation)
            return [report(self._cascade.decode(equaliser, None, True), window, settings)]
        if not self._timing:
            channel = self._paper.estimate(window, channel, gains_known=True)
        return [report(self._paper.decode(window, channel), window, settings)]
