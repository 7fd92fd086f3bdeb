"""The ways tried to read each of the paper's figures, and the model's curves under each.

The first reading of a figure is ours: what `--solution` does, read at a customary place.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...dsp.arrays import Reals
from .curves import Curves, crossing
from .model import Case

# Samples a symbol of the estimator and of the decoder: Table I.
_SOLUTIONS = {"I": (1, 1), "II": (2, 1), "III": (1, 2), "IV": (2, 2)}
_OF_ESTIMATOR = {"span", "whole_known", "time_b", "preamble_db"}

_TIMING_DB = (0, 4, 7, 10, 13, 16, 20)
_TRUNCATION_DB = (6, 7, 8, 9, 10, 12, 14)
# By solution, and Q or 0 for exact timing: the first Es/N0, and the bursts of a batch. Rare bad
# estimates make the baud-rate estimator's curves shallow, and so they need the most.
_UNCODED_DB = (6.5, 7.5, 8.5, 9.5, 10.5, 11.5, 12.5, 14, 16, 18, 20)
_UNCODED = {
    ("I", 0): (9.5, 50), ("I", 31): (9.5, 200),
    ("III", 15): (7.5, 300), ("III", 31): (6.5, 100), ("III", 127): (6.5, 30),
    ("IV", 0): (6.5, 30), ("IV", 15): (6.5, 30), ("IV", 31): (6.5, 30), ("IV", 127): (6.5, 30),
}  # fmt: skip
_CODED_DB = (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8, 10, 12, 14, 16)
_CODED = {
    ("I", 0): (3.5, 150), ("I", 31): (4, 150),
    ("III", 15): (2, 150), ("III", 31): (0.75, 400), ("III", 127): (0.25, 150),
    ("IV", 0): (0.25, 150), ("IV", 15): (0.25, 150), ("IV", 31): (0.25, 150),
    ("IV", 127): (0.25, 150),
}  # fmt: skip


@dataclass(frozen=True)
class Reading:
    name: str
    at: float  # the Es/N0 in dB at which an MSE is read, or the error rate at which a gap is
    switches: dict[str, Any] = field(default_factory=dict, hash=False)  # of `Case`
    effort: int = 1  # times the usual bursts, where a verdict needs them

    def estimator(self, rate: int, *, fading: bool = False, **values: Any) -> Case:
        chosen: dict[str, Any] = values | {"fading_power": 1} | self.switches
        chosen["fading_power"] *= fading
        return Case(_TIMING_DB, self.effort * (2000 if fading else 1000), estimator=rate, **chosen)

    def truncated(self, rolloff: float, length: int) -> Case:
        values = {"rolloff": rolloff, "truncation": length} | self.switches
        return Case(_TRUNCATION_DB, 10, decoder=2, **values)

    def steady(self, solution: str, length: int) -> Case:
        places, plans = (_CODED_DB, _CODED) if "coded" in self.switches else (_UNCODED_DB, _UNCODED)
        first, bursts = plans[solution, length]
        return self._solution(solution, length, places[places.index(first) :], bursts)

    def faded(self, solution: str, length: int) -> Case:
        places = (12, 14, 16, 18) if solution == "I" else (10, 12, 14, 16)
        return self._solution(solution, length, places, 400, fading_power=1, coded=True)

    def _solution(
        self, solution: str, length: int, places: tuple[float, ...], bursts: int, **values: Any
    ) -> Case:
        """A `length` of 0 is exact timing, which is one curve however the estimator is read."""
        estimator, decoder = _SOLUTIONS[solution]
        values, bursts = values | self.switches, bursts * self.effort
        if length:
            return Case(
                places, bursts, estimator=estimator, length=length, decoder=decoder, **values
            )
        kept = {name: value for name, value in values.items() if name not in _OF_ESTIMATOR}
        return Case(places, bursts, decoder=decoder, **kept)

    def scores(self, curves: Curves, case: Case) -> Reals:
        """An estimator's at this reading's Es/N0, as [replicate, score]."""
        return curves(case)[:, case.esn0_db.index(self.at)]

    def mse_db(self, curves: Curves, case: Case) -> Reals:
        return 10 * np.log10(self.scores(curves, case)[:, 0])

    def needed_db(self, curves: Curves, case: Case) -> Reals:
        """The Es/N0 for this reading's error rate: of packets in fading, and else of symbols."""
        return crossing(case.esn0_db, curves(case)[..., int(case.fading_power > 0)], self.at)


# Halving the noise, as the σ² = N0/2 of (5) does, is to read our curves 3 dB further on.
_OURS = Reading("ours: at 10 dB", 10)
_CUT = {"span": 10}
CUT_PULSE = Reading("pulse cut at 10 symbols", 10, _CUT)
_ONE_TIME = {"time_b": "known", "whole_known": True}
_ON_A_SAMPLE = {"time_b": "on a sample", "whole_known": True}
_TIMING = (
    _OURS,
    Reading("noise N0/2", 13),
    CUT_PULSE,
    Reading("pulse cut, noise N0/2", 13, _CUT),
    Reading("pulse cut, noise N0/4", 16, _CUT),
    Reading("pulse cut, whole symbols known", 10, _CUT | {"whole_known": True}),
    Reading("pulse cut, noise N0/2, B's time known", 13, _CUT | _ONE_TIME),
    Reading(
        "pulse cut, noise N0/2, B's time known, fading of power 2",
        13,
        _CUT | _ONE_TIME | {"fading_power": 2},
        effort=5,
    ),
)
_CODE = {"coded": True}

READINGS: dict[int, tuple[Reading, ...]] = {
    5: (*_TIMING[:3], _TIMING[6], Reading("at 4 dB", 4), Reading("at 0 dB", 0)),
    6: (_OURS,),
    7: _TIMING,
    8: _TIMING,
    12: (
        Reading("ours: uncoded, at 1e-3", 1e-3),
        Reading("A first", 1e-3, {"a_first": True}),
        Reading("A first, loading 1e-9", 1e-3, {"a_first": True, "loading": 1e-9}),
    ),
    13: (
        Reading("ours: uncoded, at 1e-3", 1e-3, effort=4),
        Reading("uncoded, at 1e-4", 1e-4, effort=4),
        Reading("uncoded, at 1e-3, twice the noise in the estimator", 1e-3, {"preamble_db": -3}),
        *(
            Reading(f"decoded, at {text}{name}", float(text), _CODE | switches)
            for name, switches in (
                ("", {}),
                (", B on a sample", _ON_A_SAMPLE),
                (", B's time known", _ONE_TIME),
                (", B on a sample, regular code", _ON_A_SAMPLE | {"regular": True}),
            )
            for text in ("1e-2", "3e-3")
        ),
        Reading(
            "decoded, at 1e-2, B on a sample, half the metric",
            1e-2,
            _CODE | _ON_A_SAMPLE | {"metric_noise": 2},
        ),
    ),
    14: (
        Reading("ours: at 0.1", 0.1),
        Reading("at 0.1, B on a sample", 0.1, _ON_A_SAMPLE),
        Reading("at 0.1, B's time known", 0.1, _ONE_TIME),
    ),
}
