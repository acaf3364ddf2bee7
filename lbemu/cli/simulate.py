from typing import Annotated

from typer import Option

from lbemu.cli import options as o
from lbemu.errors import InputError


def simulate(
    sources: o.Scenarios,
    settings: o.Settings = None,
    json: o.Json = False,
    out: o.Out = None,
    force: o.Force = False,
    records: o.Records = None,
    seed: o.Seed = None,
    check: o.Check = False,
    replications: o.Replications = None,
    precision: Annotated[
        str | None, Option(metavar="SHARE", help="Run until intervals are this tight, such as 2%.")
    ] = None,
    max_tasks: o.MaxTasks = None,
    no_ladder: o.NoLadder = False,
) -> None:
    """Simulate in virtual time, quickly and repeatably."""
    scenarios = o.load_scenarios(sources, settings, seed, replications)
    share = None if precision is None else _share(precision)

    from lbemu.cli.output import Output
    from lbemu.engines.experiment import Experiment
    from lbemu.engines.simulation import simulate as simulate_scenario

    Output(json=json, out=out, force=force, check=check, record_format=records).run(
        scenarios,
        lambda scenario, progress, sink: simulate_scenario(
            scenario,
            precision=share,
            max_tasks=max_tasks,
            ladder=not no_ladder,
            progress=progress,
            sink=sink,
        ),
        validate=Experiment.check_size,
    )


def _share(text: str) -> float:
    from lbemu.scenario.units import parse_number

    try:
        return parse_number(text)
    except ValueError:
        raise InputError(f"--precision {text}: write a share, as in --precision 2%") from None
