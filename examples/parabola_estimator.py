"""An estimator of your own: each station's correlation peak, refined by a parabola.

    apnc sweep --estimator examples/parabola_estimator.py:Parabola,double-baud-rate,preamble \
        --metric timing_mse --esn0 0:20:5 --errors 400 --out estimator.csv
"""

from dataclasses import replace

import numpy as np

from apnc.phy.stages import ChannelEstimate, Windows


class Parabola:
    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate:
        time, taps = rough.time.copy(), rough.taps.copy()
        for burst, station in np.argwhere(rough.heard):
            preamble = windows.layout.preambles[windows.stations[station]]
            turning = np.exp(2j * np.pi * rough.carrier[burst, station] * np.arange(len(preamble)))
            sent = preamble * turning

            # The correlation at the nearest sample, and at one on each side.
            nearest = round(2 * rough.time[burst, station])
            samples = windows.samples(burst)[0]
            early, peak, late = (
                abs(np.vdot(sent, samples[lag::2][: len(sent)]))
                for lag in (nearest - 1, nearest, nearest + 1)
            )
            shift = (late - early) / max(2 * (2 * peak - early - late), 1e-30)
            time[burst, station] = (nearest + np.clip(shift, -1, 1)) / 2

            heard = windows.symbols(burst, time[burst, station], len(sent))
            taps[burst, station, :, 0] = heard @ sent.conj() / len(sent)
        return replace(rough, time=time, taps=taps)
