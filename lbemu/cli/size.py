"""`lbemu size`: finds the fewest servers that meet a target."""

import sys
from collections.abc import Callable
from typing import Annotated

from typer import Exit, Option

from lbemu.cli import options as o


def size(
    source: o.OneScenario,
    blocking: Annotated[
        str | None, Option(metavar="SHARE", help="The highest blocking, such as 1e-4 or 0.5%.")
    ] = None,
    response: Annotated[
        str | None, Option(metavar="TIME", help="The longest mean response time, such as 250ms.")
    ] = None,
    settings: o.Settings = None,
    json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
    seed: o.Seed = None,
    check: Annotated[
        bool, Option("--check", help="Exit with status 3 unless the answer is exact or confirmed.")
    ] = False,
    max_tasks: Annotated[
        int,
        Option(metavar="N", min=1, max=2_000_000_000, help="Simulate at most about N tasks."),
    ] = 10_000_000,
) -> None:
    """Find the fewest servers that meet a target at the scenario's arrival rate."""
    from lbemu.scenario.units import parse_number, parse_time

    limits = (
        _parsed("--blocking", blocking, parse_number),
        _parsed("--response", response, parse_time),
    )
    (scenario,) = o.load_scenarios([source], settings, seed)

    from lbemu.cli import console
    from lbemu.cli.exit_status import ExitStatus
    from lbemu.results.store import Store, as_json
    from lbemu.studies.sizing import terminal
    from lbemu.studies.sizing.answer_builder import SizingProblem

    with console.progress_of(scenario.name) as progress:
        problem = SizingProblem(scenario, *limits)
        store = Store(out, force) if out else None
        sizing = problem.answer(max_tasks, progress)
    try:
        if store:
            sizing.save(store)
            console.note(f"Stored the answer and the scenario at that size in {store.folder}")
    finally:
        if json:
            sys.stdout.buffer.write(as_json(sizing))
        else:
            console.show(terminal.render(sizing))
    raise Exit(ExitStatus.CHECK_FAILED if check and not sizing.is_sure else ExitStatus.DONE)


def _parsed(flag: str, text: str | None, parse: Callable[[str], float]) -> float | None:
    from lbemu.errors import InputError

    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
