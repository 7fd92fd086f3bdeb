"""Runs the experiments, and writes each one's CSV and picture, and the table of claims."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from ...proto.errors import InputError, RunError, os_errors_as
from ..montecarlo.results import Results
from ..sweep import check_cluster, complete, prepare
from . import experiments
from .claims import claims, table


def reproduce(
    names: Sequence[str],
    folder: Path,
    *,
    quick: bool,
    scheduler: str | None,
    workers: int | None,
    progress: Callable[[str, Results], None],
) -> str:
    """Resumes from what `folder` holds. Returns the claims on these figures, in Markdown."""
    check_cluster(scheduler, workers)
    # These need the extra, which has only now been checked.
    from ..montecarlo.cluster import connect
    from ..plot import save
    from .figures import FIGURES

    with os_errors_as(InputError, f"cannot make the folder {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    runs: dict[str, Results] = {}
    for name in names:
        values = experiments.EXPERIMENTS[name]
        runs[name] = prepare(experiments.quick(values) if quick else values, folder / f"{name}.csv")

    with contextlib.ExitStack() as stack:
        client = None
        for name, results in runs.items():
            if not results.finished:
                client = client or stack.enter_context(connect(scheduler, workers))
                complete(client, results, folder / f"{name}.csv", functools.partial(progress, name))
            save(FIGURES[name](results), folder / f"{name}.png")

    found = claims(runs)
    if runs.keys() == experiments.EXPERIMENTS.keys():
        with os_errors_as(RunError, f"cannot write {folder / 'claims.md'}"):
            (folder / "claims.md").write_text(table(found) + "\n", encoding="utf-8")
    return table(found) if found else ""
