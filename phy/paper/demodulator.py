"""Solutions I to IV of the paper's Table1: an estimator, a PNC decoder, and XOR-CD.

The paper knows who sends, roughly when, with what gain and in how much noise. From samples alone,
our estimator says who, roughly when, and the noise; the times and gains are the paper's
estimator's. As in the paper, a gain is constant over a burst: nothing follows a carrier offset.
"""

from collections.abc import Sequence

import numpy as np

from ...proto.errors import InputError
from ...proto.settings.receiver import ReceiverSettings
from ...proto.stream import Station
from ..burst_window import Window
from ..cascade import Outcome
from ..estimation.single_path import Channel, Path
from ..layout import Layout
from ..sync.preamble_fit import Estimator
from .decoder import PncDecoder
from .estimator import TimingEstimator

# Samples a symbol for the estimator, and for the decoder.
SOLUTIONS = {"I": (1, 1), "II": (2, 1), "III": (1, 2), "IV": (2, 2)}

# In nats, for one node and for two: the evidence on which a burst is decoded, and that on which it
# is reported without a good block.
_WORTH_TRYING = (14.0, 20.0)
_CERTAIN = (25.0, 32.0)


class PaperDemodulator:
    """The receiver that `settings.solution` names, after the detector. It remembers nothing."""

    def __init__(
        self, layout: Layout, settings: ReceiverSettings, stations: Sequence[Station]
    ) -> None:
        assert settings.solution
        if len(layout.axes) > 1:
            raise InputError("the paper's receivers take BPSK only: leave out --solution for QPSK")
        if settings.decoder == "joint":
            raise InputError(
                "the paper's receivers stop at XOR-CD: leave out --solution or --decoder joint"
            )
        self._layout = layout
        self._iterations = settings.iterations
        self._stations = stations
        self._finder = Estimator(layout, stations)
        estimator_rate, decoder_rate = SOLUTIONS[settings.solution]
        self._estimator = TimingEstimator(layout, estimator_rate, settings.estimator_window)
        viterbi = settings.detector == "viterbi"
        self._decoder = PncDecoder(layout, decoder_rate, settings.truncation, viterbi)
        self.margin = self._finder.margin

    def demodulate(
        self, window: Window, time: float, frequency: float, thorough: bool
    ) -> Outcome | None:
        """The burst detected at `time`, or None for a false alarm. The rest is not used."""
        fit = self._finder.fit(window, time, [0.0] * len(self._stations), tune=False)
        if not fit.exceeds(_WORTH_TRYING, self._layout):
            return None
        channel = self.estimate(window, fit.channel, gains_known=False)
        if not all(path.gain for path in channel.paths.values()):  # silence where a sequence is due
            return None
        outcome = self.decode(window, channel)
        if outcome.block or fit.exceeds(_CERTAIN, self._layout):
            return outcome
        return None

    def estimate(self, window: Window, rough: Channel, *, gains_known: bool) -> Channel:
        """The paper's estimate, from `rough` times that are right to within a symbol."""
        paths: dict[Station, Path] = {
            station: self._estimator.estimate(
                window, station, path.time, path.gain if gains_known else None
            )
            for station, path in rough.paths.items()
        }
        return Channel(paths, rough.noise)

    def decode(self, window: Window, channel: Channel) -> Outcome:
        """The PNC decoder and XOR-CD, taking `channel` to be exact."""
        llr = self._decoder.llr(window, channel).astype(np.float32)
        block = self._layout.block(self._layout.code.decode(llr, self._iterations).bits)
        return Outcome(channel, llr, block if block and block.nodes else None)
