"""`lbemu sweep`: runs a scenario over a grid of values."""

import sys
import warnings
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from lbemu.cli import options as o
from lbemu.cli.exit_status import ExitStatus, status_of
from lbemu.cli.options import changes_from

if TYPE_CHECKING:
    from lbemu.results.result import Result


class Engine(StrEnum):
    SIMULATE = "simulate"
    RUN = "run"
    PREDICT = "predict"


def sweep(
    source: o.OneScenario,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B,C", help="Try each value, as in policy=jiq,mine.py. Repeatable."),
    ] = None,
    engine: Annotated[Engine, Option(help="How each point is evaluated.")] = Engine.SIMULATE,
    settings: o.Settings = None,
    json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
    records: o.Records = None,
    seed: o.Seed = None,
    check: o.Check = False,
    replications: o.Replications = None,
    max_tasks: o.MaxTasks = None,
    no_ladder: o.NoLadder = False,
    cores: Annotated[
        int | None,
        Option(metavar="N", min=1, max=1024, help="Run this many points at once.  [default: all]"),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run the points on this Dask cluster.")
    ] = None,
) -> None:
    """Run a grid of values, and compare policies on the same jobs.

    With --out, running the same command again resumes a sweep that was stopped.
    """
    from lbemu.cli import console
    from lbemu.library import sweeps
    from lbemu.results.result import Interrupted
    from lbemu.studies.sweep.vary_option import parse_axes

    fixed = changes_from(settings, seed, replications)
    warnings.simplefilter("ignore", sweeps.PointsFailed)  # The table says which, and why.
    is_stopped = False
    try:
        with console.progress_of(source) as progress:
            study = sweeps.sweep(
                source,
                parse_axes(vary or []),
                fixed,
                engine=engine.value,
                max_tasks=max_tasks,
                ladder=not no_ladder,
                cores=cores,
                scheduler=scheduler,
                out=out,
                force=force,
                records=records.value if records else None,
                progress=progress,
            )
    except Interrupted as interruption:
        study, is_stopped = interruption.result, True
    except sweeps.NotStored as error:
        _print(list(error.study), json)
        raise
    if study.path:
        reused = f"; {study.reused} of {len(study)} points were reused"
        console.note(f"Stored {study.path}{reused * (study.reused > 0)}")
        console.note("Run it again to resume." if is_stopped else f"Next: lbemu report {out}")
    _print(list(study), json)
    raise Exit(ExitStatus.INTERRUPTED if is_stopped else status_of(study, check))


def _print(results: list["Result"], json: bool) -> None:
    from lbemu.cli import console
    from lbemu.reporting.comparison_tables import sweep_document
    from lbemu.results.store import as_json
    from lbemu.results.warnings import PARTIAL_CODES

    if not json:
        console.show(sweep_document(results))
        return
    sys.stdout.buffer.write(as_json(results))
    reasons = [text for one in results for text in one.warnings_with(PARTIAL_CODES)]
    for reason in dict.fromkeys(reasons):
        console.note(reason)
