"""`simulate`: a scenario in virtual time, beside its prediction."""

from lbemu.engines.experiment import Experiment
from lbemu.engines.ladder import with_ladder
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import Progress, silent
from lbemu.engines.replications import measure
from lbemu.engines.result_builder import build_result
from lbemu.engines.run_length import MeasuredRun, run_until_precise, run_until_settled
from lbemu.results.result import Result
from lbemu.results.window_aggregates import RecordSink
from lbemu.scenario import Scenario, limits


def simulate(
    scenario: Scenario,
    *,
    precision: float | None = None,
    max_tasks: int | None = None,
    ladder: bool = True,
    progress: Progress = silent,
    sink: RecordSink | None = None,
) -> Result:
    """Run the scenario in virtual time. The same scenario always gives the same result.

    If it has no duration, the run is lengthened until it has settled and its intervals are usable.
    With `precision`, it is lengthened until the intervals of blocking and mean response reach no
    further than that share of their values. `max_tasks` replaces the limit on either.
    """
    experiment = Experiment(scenario)
    experiment.check_size()
    expected, run = theory_for(experiment), None
    if precision is not None and not expected.instability:
        most = max_tasks or limits.PRECISION_TASKS
        run = run_until_precise(experiment, precision, most, progress)
    elif experiment.chooses_duration and not expected.instability:
        run = run_until_settled(experiment, max_tasks or limits.SETTLING_TASKS, progress)
    if run is None:
        run = MeasuredRun(experiment, *measure(experiment, "simulating", progress, sink=sink))
    elif sink:
        measure(run.experiment, "recording tasks", progress, sink=sink)
    result = build_result("simulate", run.experiment, expected, run.measured, run.problems)
    result = result.with_warnings([run.shortfall] if run.shortfall else [])
    return with_ladder(result, run.experiment, expected, progress) if ladder else result
