"""`simulate`: replications in virtual time, lengthened until they are precise enough."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from lbemu.engines import ladder as rungs
from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import TheoryResult, theory_for
from lbemu.engines.progress import Progress, silent
from lbemu.engines.result_builder import RunProblems, build_result
from lbemu.engines.virtual_time import Replication
from lbemu.errors import InputError
from lbemu.results.measurement import Measurement
from lbemu.results.result import Result
from lbemu.results.warnings import Code, ResultWarning
from lbemu.results.window_aggregates import RecordSink
from lbemu.scenario import Scenario
from lbemu.scenario.limits import PRECISION_TASKS

_LEAST_GROWTH, _MAX_GROWTH, _MARGIN = 1.5, 10.0, 1.3


def simulate(
    scenario: Scenario,
    *,
    precision: float | None = None,
    max_tasks: int = PRECISION_TASKS,
    ladder: bool = True,
) -> Result:
    """Run the scenario in virtual time. The same scenario always gives the same result.

    With `precision`, the run is lengthened until the intervals of blocking and mean response
    reach no further than that share of their values, or until it has `max_tasks` tasks.
    """
    return simulate_with(scenario, precision, max_tasks, ladder)


def simulate_with(
    scenario: Scenario,
    precision: float | None = None,
    max_tasks: int = PRECISION_TASKS,
    ladder: bool = True,
    progress: Progress = silent,
    sink: RecordSink | None = None,
) -> Result:
    experiment = Experiment(scenario)
    experiment.check_size()
    expected = theory_for(experiment)
    shortfall: list[ResultWarning] = []
    if precision is None or expected.instability:
        measured, problems = measure(experiment, "simulating", progress, sink=sink)
    else:
        experiment, measured, problems, shortfall = _refine(
            experiment, precision, max_tasks, progress
        )
        if sink:
            measure(experiment, "recording tasks", progress, sink=sink)
    result = build_result("simulate", experiment, expected, measured, problems)
    result = result.with_warnings(shortfall)
    if not ladder or result.verdict == "unstable":
        return result
    return rungs.kept_through_failure(
        result, lambda: _with_ladder(experiment, expected, result, progress)
    )


def _with_ladder(
    experiment: Experiment, expected: TheoryResult, result: Result, progress: Progress
) -> Result:
    scenario, free = experiment.scenario, result.metrics
    if not scenario.network.is_free:
        without = rungs.with_free_messages(experiment)
        stage = "simulating with free messages"
        free = measure(without, stage, progress, warmup=result.warmup)[0].metrics
    steps = [
        *rungs.theory_rung(experiment, expected),
        rungs.size_rung(experiment, free),
        rungs.messages_rung(experiment, result.metrics, scenario.network.latency.mean),
    ]
    return replace(result, ladder=steps)


def measure(
    experiment: Experiment,
    stage: str,
    progress: Progress,
    *,
    warmup: float | None = None,
    more_latency: float = 0.0,
    sink: RecordSink | None = None,
) -> tuple[Measurement, RunProblems]:
    """All replications. They share the warm-up, which the first chooses if none is given."""
    experiment = experiment.modelled()
    count = experiment.scenario.run.replications
    measured, problems = Measurement(experiment.scenario, experiment.profile), RunProblems()
    warmup = experiment.warmup if warmup is None else warmup
    if sink and warmup is None:
        warmup = choose_warmup(experiment, progress)

    def reporter(number: int) -> Callable[[float], None]:
        return lambda done: progress(stage, (number + done) / count)

    for number in range(count):
        replication = Replication(experiment, number, warmup, more_latency, sink, reporter(number))
        measured.add(replication.run())
        warmup = measured.warmup
        if replication.overflowed:
            problems.overflows.append(Code.TOO_MANY_IN_FLIGHT(limit=experiment.most_in_flight))
            break
    return measured, problems


def choose_warmup(experiment: Experiment, progress: Progress = silent) -> float:
    """The scenario's warm-up, or else the one that `simulate` would choose."""
    if experiment.warmup is not None:
        return experiment.warmup
    pilot = Replication(
        experiment.modelled(), 0, None, progress=lambda done: progress("choosing a warm-up", done)
    )
    return pilot.choose_warmup()


def _refine(
    experiment: Experiment, precision: float, max_tasks: int, progress: Progress
) -> tuple[Experiment, Measurement, RunProblems, list[ResultWarning]]:
    scenario = experiment.scenario
    if not 0 < precision < 1:
        raise InputError("--precision must lie between 0 and 100%, as in --precision 2%")
    if scenario.workload.trace or scenario.events:
        raise InputError(
            f"{scenario.name}: --precision lengthens the run, which a trace or events do not "
            "allow; drop it"
        )
    while True:
        stage = f"simulating {experiment.expected_tasks:,.0f} tasks"
        measured, problems = measure(experiment, stage, progress)
        reached = _precision_of(measured)
        if problems.overflows or (reached <= precision and not measured.is_drifting):
            return experiment, measured, problems, []
        room = max_tasks / experiment.expected_tasks
        if room < _LEAST_GROWTH:
            widths = (
                f"the intervals reach {reached:.1%}"
                if reached < math.inf
                else "there is no interval"
            )
            note = Code.PRECISION_NOT_REACHED(limit=max_tasks, reached=widths)
            return experiment, measured, problems, [note]
        wanted = _MARGIN * (reached / precision) ** 2
        growth = min(max(wanted, _LEAST_GROWTH), _MAX_GROWTH, room)
        experiment = experiment.varied({"run.duration": experiment.duration * growth})
        experiment.check_size()


def _precision_of(measured: Measurement) -> float:
    """Blocking that was never seen has a bound and no relative width, so it is left out."""
    metrics, widths = measured.metrics, []
    for figure in (metrics.get("blocking"), metrics.get("response_mean")):
        if figure is None or figure.low is None or figure.high is None:
            return math.inf
        if figure.value:
            widths.append(max(figure.high - figure.value, figure.value - figure.low) / figure.value)
    return max(widths, default=0.0)
