"""An equaliser of your own: one sample a BPSK symbol, halfway between the two nodes' peaks.

It is synchronous PNC's receiver, and treats the neighbouring symbols as noise.

    apnc sweep --equaliser examples/midpoint_equaliser.py:Midpoint,trellis \
        --esn0 -1:4:1 --max-bursts 1000 --out equaliser.csv
"""

import itertools

import numpy as np

from apnc.phy.stages import ChannelEstimate, SoftBits, Windows


class Midpoint:
    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits:
        layout = windows.layout
        first, count = layout.preamble_symbols, layout.data_symbols
        symbols = first + np.arange(count)
        # A row for each value of the stations' bits: 00, 01, 10 and 11 on the uplink.
        signs = np.array(list(itertools.product((1, -1), repeat=len(windows.stations))))
        likelihoods = []
        for burst in range(len(windows)):
            middle = channel.time[burst, channel.heard[burst]].mean()
            heard = windows.symbols(burst, middle + first, count)[0]

            taps = channel.taps[burst, :, 0, 0]
            shares = np.sinc(channel.time[burst] - middle) ** 2  # near enough the pulse there
            turning = np.exp(2j * np.pi * np.outer(channel.carrier[burst], symbols))
            expected = signs @ ((taps * shares)[:, None] * turning)
            noise = channel.noise[burst, 0] + np.sum(abs(taps) ** 2 * (1 - shares) ** 2)

            distances = abs(heard - expected) ** 2 / noise
            likelihoods.append(np.exp(distances.min(axis=0) - distances))
        return SoftBits.from_likelihoods(windows, channel, np.array(likelihoods))
