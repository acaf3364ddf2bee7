import sys
from contextlib import AbstractContextManager, ExitStack, nullcontext
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from lbemu.cli import options as o
from lbemu.cli.exit_status import ExitStatus, status_of
from lbemu.errors import InputError

if TYPE_CHECKING:
    from lbemu.engines.progress import Progress
    from lbemu.results.result import Result
    from lbemu.studies.sweep.coordinator import Sweep
    from lbemu.studies.sweep.point_evaluation import Runner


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
    engine: Annotated[Engine, Option(help="What answers for each point.")] = Engine.SIMULATE,
    settings: o.Settings = None,
    json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
    records: o.Records = None,
    seed: o.Seed = None,
    check: o.Check = False,
    replications: o.Replications = None,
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

    With --out, the same command goes on from where a sweep was stopped.
    """
    from lbemu.cli import console
    from lbemu.scenario.overrides import parse_settings
    from lbemu.studies.sweep.coordinator import Sweep
    from lbemu.studies.sweep.grid import points_of
    from lbemu.studies.sweep.vary_option import parse_axes

    flags = {"seed": seed, "run.replications": replications}
    fixed = parse_settings(settings or []) | {k: v for k, v in flags.items() if v is not None}
    if records:
        _check_records(records, out, engine, scheduler)
    with ExitStack() as stack:
        with console.progress_of(source) as progress:
            points = points_of(source, parse_axes(vary or []), fixed)
            plan = Sweep(points, engine.value, not no_ladder)
            with _runner(engine, cores, scheduler) as runner:
                if out:
                    stack.enter_context(plan.stored_in(out, force, records))
                stopped = _run_until_stopped(plan, runner, progress)
        results = plan.results()
        try:
            # A sweep in which nothing worked is no reason to give up an earlier one.
            if plan.has_results and (path := plan.store(results)):
                reused = f"; {plan.reused} of {len(results)} points were there already"
                console.note(f"Stored {path}{reused * (plan.reused > 0)}")
                console.note(
                    "The same command goes on." if stopped else f"Next: lbemu report {out}"
                )
        finally:
            _print(results, json)
    raise Exit(ExitStatus.INTERRUPTED if stopped else status_of(results, check))


def _run_until_stopped(plan: "Sweep", runner: "Runner", progress: "Progress") -> bool:
    try:
        plan.run(runner, progress)
    except KeyboardInterrupt:
        if not plan.has_results:
            raise
        return True
    return False


def _print(results: list["Result"], json: bool) -> None:
    from lbemu.cli import console
    from lbemu.results.store import as_json
    from lbemu.studies.sweep import terminal

    if not json:
        console.show(terminal.render(results))
        return
    sys.stdout.buffer.write(as_json(results))
    for reason in dict.fromkeys(one.warnings[0] for one in results if one.partial):
        console.note(reason)


def _check_records(
    file_format: str, out: Path | None, engine: Engine, scheduler: str | None
) -> None:
    from lbemu.results.task_records import check_format

    if out is None:
        raise InputError("--records needs a folder to write to; add --out DIR")
    if engine is Engine.PREDICT:
        raise InputError("--records: theory has no tasks; drop it, or use --engine simulate")
    if scheduler is not None:
        raise InputError("--records: records do not come back from --scheduler; drop one of them")
    check_format(file_format)


def _runner(
    engine: Engine, cores: int | None, scheduler: str | None
) -> AbstractContextManager["Runner"]:
    from lbemu.studies.sweep import dask_executor, pool

    if engine is Engine.RUN and (scheduler is not None or (cores or 1) > 1):
        raise InputError(
            "--engine run: live points run here, one at a time; drop --scheduler and --cores"
        )
    if scheduler is None:
        at_once = 1 if engine is Engine.RUN else cores or pool.available_cores()
        return nullcontext(partial(pool.in_processes, cores=at_once))
    if cores:
        raise InputError("--cores: the workers of --scheduler have their own; keep one of the two")
    if not scheduler.strip():
        raise InputError("--scheduler is empty; give the address that `dask scheduler` prints")
    return dask_executor.connected(scheduler)
