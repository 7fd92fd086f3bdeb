#!/usr/bin/python3
"""The air between two nodes and the relay, made of stock GNU Radio 3.10 blocks.

It stands in for `apnc channel`. Start these in any order:

    /usr/bin/python3 examples/gnuradio_channel.py
    apnc relay  --tx gr-push://127.0.0.1:5600 --radio gr-pull://127.0.0.1:5601
    apnc node A --tx gr-push://127.0.0.1:5602 --radio gr-pull://127.0.0.1:5603 --send FILE
    apnc node B --tx gr-push://127.0.0.1:5604 --radio gr-pull://127.0.0.1:5605 --send FILE

    A --link--+                               +--link--(+)--> A
              +--(+)--> relay      relay -----+         noise
    B --link--+  noise                        +--link--(+)--> B

The stations close a loop around the flowgraph: each sends one sample for each that it hears. The
loop turns because each begins with a turnaround of silence (16 ms). So a block that you add must
not hold back that many samples, and must not change the rate.
"""

import argparse
import cmath
import math
from typing import NamedTuple

import numpy as np
from gnuradio import analog, blocks, gr, zeromq
from gnuradio.filter import fir_filter_ccf

SAMPLE_RATE_HZ = 2e6
SAMPLES_PER_SYMBOL = 2


class Path(NamedTuple):
    """Between a node and the relay, the same both ways."""

    delay_symbols: float
    gain_db: float
    phase_rad: float
    carrier_offset_hz: float  # the node's oscillator less the relay's


PATH_A = Path(delay_symbols=3.25, gain_db=0.0, phase_rad=0.7, carrier_offset_hz=5000.0)
PATH_B = Path(delay_symbols=1.1, gain_db=-3.0, phase_rad=-2.1, carrier_offset_hz=4400.0)


def delay_taps(samples: float) -> list[float]:
    """A windowed sinc that delays by 16 samples and then `samples` more, which is at most 16.

    The stock resampler is made for signals half as wide as these.
    """
    time = np.arange(49) - 16 - samples
    return list(np.sinc(time) * np.cos(np.pi / 32 * time.clip(-16, 16)) ** 2)


class Channel(gr.top_block):
    def __init__(self, port: int, esn0_db: float) -> None:
        super().__init__("apnc channel")
        # A burst has unit power, so a symbol's energy is its number of samples.
        self._noise_rms = math.sqrt(SAMPLES_PER_SYMBOL / 10 ** (esn0_db / 10))

        from_relay, from_a, from_b = (self._source(port + offset) for offset in (0, 2, 4))
        # One throttle paces the whole loop.
        downlink = blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ)
        self.connect(from_relay, downlink)

        self._sink(port + 1, self._link(from_a, PATH_A, +1), self._link(from_b, PATH_B, +1))
        self._sink(port + 3, self._link(downlink, PATH_A, -1))
        self._sink(port + 5, self._link(downlink, PATH_B, -1))

    def _source(self, port: int) -> gr.basic_block:
        return zeromq.pull_source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100)

    def _link(self, sent: gr.basic_block, path: Path, direction: int) -> gr.basic_block:
        """`direction` is +1 up and -1 down: a node that sends too high hears the relay too low."""
        delay = fir_filter_ccf(1, delay_taps(path.delay_symbols * SAMPLES_PER_SYMBOL))
        gain = blocks.multiply_const_cc(cmath.rect(10 ** (path.gain_db / 20), path.phase_rad))
        shift = blocks.rotator_cc(direction * math.tau * path.carrier_offset_hz / SAMPLE_RATE_HZ)
        self.connect(sent, delay, gain, shift)
        return shift

    def _sink(self, port: int, *arrivals: gr.basic_block) -> None:
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, self._noise_rms, seed=port)
        antenna = blocks.add_cc()
        for index, term in enumerate((noise, *arrivals)):
            self.connect(term, (antenna, index))
        # PUSH waits for a slow station, where PUB would drop its samples.
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100)
        self.connect(antenna, sink)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--port", type=int, default=5600, help="the first of six (default 5600)")
    parser.add_argument("--esn0", type=float, default=10.0, help="in dB at unit gain (default 10)")
    args = parser.parse_args()

    Channel(args.port, args.esn0).run()


if __name__ == "__main__":
    main()
