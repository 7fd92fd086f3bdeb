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

To make it a bench, where every radio hears itself and both others, and each has a latency:

    gnuradio_channel.py --leakage 30 --crosstalk 10 --latency A 4.3 2.1 --latency R 30 5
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


class Bench(NamedTuple):
    leakage_db: float | None  # from each station to itself
    crosstalk_db: float | None  # from each node to the other
    latencies_ms: dict[str, tuple[float, float]]  # by station: sending, and receiving


def delay_taps(samples: float) -> list[float]:
    """A windowed sinc that delays by 16 samples and then `samples` more, which is at most 16.

    The stock resampler is made for signals half as wide as these.
    """
    time = np.arange(49) - 16 - samples
    return list(np.sinc(time) * np.cos(np.pi / 32 * time.clip(-16, 16)) ** 2)


class Channel(gr.top_block):
    def __init__(self, port: int, esn0_db: float, bench: Bench) -> None:
        super().__init__("apnc channel")
        # A burst has unit power, so a symbol's energy is its number of samples.
        self._noise_rms = math.sqrt(SAMPLES_PER_SYMBOL / 10 ** (esn0_db / 10))
        ports = {"R": port, "A": port + 2, "B": port + 4}
        latencies = {station: bench.latencies_ms.get(station, (0, 0)) for station in ports}

        sent = {name: self._late(self._source(ports[name]), latencies[name][0]) for name in ports}
        # One throttle paces the whole loop.
        throttle = blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ)
        self.connect(sent["R"], throttle)
        sent["R"] = throttle

        arrivals = {
            "R": [self._link(sent["A"], PATH_A, +1), self._link(sent["B"], PATH_B, +1)],
            "A": [self._link(sent["R"], PATH_A, -1)],
            "B": [self._link(sent["R"], PATH_B, -1)],
        }
        if bench.crosstalk_db is not None:
            apart_hz = PATH_A.carrier_offset_hz - PATH_B.carrier_offset_hz
            between = Path(0.8, bench.crosstalk_db, 1.3, apart_hz)
            arrivals["B"].append(self._link(sent["A"], between, +1))
            arrivals["A"].append(self._link(sent["B"], between, -1))
        for name in ports:
            if bench.leakage_db is not None:
                leak = blocks.multiply_const_cc(cmath.rect(10 ** (bench.leakage_db / 20), 2.0))
                self.connect(sent[name], leak)
                arrivals[name].append(leak)
            antenna = self._antenna(arrivals[name], seed=ports[name] + 1)
            self._sink(ports[name] + 1, self._late(antenna, latencies[name][1]))

    def _source(self, port: int) -> gr.basic_block:
        return zeromq.pull_source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100)

    def _link(self, sent: gr.basic_block, path: Path, direction: int) -> gr.basic_block:
        """`direction` is +1 up and -1 down: a node that sends too high hears the relay too low."""
        delay = fir_filter_ccf(1, delay_taps(path.delay_symbols * SAMPLES_PER_SYMBOL))
        gain = blocks.multiply_const_cc(cmath.rect(10 ** (path.gain_db / 20), path.phase_rad))
        shift = blocks.rotator_cc(direction * math.tau * path.carrier_offset_hz / SAMPLE_RATE_HZ)
        self.connect(sent, delay, gain, shift)
        return shift

    def _late(self, stream: gr.basic_block, latency_ms: float) -> gr.basic_block:
        delay = blocks.delay(gr.sizeof_gr_complex, round(1e-3 * latency_ms * SAMPLE_RATE_HZ))
        self.connect(stream, delay)
        return delay

    def _antenna(self, arrivals: list[gr.basic_block], seed: int) -> gr.basic_block:
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, self._noise_rms, seed=seed)
        antenna = blocks.add_cc()
        for index, term in enumerate((noise, *arrivals)):
            self.connect(term, (antenna, index))
        return antenna

    def _sink(self, port: int, heard: gr.basic_block) -> None:
        # PUSH waits for a slow station, where PUB would drop its samples.
        sink = zeromq.push_sink(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100)
        self.connect(heard, sink)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--port", type=int, default=5600, help="the first of six (default 5600)")
    parser.add_argument("--esn0", type=float, default=10.0, help="in dB at unit gain (default 10)")
    parser.add_argument("--leakage", type=float, metavar="DB", help="of each station into itself")
    parser.add_argument("--crosstalk", type=float, metavar="DB", help="of each node into the other")
    parser.add_argument(
        "--latency",
        nargs=3,
        action="append",
        default=[],
        metavar=("A|B|R", "TX_MS", "RX_MS"),
        help="of one station's radio; may be repeated",
    )
    args = parser.parse_args()
    try:
        latencies_ms = {name: (float(tx), float(rx)) for name, tx, rx in args.latency}
    except ValueError as error:
        parser.error(f"--latency: {error}")
    times = [ms for both in latencies_ms.values() for ms in both]
    if not (latencies_ms.keys() <= set("ABR") and all(0 <= ms <= 1000 for ms in times)):
        parser.error("--latency takes A, B or R, and two times from 0 to 1000 ms")

    Channel(args.port, args.esn0, Bench(args.leakage, args.crosstalk, latencies_ms)).run()


if __name__ == "__main__":
    main()
