"""Lengthens a simulation until it has settled, or until it is as precise as was asked."""

import math
from dataclasses import dataclass, replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress
from lbemu.engines.relaxation_time import relaxation_time, relaxation_time_for
from lbemu.engines.replications import measure, replications_for_split
from lbemu.engines.result_builder import RunProblems
from lbemu.errors import InputError
from lbemu.results.intervals import reach
from lbemu.results.measurement import Measurement
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario import limits

FIRST_TASKS = (40_000, 300_000)
WANTED_REACH = {"response_mean": 0.05, "sojourn_mean": 0.05, "response_p99": 0.1}
WANTED_REACH_OF_ERRORS, NEGLIGIBLE_ERRORS = 0.15, 2e-4
MIN_TASKS_TO_REPLICATE = 400_000
_TOLERATED_WIDENING = 3
_MIN_GROWTH, _MAX_GROWTH, _MARGIN = 1.5, 10.0, 1.3
_RELAXATIONS_TO_MEASURE, _RELAXATIONS_TO_REPLICATE = 2, 10


@dataclass(frozen=True)
class MeasuredRun:
    """A run, and a warning if it had to stop before it was long enough."""

    experiment: Experiment
    measured: Measurement
    problems: RunProblems
    shortfall: ResultWarning | None = None


def run_until_settled(experiment: Experiment, max_tasks: int, progress: Progress) -> MeasuredRun:
    """The default for a scenario with no duration. All its rounds together have `max_tasks`."""
    scenario = experiment.scenario
    task_rate = experiment.profile.rate * experiment.replications
    tasks = min(max(experiment.expected_tasks, FIRST_TASKS[0]), FIRST_TASKS[1])
    least = _RELAXATIONS_TO_MEASURE * relaxation_time(scenario)
    # Choosing the warm-up can take as long again.
    duration = min(max(tasks / task_rate, least), max_tasks / task_rate / 2, limits.SECONDS)
    experiment = experiment.varied({"run.duration": duration, "run.default_duration": None})
    left = float(max_tasks)
    while True:
        run = _run(experiment, progress)
        measured = run.measured
        if run.problems.overflows or not measured.counts.offered:
            return run
        rate = measured.counts.offered / measured.duration
        left -= rate * (measured.warmup + measured.duration)
        relaxation = relaxation_time_for(scenario, measured.metrics)
        wanted = max(_growth_for_intervals(measured), _growth_to_settle(measured, relaxation))
        if wanted <= 1:
            return run
        growth = min(max(_MARGIN * wanted, _MIN_GROWTH), _MAX_GROWTH)
        warmup = scenario.run.warmup
        if warmup is None:
            warmup = max(1.5 * relaxation, 2 * measured.warmup if measured.is_drifting else 0.0)
            warmup = min(warmup, growth * measured.duration, left / rate / 3)
        room = min(left / rate - warmup, limits.SECONDS) / measured.duration
        if room < _MIN_GROWTH:
            if _growth_for_intervals(measured) <= _TOLERATED_WIDENING**2:
                return run
            note = Code.PRECISION_NOT_REACHED(limit=max_tasks, reached="the intervals are wide")
            return replace(run, shortfall=note)
        if growth == _MAX_GROWTH and growth > room / 4:
            # The need is still uncertain. A round must leave room for a longer one, or be the last.
            growth = room / 4 if room >= 10 else room
        growth = min(growth, room)
        count = experiment.replications
        if scenario.run.replications == 1:
            longest = growth * count * measured.duration / (_RELAXATIONS_TO_REPLICATE * relaxation)
            count = max(count, _replications(growth * measured.counts.offered, longest))
        duration = measured.duration * growth * experiment.replications / count
        changes = {"run.warmup": warmup, "run.duration": duration, "run.replications": count}
        experiment = experiment.varied(changes)


def run_until_precise(
    experiment: Experiment, precision: float, max_tasks: int, progress: Progress
) -> MeasuredRun:
    scenario = experiment.scenario
    if not 0 < precision < 1:
        raise InputError("--precision must lie between 0 and 100%, as in --precision 2%")
    if scenario.workload.trace or scenario.changes_over_time:
        raise InputError(
            f"{scenario.name}: --precision lengthens the run, which a trace, a curve or events "
            "do not allow; drop it"
        )
    while True:
        run = _run(experiment, progress)
        measured, metrics = run.measured, run.measured.metrics
        reached = max(reach(metrics.get(name)) for name in ("blocking", "response_mean"))
        if run.problems.overflows or (reached <= precision and not measured.is_drifting):
            return run
        room = max_tasks / experiment.expected_tasks
        if room < _MIN_GROWTH:
            is_finite = reached < math.inf
            widths = f"the intervals reach {reached:.1%}" if is_finite else "there is no interval"
            note = Code.PRECISION_NOT_REACHED(limit=max_tasks, reached=widths)
            return replace(run, shortfall=note)
        growth = min(max(_MARGIN * (reached / precision) ** 2, _MIN_GROWTH), _MAX_GROWTH, room)
        count, span = experiment.replications, growth * experiment.replications * measured.duration
        changes: dict[str, float] = {}
        if scenario.run.replications == 1 and not measured.is_drifting:
            relaxation = relaxation_time_for(scenario, measured.metrics)
            longest = span / (_RELAXATIONS_TO_REPLICATE * relaxation)
            count = max(count, _replications(growth * experiment.expected_tasks, longest))
            if count > 1 and scenario.run.warmup is None:
                changes["run.warmup"] = max(1.5 * relaxation, span / count / 20)
        experiment = experiment.varied(
            changes | {"run.duration": span / count, "run.replications": count}
        )
        experiment.check_size()


def _run(experiment: Experiment, progress: Progress) -> MeasuredRun:
    stage = f"simulating {experiment.expected_tasks:,.0f} tasks"
    return MeasuredRun(experiment, *measure(experiment, stage, progress))


def _replications(tasks: float, at_most: float) -> int:
    return replications_for_split(min(tasks / MIN_TASKS_TO_REPLICATE, at_most))


def _growth_for_intervals(measured: Measurement) -> float:
    metrics = measured.metrics
    ratios = [reach(metrics[name]) / aim for name, aim in WANTED_REACH.items() if name in metrics]
    if (errors := metrics.get("error_rate")) and errors.value:
        ratios.append(reach(errors) / max(WANTED_REACH_OF_ERRORS, NEGLIGIBLE_ERRORS / errors.value))
    return max(ratios, default=0.0) ** 2


def _growth_to_settle(measured: Measurement, relaxation: float) -> float:
    """Enough that the empty start is forgotten early in the measured time, or before it."""
    unsettled = max(0.0, relaxation - measured.warmup)
    needed = max(_RELAXATIONS_TO_MEASURE * relaxation, 20 * unsettled) / measured.duration
    if unsettled:  # The next round has a longer warm-up, which costs less than a longer duration.
        needed = min(needed, max(2.0, _RELAXATIONS_TO_MEASURE * relaxation / measured.duration))
    return max(needed, 3.0 if measured.is_drifting else 0.0)
