"""A sweep's results, and their CSV file, which also holds all that is needed to resume."""

import csv
import io
import json
import logging
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

from pydantic import TypeAdapter

from ...phy import REVISION
from ...proto.errors import InputError, RunError
from ...proto.settings import Settings
from ...proto.settings.fields import choices
from ...proto.settings.receiver import STAGES
from ...proto.text import read_text
from .batch import peak_goodput_bps
from .plan import Method, Metric, Point
from .tally import Estimate, Ratio, Tally

log = logging.getLogger(__name__)

CSV_VERSION = 1
RELEASE = version("apnc")
METRICS: tuple[Metric, ...] = get_args(Metric)
_MAX_CSV_BYTES = 1 << 27
_STATE = TypeAdapter(tuple[dict[str, Any], dict[Metric, list[float]]])


@dataclass
class Result:
    """One point, as far as it has run."""

    point: Point
    tally: Tally = field(default_factory=Tally)
    release: str = RELEASE
    revision: int = REVISION  # of the receiver that made the counts

    @property
    def batches(self) -> int:
        return self.tally.bursts // self.point.method.batch_bursts

    @property
    def bad_bursts(self) -> int:
        return self.tally.ratio(self.point.method.metric).bad_bursts

    @property
    def progress(self) -> float:
        """The share done, towards whichever limit is nearer. It is 1 when the point stops."""
        method = self.point.method
        return min(1, max(self.bad_bursts / method.errors, self.tally.bursts / method.max_bursts))

    def estimate(self, metric: Metric | None = None) -> Estimate:
        """A metric, by default the sweep's own, and its 95% confidence interval."""
        metric = metric or self.point.method.metric
        if metric not in METRICS:
            raise InputError(f"a metric is one of {', '.join(METRICS)}, not {metric!r}")
        ratio = self.tally.ratio(metric)
        if metric == "timing_mse":
            return ratio.mean()
        rate = ratio.rate()
        if metric not in ("a_delivery", "goodput_bps"):
            return rate
        best = self._peak_goodput_bps if metric == "goodput_bps" else 1
        return Estimate(*(best * (1 - loss) for loss in (rate.value, rate.high, rate.low)))

    def figures(self) -> dict[str, Any]:
        tally = self.tally
        figures: dict[str, Any] = {"bursts": tally.bursts, "bad_bursts": self.bad_bursts}
        for metric in METRICS:
            names = (metric, f"{metric}_low", f"{metric}_high")
            figures |= zip(names, self.estimate(metric), strict=True)
        return figures | {
            "missed_bursts": tally.missed_bursts,
            "wrong_blocks": tally.wrong_blocks,
            "timing_histogram": tally.timing_histogram,
            "receiver_revision": self.revision,
        }

    @cached_property
    def _peak_goodput_bps(self) -> float:
        return peak_goodput_bps(self.point)


class Results(list[Result]):
    def __init__(self, points: Sequence[Point]) -> None:
        super().__init__(map(Result, points))
        self._kept_rows: list[dict[str, Any]] = []  # of a resumed file, which no point goes on from
        self.metric: Metric = points[0].method.metric

    @property
    def finished(self) -> bool:
        return all(result.progress == 1 for result in self)

    def rows(self) -> list[dict[str, Any]]:
        """The settings and the figures of each point, as `pandas.DataFrame` takes them."""
        names = self.names()
        return [{name: result.point[name] for name in names} | result.figures() for result in self]

    def names(self) -> list[str]:
        """What was chosen at any point."""
        return list(dict.fromkeys(name for result in self for name in result.point.values))

    def swept(self) -> list[str]:
        return [name for name in self.names() if len({result.point[name] for result in self}) > 1]

    def select(self, **values: Any) -> list[Result]:
        """The points that have these values. A stage's class stands for all its objects."""
        for name in values.keys() - Settings.model_fields.keys() - Method.model_fields.keys():
            raise InputError(f"cannot select by {name!r}: this sweep has {', '.join(self.names())}")
        for kind in values.keys() & STAGES:
            stage, built_in = values[kind], choices(Settings.model_fields[kind].annotation)
            if stage not in (*built_in, "ours") and not any(r.point.has(kind, stage) for r in self):
                names = ", ".join(dict.fromkeys(result.point[kind] for result in self))
                raise InputError(f"no point has the {kind} {stage!r}: this sweep has {names}")
        return [
            result
            for result in self
            if all(result.point.has(name, value) for name, value in values.items())
        ]

    def save(self, path: Path) -> None:
        """Replaces the file in one step, so that an interruption leaves the old or the new."""
        rows = [
            {"version": CSV_VERSION, "apnc": result.release}
            | {name: _cell(value) for name, value in row.items()}
            | {"state": _state(result)}
            for result, row in zip(self, self.rows(), strict=True)
        ] + self._kept_rows
        columns = list(dict.fromkeys(name for row in rows for name in row))
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, columns, lineterminator="\n")
                writer.writeheader()
                writer.writerows(rows)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None
        finally:
            if os.path.exists(draft):
                draft.unlink()

    def resume(self, path: Path) -> None:
        """Takes the counts in an earlier run's file. It must hold no point that this one lacks.

        Another receiver's counts are never added to. If they fall short of a point's limits, their
        row stays in the file as it is, and the point starts again in a row of its own.
        """
        places = {result.point.key: place for place, result in enumerate(self)}
        rows = [(row, stored) for row, stored in _read(path) if stored.tally.bursts]
        for row, stored in sorted(rows, key=lambda each: each[1].revision != REVISION):
            if (place := places.get(stored.point.key)) is None:
                raise InputError(
                    f"{path} holds points of another sweep: remove it, or choose another name"
                )
            stored.point = self[place].point
            if self[place].tally.bursts or (stored.revision != REVISION and stored.progress < 1):
                self._kept_rows.append(row)
            else:
                self[place] = stored
        if reused := [result.point for result in self if result.tally.bursts]:
            news = f"{path}: reusing the counts of {len(reused)} of {len(self)} points"
            if any(":" in point[kind] for point in reused for kind in STAGES):
                log.warning(f"{news}. If your stage has changed since, remove the file")
            else:
                log.info(news)
        if others := sum(stored.revision != REVISION for _, stored in rows):
            log.warning(
                f"{path}: {others} of {len(rows)} rows come from a different receiver than this "
                f"one, revision {REVISION}. They are kept and not added to: see receiver_revision"
            )


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return " ".join(map(str, value))
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return value


def _state(result: Result) -> str:
    sums = {metric: astuple(ratio) for metric, ratio in result.tally.ratios.items()}
    return json.dumps([result.point.values, sums], separators=(",", ":"))


def _read(path: Path) -> Iterator[tuple[dict[str, str], Result]]:
    text = read_text(path, _MAX_CSV_BYTES)
    foreign = f"{path} exists and is not a sweep's whole CSV: remove it, or choose another name"
    if text and not text.startswith("version,apnc,"):
        raise InputError(foreign)
    try:
        for row in csv.DictReader(io.StringIO(text)):
            if row["version"] != str(CSV_VERSION):
                raise InputError(f"it has version {row['version']}; this apnc reads {CSV_VERSION}")
            row.setdefault("receiver_revision", "1")  # the first receiver wrote no such column
            yield row, _parse(row)
    except InputError as error:
        raise InputError(f"cannot resume {path}: {error}") from None
    except (csv.Error, KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(foreign) from None


def _parse(row: dict[str, str]) -> Result:
    """Makes settings of the row and no receiver, so no code that the row names is imported."""
    values, sums = _STATE.validate_json(row["state"])
    method = Method(**{name: values.pop(name) for name in Method.model_fields & values.keys()})
    ratios: dict[Metric, Ratio] = {
        metric: Ratio(errors, chances, int(bursts), int(bad_bursts), squares, more, products)
        for metric, (errors, chances, bursts, bad_bursts, squares, more, products) in sums.items()
    }
    histogram = tuple(map(int, row["timing_histogram"].split()))
    tally = Tally(ratios, int(row["missed_bursts"]), int(row["wrong_blocks"]), histogram)
    tally = Tally() + tally  # adding checks the bins' count
    revision = int(row["receiver_revision"])
    return Result(Point(Settings(**values), method), tally, row["apnc"], revision)
