"""Each numeric claim of the paper, beside our measurement of it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

from ..montecarlo.results import Result, Results
from ..montecarlo.tally import TIMING_EDGES, UNKNOWN, Estimate, binomial

# The paper does not say where on its curves it reads a gain.
_MSE_AT_DB = 10
_SER = 1e-3
_PER = 0.1
_ROUNDING = {"dB": 0.25, "%": 0.005}  # the paper gives most gains to the nearest half decibel


@dataclass(frozen=True, slots=True)
class Claim:
    text: str
    paper: float | None  # None where it says only "better", which is more than zero
    ours: Estimate
    unit: str = "dB"
    figure: str = ""

    @property
    def verdict(self) -> str:
        if math.isnan(self.ours.value):
            return "not measured"
        if self.paper is None:
            return "agrees" if self.ours.low > 0 else "not shown"
        slack = _ROUNDING[self.unit]
        within = self.ours.low - slack <= self.paper <= self.ours.high + slack
        return "agrees" if within else "differs"


def claims(runs: Mapping[str, Results]) -> list[Claim]:
    """Those claims that rest on the experiments in `runs` alone."""
    found: list[Claim] = []
    for needs, measure in (
        (["sim1"], _rolloff),
        (["sim2"], _sequence_length),
        (["sim1", "sim3"], _fading),
        (["sim4"], _distribution),
        (["sim6"], _truncation),
        (["sim7"], _symbol_errors),
        (["sim8"], _packet_errors),
    ):
        if all(name in runs for name in needs):
            rows = measure(*(runs[name] for name in needs))
            found += [replace(row, figure=needs[-1].replace("sim", "FigSim")) for row in rows]
    return found


def table(rows: Sequence[Claim]) -> str:
    """In Markdown."""
    lines = ["| Figure | Claim | Paper | Ours | 95% interval | Verdict |", "|---" * 6 + "|"]
    for claim in rows:
        value, low, high = (f"{round(each, 1) + 0:.1f}" for each in claim.ours)
        paper = "more than 0" if claim.paper is None else f"{claim.paper:g}"
        unit = " dB" if claim.unit == "dB" else claim.unit
        ours = "- | -" if math.isnan(claim.ours.value) else f"{value}{unit} | {low} to {high}"
        lines.append(
            f"| {claim.figure} | {claim.text} | {paper}{unit} | {ours} | {claim.verdict} |"
        )
    return "\n".join(lines)


def crossing(curve: Sequence[Result], level: float) -> Estimate:
    """The Es/N0 at which a falling curve reaches `level`, and at which its interval's ends do."""
    places = [result.point.settings.esn0_db for result in curve]

    def place(heights: Sequence[float]) -> float:
        for (x0, y0), (x1, y1) in pairwise(sorted(zip(places, heights, strict=True))):
            if y0 >= level > y1 > 0:
                return x0 + (x1 - x0) * math.log(y0 / level) / math.log(y0 / y1)
        return math.nan

    found = Estimate(*map(place, zip(*(result.estimate() for result in curve), strict=True)))
    return UNKNOWN if any(map(math.isnan, found)) else found


def difference(a: Estimate, b: Estimate) -> Estimate:
    """a - b, as if they were independent. Curves that share a seed are closer than that."""
    value = a.value - b.value
    down = math.hypot(a.value - a.low, b.high - b.value)
    up = math.hypot(a.high - a.value, b.value - b.low)
    return Estimate(value, value - down, value + up)


def _mse_db(results: Results, solution: str, **values: Any) -> Estimate:
    [result] = results.select(solution=solution, esn0_db=_MSE_AT_DB, **values)
    return Estimate(*(10 * math.log10(each) for each in result.estimate()))


def _estimator_gain(results: Results, **values: Any) -> Estimate:
    return difference(_mse_db(results, "I", **values), _mse_db(results, "II", **values))


def _rolloff(results: Results) -> Iterator[Claim]:
    for rolloff, paper in ((1, 8), (0.75, None), (0, 0)):
        gain = _estimator_gain(results, rolloff=rolloff)
        yield Claim(f"MSE gain of the double baud-rate estimator, β = {rolloff}", paper, gain)


def _sequence_length(results: Results) -> Iterator[Claim]:
    for length in (15, 127):
        gain = _estimator_gain(results, sequence_length=length)
        yield Claim(f"MSE gain of the double baud-rate estimator, Q = {length}", None, gain)


def _fading(steady: Results, fading: Results) -> Iterator[Claim]:
    yield Claim(
        "MSE gain of the double baud-rate estimator, β = 1", 8, _estimator_gain(fading, rolloff=1)
    )
    for solution, rate in (("I", "baud"), ("II", "double baud")):
        loss = difference(*(_mse_db(each, solution, rolloff=1) for each in (fading, steady)))
        yield Claim(f"MSE loss to fading at {rate} rate, β = 1", 6, loss)


def _distribution(results: Results) -> Iterator[Claim]:
    for fading, name, limit, paper in (
        ("none", "AWGN", 1e-3, 94.69),
        ("rayleigh", "fading", 1e-3, 90.39),
        ("none", "AWGN", 4e-3, 100),
        ("rayleigh", "fading", 1, 100),
    ):
        [result] = results.select(fading=fading)
        counts = result.tally.timing_histogram
        below = sum(counts[: sum(limit * 1.01 > TIMING_EDGES)])
        # A genie-aided receiver remembers nothing, so its bursts are independent.
        share = binomial(below / sum(counts), sum(counts))
        percent = Estimate(*(100 * each for each in share))
        yield Claim(f"Squared errors under {limit:g}, {name}", paper, percent, "%")


def _truncation(results: Results) -> Iterator[Claim]:
    for rolloff, short, long, paper in (
        (1, 2, 4, None),
        (1, 4, 10, 0),
        (0.75, 2, 4, None),
        (0.75, 4, 10, None),
    ):
        curves = (results.select(rolloff=rolloff, truncation=length) for length in (short, long))
        gain = difference(*(crossing(curve, _SER) for curve in curves))
        yield Claim(f"SER gain of L = {long} over L = {short}, β = {rolloff}", paper, gain)


def _gap(results: Results, level: float, *cases: tuple[str, int | None]) -> Estimate:
    """How much more Es/N0 one case needs than another.

    Each is a solution, and the length of its sequence or None for exact timing.
    """
    needed = []
    for solution, length in cases:
        genie = {"told": "gains", "sequence_length": length} if length else {"told": "truth"}
        needed.append(crossing(results.select(solution=solution, **genie), level))
    return difference(*needed)


def _symbol_errors(results: Results) -> Iterator[Claim]:
    gap = partial(_gap, results, _SER)
    exact = ("IV", None)
    yield Claim("SER gain of IV over I, Q = 31", 4.5, gap(("I", 31), ("IV", 31)))
    yield Claim("SER gain of IV over I, exact timing", 4.5, gap(("I", None), exact))
    for solution, losses in (("III", (2.8, 2, 0.5)), ("IV", (0.8, 0.4, 0))):
        for length, paper in zip((15, 31, 127), losses, strict=True):
            loss = gap((solution, length), exact)
            yield Claim(f"SER loss of {solution} against exact timing, Q = {length}", paper, loss)
    for length, paper in ((15, 2), (31, 1.6)):
        yield Claim(
            f"SER gain of IV over III, Q = {length}", paper, gap(("III", length), ("IV", length))
        )
    text = "SER loss of IV with a quarter of III's preamble (Q = 31 and 127)"
    yield Claim(text, 0, gap(("IV", 31), ("III", 127)))


def _packet_errors(results: Results) -> Iterator[Claim]:
    gap = partial(_gap, results, _PER)
    yield Claim("PER gain of IV over I, Q = 31", 2, gap(("I", 31), ("IV", 31)))
    yield Claim("The same, as the introduction has it", 2.5, gap(("I", 31), ("IV", 31)))
    for length, paper in ((15, 1), (31, 0.5)):
        yield Claim(
            f"PER gain of IV over III, Q = {length}", paper, gap(("III", length), ("IV", length))
        )
    yield Claim("PER loss of IV against exact timing, Q = 31", 0, gap(("IV", 31), ("IV", None)))
