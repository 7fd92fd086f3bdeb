"""The receiver's fast path: one kernel that goes from burst to burst for as long as they are easy.

It finds and fits preambles as the full receiver does, and then tries the first pass and min-sum.
At the first burst that these do not decode it stops, and the full receiver takes that one.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..dsp.arrays import Floats, Reals
from ..dsp.jit import inner, kernel
from ..proto.settings import Settings
from ..proto.stream import Chunk, Samples, Station
from .batch import CARRIER_HZ, COLUMNS, ESN0_DB, GAIN_I, GAIN_Q, SAMPLE, Batch
from .codes.min_sum import TYPICAL_LLR, Circulants, circulants, decode
from .demodulator import WORTH_ACQUIRING, WORTH_TRYING
from .equalisation.max_log import equalise
from .layout import Layout
from .scout import Searches, recall
from .sync.carriers import FREQUENCY, Carriers, learn
from .sync.correlator import NOTHING, Correlators, detect, score_for
from .sync.preamble_fit import Estimator, Templates, fit_preambles

_ITERATIONS = 15
_LOWEST_ROLLOFF = 0.7  # below this, L = 2 leaves out too much
_SLOT_SLACK = 64  # samples, for the detector's jitter and for steering
_NEVER = -(1 << 60)
_CRC_TABLE = np.array([zlib.crc32(bytes([n])) ^ zlib.crc32(bytes(1)) for n in range(256)], "u4")


class _Plan(NamedTuple):
    signs: Floats  # [who is heard, as a bit mask; bit]: the descrambler, scaled for min-sum
    scores: Reals  # [attempt, how many are heard - 1]: the least worth trying
    after: int  # samples needed from a detection on
    skip: int  # how far a decoded burst moves the cursor
    frame: int  # the samples from one slot to the next, or 0 if there are no slots
    samples_per_symbol: float
    symbol_rate_hz: float


class Express:
    """Use `Express.suits` first. `carriers` are shared with the full receiver."""

    @staticmethod
    def suits(layout: Layout, settings: Settings, stations: Sequence[Station]) -> bool:
        # Whoever names a receiver or its parameters gets exactly that.
        named = settings.model_fields_set & {"truncation", "iterations"}
        plain = settings.decoder != "joint" and settings.detector == "sum-product" and not named
        pairs = settings.solution is None and layout.rolloff >= _LOWEST_ROLLOFF
        simple = len(layout.axes) == 1 and circulants(layout.code) is not None
        return plain and simple and (pairs or len(stations) == 1)

    def __init__(
        self,
        layout: Layout,
        settings: Settings,
        stations: Sequence[Station],
        carriers: Carriers,
        after: int,
        skip: int,
        frame: int,
    ) -> None:
        self._layout = layout
        self._stations = stations
        self._carriers = carriers
        signs = [layout.signs[station] for station in stations]
        table = np.array([signs[0], signs[0], signs[-1], signs[0] * signs[-1]]) * (TYPICAL_LLR / 4)
        scores = [
            [score_for(each, layout.preamble_symbols) for each in rarities]
            for rarities in (WORTH_TRYING, WORTH_ACQUIRING)
        ]
        self._plan = _Plan(
            table, np.array(scores), after, skip, frame,
            float(settings.samples_per_symbol), float(settings.symbol_rate_hz),
        )  # fmt: skip
        self._templates = Estimator(layout, stations).templates
        self._last_full = _NEVER  # where the last burst was, if every station had a part in it
        self._code = circulants(layout.code)

    def run(
        self, output: Chunk, cursor: int, hypothesis: int, bank: Correlators, searches: Searches
    ) -> tuple[int, int, Batch]:
        """Goes on along the front end's `output` as `detect` does, from any pending detection."""
        assert self._code
        most = (len(output.samples) - cursor) // self._plan.skip + 1
        paths = np.zeros((most, len(self._stations), COLUMNS))
        blocks = np.empty((most, self._layout.block_bytes), np.uint8)
        llrs = np.empty((most, self._layout.code.n), np.float32)
        last_full = min(max(self._last_full - output.start, _NEVER), cursor)
        cursor, hypothesis, last_full, count = _run(
            output.samples, cursor, hypothesis, last_full, bank, searches,
            self._templates, self._code, self._plan, self._carriers, paths, blocks, llrs,
        )  # fmt: skip
        self._last_full = output.start + last_full
        rate = self._plan.samples_per_symbol
        batch = Batch(self._stations, output.start * rate / 2, rate, paths[:count], blocks, llrs)
        return cursor, hypothesis, batch


@kernel
def _run(
    stream: Samples,
    cursor: int,
    hypothesis: int,
    last_full: int,
    bank: Correlators,
    searches: Searches,
    templates: Templates,
    code: Circulants,
    plan: _Plan,
    carriers: Carriers,
    paths: Reals,
    blocks: NDArray[np.uint8],
    llrs: Floats,
) -> tuple[int, int, int, int]:
    count = 0
    while True:
        if hypothesis == NOTHING:
            cursor, hypothesis = recall(searches, len(stream), cursor)
        if hypothesis == NOTHING:
            cursor, hypothesis = detect(stream, cursor, bank)
        if hypothesis == NOTHING or cursor + plan.after > len(stream):
            return cursor, hypothesis, last_full, count
        for attempt in range(2):  # at the remembered carriers, and then at the best
            frequencies = carriers[:, FREQUENCY].copy()
            for station in range(len(frequencies) * attempt):
                frequencies[station] = bank.frequencies[hypothesis]
            times, gains, noise, score = fit_preambles(
                stream, cursor, frequencies, attempt > 0, templates
            )
            heard = 2 if len(gains) == 2 and gains[0] and gains[1] else 1
            if score > plan.scores[attempt, heard - 1]:
                if attempt or not _decode(
                    stream, times, gains, frequencies, noise, templates, code, plan,
                    paths[count], blocks[count], llrs[count],
                ):  # fmt: skip
                    return cursor, hypothesis, last_full, count
                for station in range(len(gains)):
                    if gains[station]:
                        carrier = paths[count, station, CARRIER_HZ] / plan.symbol_rate_hz
                        learn(carriers, station, carrier)
                full = heard == len(gains) and plan.frame > 0
                # When everyone keeps to the slots, nothing will come before the next.
                slotted = full and abs(cursor - last_full - plan.frame) < _SLOT_SLACK
                last_full, count = cursor if full else _NEVER, count + 1
                cursor += plan.frame - _SLOT_SLACK if slotted else plan.skip
                break
        else:
            cursor += bank.clearance  # a false alarm
        hypothesis = NOTHING


@kernel
def _decode(
    stream: Samples,
    times: Reals,
    gains: NDArray[np.complex128],
    frequencies: Reals,
    noise: float,
    templates: Templates,
    code: Circulants,
    plan: _Plan,
    paths: Reals,
    block: NDArray[np.uint8],
    llr: Floats,
) -> bool:
    last = len(times) - 1
    heard = 2 if last and gains[0] and gains[1] else 1
    if heard == 2 and abs(times[0] - times[1]) >= 1:
        return False
    first = int(times[last] < times[0] if heard == 2 else not gains[0])
    own_times, own_gains = np.empty(heard), np.empty(heard, np.complex128)
    own_carriers = np.empty(heard)
    for row in range(heard):
        station = first ^ row
        own_times[row], own_gains[row] = times[station], gains[station]
        own_carriers[row] = frequencies[station]
    equalise(stream, own_times, own_gains, own_carriers, templates, llr)

    signs = plan.signs[3 if heard == 2 else 1 + first]
    for bit in range(len(llr)):
        llr[bit] *= signs[bit]
    if not decode(code, llr, _ITERATIONS, block) or not _valid(block, last > 0):
        return False

    weakest = min(abs(own_gains[0]), abs(own_gains[heard - 1]))
    true_scale = np.float32(weakest**2 / noise * 4 / TYPICAL_LLR)
    for bit in range(len(llr)):
        llr[bit] *= true_scale
    for row in range(heard):
        path, gain = paths[first ^ row], own_gains[row]
        path[SAMPLE] = own_times[row] * plan.samples_per_symbol
        path[CARRIER_HZ] = own_carriers[row] * plan.symbol_rate_hz
        path[GAIN_I], path[GAIN_Q] = gain.real, gain.imag
        path[ESN0_DB] = 10 * math.log10(abs(gain) ** 2 / noise)
    return True


@inner
def _valid(block: NDArray[np.uint8], uplink: bool) -> bool:
    """As `Block.parse` has it. On the uplink, a block also needs a tag."""
    crc = stated = tags = anything = 0
    for n in range(len(block) - 4):
        crc = _CRC_TABLE[(crc ^ block[n]) & 255] ^ crc >> 8
        anything |= block[n]
    for n in range(4):
        stated, tags = stated << 8 | block[len(block) - 4 + n], tags | block[n]
    return crc == stated and (tags if uplink else anything) != 0
