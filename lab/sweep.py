"""Monte Carlo over any settings, through the service's own transmitter, channel and receiver.

results = sweep(esn0_db="0:2:0.5", solution=["IV", "ours"], errors=50)
plot(results).savefig("per.png")
"""

import math
import os
import time
from collections.abc import Callable, Mapping
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..phy.receiver import Receiver
from ..proto.errors import InputError, RunError
from ..proto.settings.channel import ChannelSettings
from .extra import require_extra
from .montecarlo.plan import plan
from .montecarlo.results import Results

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[Results], None]

_CHANNEL = ChannelSettings.model_fields.keys() - {"antennas"}
_SAVE_EVERY_S = 2.0
_SAVING_SHARE = 0.05  # of the time, at most, however large the file


def sweep(
    *,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **values: Any,
) -> Results:
    """Measures every combination of `values`, which are settings and the fields of `Method`.

    With `out`, keeps a CSV file up to date, and resumes from it. Runs on the Dask `scheduler`, or
    else on local `workers`. `progress` is called with the results so far.
    """
    check_cluster(scheduler, workers)
    if not isinstance(out, str | os.PathLike | None) or (progress and not callable(progress)):
        raise InputError(f"out is a path and progress a function, not {out!r} and {progress!r}")
    path = None if out is None else Path(out)
    results = prepare(values, path)
    if not results.finished:
        from .montecarlo.cluster import connect

        with connect(scheduler, workers) as client:
            complete(client, results, path, progress)
    return results


def check_cluster(scheduler: str | None, workers: int | None) -> None:
    require_extra()
    if scheduler and workers is not None:
        raise InputError("workers sizes the local cluster: leave it out with a scheduler")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers = {workers!r}: a cluster needs a whole number, at least one")


def prepare(values: Mapping[str, Any], path: Path | None) -> Results:
    """The sweep's points, with what `path` holds of them. Refuses now what would fail later."""
    results = Results(plan(values))
    # A receiver never reads the channel's settings, so most points share one check.
    receivers = {
        result.point.settings.model_dump_json(exclude=_CHANNEL): result.point for result in results
    }
    for point in receivers.values():
        Receiver(point.settings, **point.stages)
    if path:
        if os.path.exists(path):
            results.resume(path)
        try:
            results.save(path)
        except RunError as error:
            raise InputError(str(error)) from None
    return results


def complete(
    client: "Client", results: Results, path: Path | None, progress: Progress | None
) -> None:
    """Runs what is left of `results`. However it ends, `path` holds what was done."""
    from .montecarlo.cluster import run

    due = -math.inf
    try:
        for _ in run(client, results):
            if path and (now := time.monotonic()) >= due:
                results.save(path)
                due = now + max(_SAVE_EVERY_S, (time.monotonic() - now) / _SAVING_SHARE)
            if progress:
                progress(results)
    finally:
        if path:
            results.save(path)
