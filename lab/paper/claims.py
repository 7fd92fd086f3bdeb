"""Each numeric claim of the paper, beside the model's value under each reading of its figure."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...dsp.arrays import Reals
from ..montecarlo.tally import Estimate
from .curves import Curves, jackknife
from .model import SQUARED_ERROR_LIMITS
from .readings import READINGS, Reading


@dataclass(frozen=True, slots=True)
class Claim:
    text: str
    paper: float | None  # None where it says only "better"
    replicates: Reals
    unit: str = " dB"

    @property
    def measured(self) -> Estimate:
        return jackknife(self.replicates)

    @property
    def accepted(self) -> tuple[float, float]:
        """The paper reads its gains off plots, and its shares seem to be of 10,000 trials."""
        if self.paper is None:
            return 0.25, math.inf
        if self.unit == "%":
            slack = 0.05 if self.paper == 100 else 0.5
        else:
            slack = max(0.25, self.paper / 10)
        return self.paper - slack, self.paper + slack

    @property
    def verdict(self) -> str:
        """It takes the whole interval to agree or to differ."""
        (_, low, high), (least, most) = self.measured, self.accepted
        if math.isnan(low):
            return "not measured"
        if high < least or low > most:
            return "differs"
        return "agrees" if least <= low and high <= most else "borderline"


@dataclass(frozen=True, slots=True)
class Study:
    """One figure's claims under each of its readings."""

    figure: int
    claims: dict[Reading, list[Claim]]

    @classmethod
    def of(cls, figure: int, curves: Curves) -> "Study":
        return cls(figure, {each: list(_CLAIMS[figure](curves, each)) for each in READINGS[figure]})

    @property
    def closest(self) -> Reading:
        """The one reading under which the most claims agree, and then the fewest differ."""

        def misses(reading: Reading) -> tuple[int, int]:
            verdicts = [claim.verdict for claim in self.claims[reading]]
            return -verdicts.count("agrees"), -verdicts.count("borderline")

        return min(self.claims, key=misses)


def scorecard(studies: Sequence[Study]) -> str:
    """In Markdown: each claim under our reading and the closest one, which are then named."""
    rows = [["Fig.", "Claim", "Paper", "Our reading", "Closest reading"]]
    for study in studies:
        ours, closest = (study.claims[each] for each in (READINGS[study.figure][0], study.closest))
        for claim, other in zip(ours, closest, strict=True):
            paper = "better" if claim.paper is None else f"{claim.paper:g}{claim.unit}"
            rows.append([str(study.figure), claim.text, paper, _cell(claim), _cell(other)])
    names = [f"- Closest for Fig. {study.figure}: {study.closest.name}" for study in studies]
    return "\n".join([_markdown(rows), "", *names])


def every_reading(study: Study) -> str:
    """In Markdown: a row for each reading, and a column for each claim."""
    rows = [[f"Fig. {study.figure}", *(claim.text for claim in study.claims[study.closest])]]
    rows += [[reading.name, *map(_cell, claims)] for reading, claims in study.claims.items()]
    return _markdown(rows)


def _cell(claim: Claim) -> str:
    value, _, high = claim.measured
    if math.isnan(high):
        return claim.verdict
    if math.isinf(value):
        return f"{'-' * (value < 0)}∞ {claim.verdict}"
    return f"{round(value, 2) + 0:.2f}±{high - value:.2f} {claim.verdict}"


def _markdown(rows: list[list[str]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])


def _estimator_gain(curves: Curves, reading: Reading, **values: Any) -> Reals:
    baud, double = (reading.mse_db(curves, reading.estimator(rate, **values)) for rate in (1, 2))
    return baud - double


def _rolloff(curves: Curves, reading: Reading) -> Iterator[Claim]:
    for rolloff, paper in ((1, 8), (0.75, None), (0, 0)):
        gain = _estimator_gain(curves, reading, rolloff=rolloff)
        yield Claim(f"MSE gain, β={rolloff}", paper, gain)


def _sequence_length(curves: Curves, reading: Reading) -> Iterator[Claim]:
    for length in (15, 127):
        yield Claim(f"MSE gain, Q={length}", None, _estimator_gain(curves, reading, length=length))


def _fading(curves: Curves, reading: Reading) -> Iterator[Claim]:
    yield Claim("MSE gain, fading", 8, _estimator_gain(curves, reading, fading=True))
    for rate, name in ((1, "baud"), (2, "double")):
        faded, steady = (
            reading.mse_db(curves, reading.estimator(rate, fading=each)) for each in (True, False)
        )
        yield Claim(f"Fading's cost, {name}", 6, faded - steady)


def _distribution(curves: Curves, reading: Reading) -> Iterator[Claim]:
    for fading, limit, paper in (
        (False, 1e-3, 94.69),
        (True, 1e-3, 90.39),
        (False, 4e-3, 100),
        (True, 1, 100),
    ):
        scores = reading.scores(curves, reading.estimator(2, fading=fading, rolloff=0))
        under = 100 * (1 - scores[:, 1 + SQUARED_ERROR_LIMITS.index(limit)])
        yield Claim(f"ε<{limit:g}, {'fading' if fading else 'AWGN'}", paper, under, "%")


def _truncation(curves: Curves, reading: Reading) -> Iterator[Claim]:
    for rolloff, short, long, paper in (
        (1, 2, 4, None),
        (1, 4, 10, 0),
        (0.75, 2, 4, None),
        (0.75, 4, 10, None),
    ):
        worse, better = (
            reading.needed_db(curves, reading.truncated(rolloff, each)) for each in (short, long)
        )
        yield Claim(f"L={long} over {short}, β={rolloff}", paper, worse - better)


def _symbol_errors(curves: Curves, reading: Reading) -> Iterator[Claim]:
    def needed(solution: str, length: int = 0) -> Reals:
        return reading.needed_db(curves, reading.steady(solution, length))

    yield Claim("IV over I, Q=31", 4.5, needed("I", 31) - needed("IV", 31))
    yield Claim("IV over I, exact", 4.5, needed("I") - needed("IV"))
    for solution, losses in (("III", (2.8, 2, 0.5)), ("IV", (0.8, 0.4, 0))):
        for length, paper in zip((15, 31, 127), losses, strict=True):
            loss = needed(solution, length) - needed("IV")
            yield Claim(f"{solution}'s loss, Q={length}", paper, loss)
    for length, paper in ((15, 2), (31, 1.6)):
        yield Claim(f"IV over III, Q={length}", paper, needed("III", length) - needed("IV", length))
    yield Claim("IV, Q=31 over III, Q=127", 0, needed("III", 127) - needed("IV", 31))


def _packet_errors(curves: Curves, reading: Reading) -> Iterator[Claim]:
    def needed(solution: str, length: int = 0) -> Reals:
        return reading.needed_db(curves, reading.faded(solution, length))

    yield Claim("IV over I, Q=31", 2, needed("I", 31) - needed("IV", 31))
    yield Claim("The introduction's same", 2.5, needed("I", 31) - needed("IV", 31))
    for length, paper in ((15, 1), (31, 0.5)):
        yield Claim(f"IV over III, Q={length}", paper, needed("III", length) - needed("IV", length))
    yield Claim("IV's loss, Q=31", 0, needed("IV", 31) - needed("IV"))


_CLAIMS: dict[int, Callable[[Curves, Reading], Iterator[Claim]]] = {
    5: _rolloff,
    6: _sequence_length,
    7: _fading,
    8: _distribution,
    12: _truncation,
    13: _symbol_errors,
    14: _packet_errors,
}
