"""Simulates one number of servers, as one long run or as replays of a trace or of events.

Both methods give three lengths in tasks: their shortest useful run, the shortest that can show that
a size meets a target, and their longest possible run.
"""

import math
from dataclasses import dataclass, replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import instability
from lbemu.engines.progress import Progress
from lbemu.engines.relaxation_time import RELAXATION_TIMES, relaxation_time
from lbemu.engines.replications import MIN_TASKS_IN_PARALLEL, measure, replications_for_split
from lbemu.scenario import Scenario, limits
from lbemu.studies.sizing.search import TargetStatus
from lbemu.studies.sizing.target import P99, Figures, Target
from lbemu.studies.sizing.task_tally import TaskTally
from lbemu.theory.prediction import Estimate

WARMUP_SHARE = 0.2
MIN_REPLAYS, REPLAYS_TO_TRUST, MAX_TRACE_REPLAYS = 3, 8, 48
BLOCKED_TASKS_NEEDED = 100
"""To decide whether a size meets the target, a run needs about this many blocked, failed or late
tasks."""


@dataclass(frozen=True)
class SizeMeasurement:
    figures: Figures
    """Empty where queues grow without bound."""
    tasks: int = 0
    is_reliable: bool = True
    """False if the run was too short. It starts empty, so its figures can only be too good."""
    failed: int = 0
    """Failed or timed out. Like `tasks` and `figures`, it is of the target's class."""
    rate: float | None = None
    """Of all tasks offered."""
    cost: float = 0.0
    """The tasks of all classes that were simulated, warm-up included."""
    overflowed: bool = False

    def status(self, target: Target, widening: float = 1.0) -> TargetStatus:
        """Compares the confidence intervals, widened by this factor, with the target."""
        limits = target.limits_on(self.figures)
        if not limits.keys() <= self.figures.keys():
            # A run may have no task of a rare class, which says nothing about the size.
            return "misses" if self.tasks or self.overflowed else "unsure"
        interval = [(*self.interval(name, widening), limit) for name, limit in limits.items()]
        if any(low > limit for low, _, limit in interval):
            return "misses"
        below = all(high <= limit for _, high, limit in interval)
        return "meets" if below and self.is_reliable else "unsure"

    def interval(self, name: str, widening: float) -> tuple[float, float]:
        one = self.figures[name]
        low, high = one.low or 0.0, math.inf if one.high is None else one.high
        return one.value - widening * (one.value - low), one.value + widening * (high - one.value)


def measure_size(experiment: Experiment, target: Target, progress: Progress) -> SizeMeasurement:
    tally = TaskTally(experiment, target)
    measured, problems = measure(experiment, "", progress, sink=tally)
    offered, tasks = measured.counts.offered, tally.total("offered")
    if problems.overflows:
        cost = max(offered, experiment.in_flight_limit)
        return SizeMeasurement({}, tasks, cost=cost, overflowed=True)
    is_trace = experiment.scenario.workload.trace is not None
    figures = {name: one for name, one in measured.metrics.items() if name != P99}
    # A result treats a trace as a sample of traffic, and has no intervals for a single replay.
    needs_tally = is_trace or (experiment.uses_replays and experiment.replications == 1)
    if needs_tally or target.job_class is not None:
        own = tally.means() if needs_tally else measured.classes[str(target.job_class)]
        costs = ("probes_per_task", "sojourn_mean")
        figures = own | {name: figures[name] for name in costs if name in figures}
    return SizeMeasurement(
        figures | tally.p99_figures(),
        tasks,
        is_reliable=is_trace or experiment.uses_replays or not measured.is_drifting,
        failed=tally.total("errors") - tally.total("blocked"),
        rate=offered / measured.duration / measured.replications,
        cost=offered * (1 + measured.warmup / measured.duration),
    )


class SteadyRuns:
    def __init__(self, scenario: Scenario, target: Target) -> None:
        self._scenario, self._target = scenario, target
        self.has_infinite_variance = scenario.has_infinite_variance
        think = scenario.workload.think.mean if scenario.workload.think else 0.0
        self._rate = scenario.rate
        self._least_warmup = max(scenario.run.warmup or 0.0, RELAXATION_TIMES * think)
        span = 1.25 * relaxation_time(scenario) / WARMUP_SHARE
        self.shortest_run = self.reliable_run = scenario.rate * max(span, 2 * self._least_warmup)
        self.longest_run = scenario.rate * limits.SECONDS

    def read(self, scenario: Scenario, tasks: float, progress: Progress) -> SizeMeasurement:
        # The rate of a closed loop depends on the size.
        count = self._replications(tasks)
        span = max(tasks / count / scenario.rate, 2 * self._least_warmup)
        warmup = max(self._least_warmup, WARMUP_SHARE * span)
        run = {"run.warmup": warmup, "run.duration": span - warmup, "run.replications": count}
        experiment = Experiment(scenario).varied(run)
        if instability(experiment):
            return SizeMeasurement({}, overflowed=True)
        found = measure_size(experiment, self._target, progress)
        sojourn = found.figures.get("sojourn_mean", Estimate(0.0)).value
        is_warm = warmup >= relaxation_time(self._scenario, sojourn)
        return replace(found, is_reliable=found.overflowed or (found.is_reliable and is_warm))

    def _replications(self, tasks: float) -> int:
        """A run much longer than it needs to be is split, so that all cores can share it."""
        least = max(MIN_TASKS_IN_PARALLEL / 2, 4 * self.shortest_run)
        return 1 if self.has_infinite_variance else replications_for_split(tasks / least)

    def tasks_for_steady_state(self, sojourn: float) -> float:
        return self._rate * relaxation_time(self._scenario, sojourn) / WARMUP_SHARE


class Replays:
    """A trace, a curve or a run with events has no steady state, so whole runs are repeated."""

    def __init__(self, experiment: Experiment, target: Target, class_share: float) -> None:
        self._target = target
        requests, each = experiment.scenario.requests, experiment.tasks_per_replication
        # A few replays can all miss a rare burst of errors, and so agree by chance. With later
        # attempts a burst can be a storm of any size, so no count of tasks makes up for that.
        self._tasks_to_trust = (
            math.inf if requests.has_later_attempts else BLOCKED_TASKS_NEEDED / target.rarest_share
        )
        self.shortest_run = MIN_REPLAYS * each
        self.reliable_run = min(
            REPLAYS_TO_TRUST * each, max(self.shortest_run, self._tasks_to_trust / class_share)
        )
        self._most = (
            MAX_TRACE_REPLAYS if experiment.scenario.workload.trace else limits.REPLICATIONS
        )
        self._each, self.longest_run = each, self._most * each

    def read(self, scenario: Scenario, tasks: float, progress: Progress) -> SizeMeasurement:
        """`tasks` is for the first size tried. A longer rollout gets as many replays."""
        count = min(max(MIN_REPLAYS, round(tasks / self._each)), self._most)
        experiment = Experiment(scenario).varied({"run.replications": count})
        found = measure_size(experiment, self._target, progress)
        is_enough = count >= REPLAYS_TO_TRUST or found.tasks >= self._tasks_to_trust
        return replace(found, is_reliable=found.overflowed or is_enough)
