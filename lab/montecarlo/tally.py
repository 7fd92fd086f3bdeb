"""The counts that a point gathers, and the 95% confidence intervals that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, stdtrit

from .plan import RUN_BURSTS, Metric

_TAIL = 0.025
_NORMAL_QUANTILE = 1.959964
# Edges of the histogram of squared timing errors, in symbols squared. The end bins are open.
TIMING_EDGES = 10 ** (np.arange(-35, 6) / 5)


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def binomial(rate: float, chances: float) -> Estimate:
    """Clopper and Pearson's interval for a rate seen in this many independent chances."""
    wrong, right = rate * chances, (1 - rate) * chances
    low = float(betaincinv(wrong, right + 1, _TAIL)) if wrong else 0.0
    high = float(betaincinv(wrong + 1, right, 1 - _TAIL)) if right else 1.0
    return Estimate(rate, low, high)


@dataclass(frozen=True, slots=True)
class Ratio:
    """Errors over chances, with the spread of both from one run of bursts to the next.

    A burst's symbols fail together, and a receiver that remembers can lose several bursts in a
    row. So the independent samples are taken to be runs of `RUN_BURSTS` bursts, not symbols.
    """

    errors: float = 0
    chances: float = 0
    bursts: int = 0
    bad_bursts: int = 0
    errors_squared: float = 0  # summed over runs, like the next two
    chances_squared: float = 0
    products: float = 0

    @classmethod
    def of(cls, counts: Sequence[tuple[float, float]]) -> Self:
        """From the errors and the chances of each burst in whole runs."""
        table = np.array(counts, np.float64)
        errors, chances = table.reshape(-1, RUN_BURSTS, 2).sum(axis=1).T
        sums = [math.fsum(each) for each in (errors**2, chances**2, errors * chances)]
        bad_bursts = int(np.count_nonzero(table[:, 0]))
        return cls(math.fsum(errors), math.fsum(chances), len(table), bad_bursts, *sums)

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def rate(self) -> Estimate:
        """The binomial interval, on as many independent chances as give this spread."""
        if not self.chances:
            return UNKNOWN
        rate, margin = self.errors / self.chances, self._margin()
        # With no spread to go by, suppose that a burst is right or wrong as a whole.
        worth = rate * (1 - rate) * (_NORMAL_QUANTILE / margin) ** 2 if margin else self.bursts
        return binomial(rate, min(worth, self.chances))

    def mean(self) -> Estimate:
        """For errors of any positive size: Student's interval, on the logarithm."""
        if not self.chances:
            return UNKNOWN
        mean = self.errors / self.chances
        factor = math.exp(self._margin() / mean) if mean else 1.0
        return Estimate(mean, mean / factor, mean * factor)

    def _margin(self) -> float:
        """Student's quantile times the ratio's standard error."""
        runs, ratio = self.bursts // RUN_BURSTS, self.errors / self.chances
        spread = self.errors_squared - 2 * ratio * self.products + ratio**2 * self.chances_squared
        if spread <= 1e-12 * self.errors_squared:  # only rounding
            return 0.0
        deviation = math.sqrt(spread * runs / (runs - 1)) / self.chances
        return float(stdtrit(runs - 1, 1 - _TAIL)) * deviation


@dataclass(frozen=True, slots=True)
class Tally:
    """Each metric's ratio counts what went wrong: for delivery and goodput, the blocks lost."""

    ratios: dict[Metric, Ratio] = field(default_factory=dict)
    missed_bursts: int = 0
    wrong_blocks: int = 0
    timing_histogram: tuple[int, ...] = (0,) * (len(TIMING_EDGES) + 1)

    @property
    def bursts(self) -> int:
        return self.ratio("per").bursts

    def ratio(self, metric: Metric) -> Ratio:
        return self.ratios.get(metric, Ratio())

    def __add__(self, other: Self) -> Self:
        return type(self)(
            {metric: self.ratio(metric) + ratio for metric, ratio in other.ratios.items()},
            self.missed_bursts + other.missed_bursts,
            self.wrong_blocks + other.wrong_blocks,
            tuple(map(sum, zip(self.timing_histogram, other.timing_histogram, strict=True))),
        )
