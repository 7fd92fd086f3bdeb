"""Runs the model's cases, keeps their scores in a file, and puts intervals on what follows."""

import csv
import json
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from ...dsp.arrays import Reals
from ...proto.errors import InputError, RunError, os_errors_as
from ...proto.text import read_text
from ..montecarlo.tally import UNKNOWN, Estimate
from .model import Case, score_estimator
from .model_decoder import score_decoder

BATCHES = 20
VERSION = "1"  # of the file. Raise it too when a change to the model changes its scores.
_COLUMNS = ["version", "case", "scores"]
_MAX_BYTES = 1 << 24

Run = Callable[[Callable[[int], Reals], range], Iterable[Reals]]  # as `map`


class Curves:
    """Each case is run when it is first asked for, with one in `thinning` of its bursts."""

    def __init__(self, path: Path, run: Run = map, thinning: int = 1) -> None:
        self._path, self._run, self._thinning = path, run, thinning
        self._scores = _read(path) if path.exists() else {}  # as [batch, Es/N0, score]

    def __call__(self, case: Case) -> Reals:
        """As [replicate, Es/N0, score]: the mean of all batches, then of all but each one."""
        if _key(case) not in self._scores:
            case = replace(case, bursts=-(-case.bursts // self._thinning))
        if _key(case) not in self._scores:
            score = partial(score_decoder if case.decoder else score_estimator, case)
            scores = np.array(list(self._run(score, range(BATCHES))))
            # Rounded as in the file, so that a resumed run prints the same.
            self._scores[_key(case)] = np.char.mod("%.4g", scores).astype(np.float64)
            self._save()
        scores = self._scores[_key(case)]
        others = (scores.sum(axis=0) - scores) / (BATCHES - 1)
        return np.concatenate([scores.mean(axis=0)[None], others])

    def _save(self) -> None:
        draft = self._path.with_name(f".{self._path.name}")
        with os_errors_as(RunError, f"cannot write {self._path}"):
            with draft.open("w", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerow(_COLUMNS)
                for key, scores in self._scores.items():
                    text = json.dumps(scores.tolist(), separators=(",", ":"))
                    writer.writerow([VERSION, key, text])
            draft.replace(self._path)


def jackknife(replicates: Reals) -> Estimate:
    """The 95% interval of a quantity that was worked out for each replicate.

    Cases share their luck batch by batch, so a gap's interval is that of a paired comparison.
    """
    value, others = float(replicates[0]), replicates[1:]
    if not np.isfinite(replicates).all():
        return Estimate(value, value, value) if np.all(others == value) else UNKNOWN
    margin = float(stdtrit(len(others) - 1, 0.975) * np.sqrt((len(others) - 1) * others.var()))
    return Estimate(value, value - margin, value + margin)


def crossing(esn0_db: Iterable[float], rates: Reals, level: float) -> Reals:
    """Where each falling row of `rates` first passes `level`.

    That is infinite for a row with a floor above it, and NaN where too little is seen to say.
    """
    places, rows = np.array(esn0_db), np.arange(len(rates))
    after = np.argmax(rates < level, axis=1)
    high, low = rates[rows, after - 1], rates[rows, after]
    with np.errstate(all="ignore"):
        share = np.log(high / level) / np.log(high / low)
        found = places[after - 1] + share * (places[after] - places[after - 1])
    return np.select([rates.min(axis=1) >= level, (after > 0) & (low > 0)], [np.inf, found], np.nan)


def _key(case: Case) -> str:
    """What differs from the defaults, so that a new switch leaves old files good."""
    values = [(field, getattr(case, field.name)) for field in fields(case)]
    return "; ".join(f"{field.name}={value}" for field, value in values if value != field.default)


def _read(path: Path) -> dict[str, Reals]:
    rows = csv.reader(read_text(path, _MAX_BYTES).splitlines())
    try:
        if next(rows, _COLUMNS) == _COLUMNS:
            found = {
                (version, key): np.array(json.loads(text), np.float64)
                for version, key, text in rows
            }
            if all(
                v == VERSION and s.ndim == 3 and len(s) == BATCHES for (v, _), s in found.items()
            ):
                return {key: scores for (_, key), scores in found.items()}
    except (csv.Error, TypeError, ValueError):
        pass
    raise InputError(f"{path} does not hold this version's readings: remove it")
