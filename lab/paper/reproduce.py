"""Runs the experiments, and writes each one's CSV and pictures, and the tables of claims."""

import contextlib
import functools
import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from ...proto.errors import InputError, RunError, os_errors_as
from ..montecarlo.results import Results
from ..sweep import check_cluster, complete, prepare
from . import experiments
from .claims import Study, every_reading, scorecard
from .curves import Curves

log = logging.getLogger(__name__)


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
    from ..montecarlo.cluster import connect, mapped
    from ..plot import save
    from .figures import FIGURES
    from .reading_figures import READING_FIGURES

    with os_errors_as(InputError, f"cannot make the folder {folder}"):
        folder.mkdir(parents=True, exist_ok=True)
    runs: dict[str, Results] = {}
    for name in names:
        values = experiments.EXPERIMENTS[name]
        runs[name] = prepare(experiments.quick(values) if quick else values, folder / f"{name}.csv")

    studies: list[Study] = []
    with contextlib.ExitStack() as stack:
        client = functools.cache(lambda: stack.enter_context(connect(scheduler, workers)))
        curves = Curves(
            folder / "readings.csv",
            lambda score, batches: mapped(client(), score, batches),
            experiments.QUICK if quick else 1,
        )
        for name, results in runs.items():
            if not results.finished:
                complete(
                    client(), results, folder / f"{name}.csv", functools.partial(progress, name)
                )
            save(FIGURES[name](results), folder / f"{name}.png")
            if figure := experiments.PRINTED_NUMBERS.get(name):
                log.info("%s: trying each reading of Fig. %d on the model", name, figure)
                studies.append(Study.of(figure, curves))
                if draw := READING_FIGURES.get(figure):
                    save(draw(studies[-1], curves), folder / f"{name}-reading.png")

    if runs.keys() >= experiments.PRINTED_NUMBERS.keys():
        text = "\n\n".join(map(every_reading, studies))
        with os_errors_as(RunError, f"cannot write {folder / 'claims.md'}"):
            (folder / "claims.md").write_text(text + "\n", encoding="utf-8")
    return scorecard(studies) if studies else ""
