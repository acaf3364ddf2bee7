"""`simulate`: replications in virtual time, lengthened until they are precise enough."""

import math

from lbemu.engines.experiment import Experiment
from lbemu.engines.ladder import with_ladder
from lbemu.engines.prediction import theory_for
from lbemu.engines.progress import Progress, silent
from lbemu.engines.replications import measure
from lbemu.engines.result_builder import RunProblems, build_result
from lbemu.errors import InputError
from lbemu.results.measurement import Measurement
from lbemu.results.result import Result
from lbemu.results.warnings import Code, ResultWarning
from lbemu.results.window_aggregates import RecordSink
from lbemu.scenario import Scenario
from lbemu.scenario.limits import PRECISION_TASKS

MIN_TASKS_TO_REPLICATE, MAX_REPLICATIONS = 250_000, 8
_MIN_GROWTH, _MAX_GROWTH, _MARGIN = 1.5, 10.0, 1.3


def simulate(
    scenario: Scenario,
    *,
    precision: float | None = None,
    max_tasks: int = PRECISION_TASKS,
    ladder: bool = True,
    progress: Progress = silent,
    sink: RecordSink | None = None,
) -> Result:
    """Run the scenario in virtual time. The same scenario always gives the same result.

    With `precision`, the run is lengthened until the intervals of blocking and mean response
    reach no further than that share of their values, or until it has `max_tasks` tasks.
    """
    experiment = Experiment(scenario)
    experiment.check_size()
    expected = theory_for(experiment)
    shortfall: list[ResultWarning] = []
    if precision is None or expected.instability:
        measured, problems = measure(experiment, "simulating", progress, sink=sink)
    else:
        experiment, measured, problems, shortfall = _lengthen_until_precise(
            experiment, precision, max_tasks, progress
        )
        if sink:
            measure(experiment, "recording tasks", progress, sink=sink)
    result = build_result("simulate", experiment, expected, measured, problems)
    result = result.with_warnings(shortfall)
    return with_ladder(result, experiment, expected, progress) if ladder else result


def _lengthen_until_precise(
    experiment: Experiment, precision: float, max_tasks: int, progress: Progress
) -> tuple[Experiment, Measurement, RunProblems, list[ResultWarning]]:
    scenario = experiment.scenario
    if not 0 < precision < 1:
        raise InputError("--precision must lie between 0 and 100%, as in --precision 2%")
    if scenario.workload.trace or scenario.changes_over_time:
        raise InputError(
            f"{scenario.name}: --precision lengthens the run, which a trace, a curve or events "
            "do not allow; drop it"
        )
    while True:
        stage = f"simulating {experiment.expected_tasks:,.0f} tasks"
        measured, problems = measure(experiment, stage, progress)
        reached = _precision_of(measured)
        if problems.overflows or (reached <= precision and not measured.is_drifting):
            return experiment, measured, problems, []
        room = max_tasks / experiment.expected_tasks
        if room < _MIN_GROWTH:
            widths = (
                f"the intervals reach {reached:.1%}"
                if reached < math.inf
                else "there is no interval"
            )
            note = Code.PRECISION_NOT_REACHED(limit=max_tasks, reached=widths)
            return experiment, measured, problems, [note]
        wanted = _MARGIN * (reached / precision) ** 2
        growth = min(max(wanted, _MIN_GROWTH), _MAX_GROWTH, room)
        experiment = lengthened(experiment, growth, measured, scenario.run.replications is None)
        experiment.check_size()


def lengthened(
    experiment: Experiment, growth: float, measured: Measurement, may_replicate: bool
) -> Experiment:
    """The experiment with `growth` times the tasks.

    A long run that has reached its steady state grows by replications first, which all cores can
    share. Their number never depends on the cores, so neither does the result.
    """
    changes: dict[str, float] = {}
    count = experiment.replications
    is_long = experiment.tasks_per_replication >= MIN_TASKS_TO_REPLICATE
    if may_replicate and is_long and not measured.is_drifting:
        more = min(MAX_REPLICATIONS, 2 * int(count * growth / 2))
        if more > count:
            changes["run.replications"], growth = more, growth * count / more
        if more > count and experiment.warmup is None:
            # What is left of the start-up counts once for each replication, so more is left out.
            changes["run.warmup"] = max(2 * measured.warmup, experiment.duration * growth / 10)
    return experiment.varied(changes | {"run.duration": experiment.duration * growth})


def _precision_of(measured: Measurement) -> float:
    """The widest relative interval. A blocking of zero has no relative width, and is ignored."""
    metrics, widths = measured.metrics, []
    for figure in (metrics.get("blocking"), metrics.get("response_mean")):
        if figure is None or figure.low is None or figure.high is None:
            return math.inf
        if figure.value:
            widths.append(max(figure.high - figure.value, figure.value - figure.low) / figure.value)
    return max(widths, default=0.0)
