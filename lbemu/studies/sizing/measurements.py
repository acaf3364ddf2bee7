"""Simulates one number of servers, as one long run or as replays of a trace or of events.

Both methods give three lengths in tasks: their shortest useful run, the shortest that can show that
a size meets a target, and their longest possible run.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from lbemu.engines.experiment import Experiment
from lbemu.engines.prediction import instability
from lbemu.engines.progress import Progress
from lbemu.engines.relaxation_time import relaxation_time
from lbemu.engines.replications import measure
from lbemu.results.result import Metrics
from lbemu.scenario import Scenario, limits
from lbemu.scenario.distributions import has_infinite_variance
from lbemu.studies.sizing.search import TargetStatus
from lbemu.studies.sizing.target import BLOCKING, RESPONSE, Figures, Target
from lbemu.theory.prediction import Estimate

WARMUP_SHARE = 0.2
MIN_REPLAYS, REPLAYS_TO_TRUST, MAX_TRACE_REPLAYS = 3, 8, 48
BLOCKED_TASKS_NEEDED = 100
"""To decide whether a size meets the target, a run needs about this many blocked tasks."""

_NONE_SEEN = 3.7
"""If more than this many blocked tasks are expected, the chance of seeing none is under 2.5%."""


@dataclass(frozen=True)
class SizeMeasurement:
    figures: Figures
    """Empty where queues grow without bound."""
    tasks: int = 0
    is_reliable: bool = True
    """False if the run was too short. It starts empty, so its figures can only be too good."""
    failed: int = 0

    def status(self, target: Target, widening: float = 1.0) -> TargetStatus:
        """Compares the confidence intervals, widened by this factor, with the target."""
        if not target.limits.keys() <= self.figures.keys():
            return "misses"
        interval = [
            (*self.interval(name, widening), limit) for name, limit in target.limits.items()
        ]
        if any(low > limit for low, _, limit in interval):
            return "misses"
        below = all(high <= limit for _, high, limit in interval)
        return "meets" if below and self.is_reliable else "unsure"

    def interval(self, name: str, widening: float) -> tuple[float, float]:
        one = self.figures[name]
        low, high = one.low or 0.0, math.inf if one.high is None else one.high
        return one.value - widening * (one.value - low), one.value + widening * (high - one.value)


class SteadyRuns:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.has_infinite_variance = any(
            has_infinite_variance(one.service) for one in scenario.demands
        )
        self._rate, self._least_warmup = scenario.rate, scenario.run.warmup or 0.0
        span = 1.25 * relaxation_time(scenario) / WARMUP_SHARE
        self.shortest_run = self.reliable_run = scenario.rate * max(span, 2 * self._least_warmup)
        self.longest_run = scenario.rate * limits.SECONDS

    def read(self, scenario: Scenario, tasks: float, progress: Progress) -> SizeMeasurement:
        span = tasks / scenario.rate
        warmup = max(self._least_warmup, WARMUP_SHARE * span)
        run = {"run.warmup": warmup, "run.duration": span - warmup, "run.replications": 1}
        experiment = Experiment(scenario).varied(run)
        if instability(experiment):
            return SizeMeasurement({})
        measured, problems = measure(experiment, "", progress)
        if problems.overflows:
            return SizeMeasurement({}, measured.counts.offered)
        metrics = measured.metrics
        sojourn = metrics.get("sojourn_mean", Estimate(0.0)).value
        is_steady = warmup >= relaxation_time(self._scenario, sojourn) and not measured.is_drifting
        return SizeMeasurement(metrics, measured.counts.offered, is_steady)

    def tasks_for_steady_state(self, sojourn: float) -> float:
        return self._rate * relaxation_time(self._scenario, sojourn) / WARMUP_SHARE


class Replays:
    """A trace or a run with events has no steady state, so intervals come from whole runs."""

    def __init__(self, experiment: Experiment, target: Target) -> None:
        self._blocking = target.limits.get(BLOCKING, 1.0)
        self._each = experiment.tasks_per_replication
        self.shortest_run, self.reliable_run = (
            MIN_REPLAYS * self._each,
            REPLAYS_TO_TRUST * self._each,
        )
        self.longest_run = (
            MAX_TRACE_REPLAYS * self._each if experiment.scenario.workload.trace else math.inf
        )

    def read(self, scenario: Scenario, tasks: float, progress: Progress) -> SizeMeasurement:
        count = max(MIN_REPLAYS, round(tasks / self._each))
        base, runs, offered, failed = Experiment(scenario), [], 0, 0
        for number in range(count):

            def report(stage: str, done: float, number: int = number) -> None:
                progress(stage, (number + done) / count)

            own = base.varied({"seed": base.seed(number) >> 1, "run.replications": 1})
            measured, problems = measure(own, "", report)
            if problems.overflows:
                return SizeMeasurement({}, measured.counts.offered)
            runs.append(measured.metrics)
            offered, failed = offered + measured.counts.offered, failed + measured.counts.failed
        figures = _mean_across_runs(runs)
        if not scenario.workload.trace and (seen := figures.get(BLOCKING)):
            high = max(seen.high or 0.0, seen.value + _NONE_SEEN / offered)
            figures[BLOCKING] = Estimate(seen.value, seen.low, high)
        # A few replays can all miss a rare burst of blocking, and so agree by chance.
        is_reliable = count >= REPLAYS_TO_TRUST or offered * self._blocking >= BLOCKED_TASKS_NEEDED
        return SizeMeasurement(figures, offered, is_reliable, failed)


def _mean_across_runs(runs: list[Metrics]) -> Metrics:
    figures = {}
    for name in (BLOCKING, RESPONSE, "probes_per_task"):
        if all(name in run for run in runs):
            values = np.array([run[name].value for run in runs])
            mean, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(runs))
            half_width = float(stdtrit(len(runs) - 1, 0.975)) * error
            figures[name] = Estimate(mean, max(0.0, mean - half_width), mean + half_width)
    return figures
