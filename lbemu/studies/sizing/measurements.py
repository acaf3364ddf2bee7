"""One size, simulated: as a long run in its steady state, or as replays of a fixed history."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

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
from lbemu.studies.sizing.target import BLOCKING, RESPONSE, Figures, Target
from lbemu.theory.prediction import Estimate

TargetStatus = Literal["meets", "misses", "unsure"]

WARMUP_SHARE = 0.2
MIN_REPLAYS, REPLAYS_TO_TRUST, MAX_TRACE_REPLAYS = 3, 8, 48
BLOCKS_TO_TELL = 100
"""The blocked tasks that a run at the target must expect, to tell on which side it lies."""

_NONE_SEEN = 3.7
"""The mean count above which seeing none has a chance under 2.5%."""


@dataclass(frozen=True)
class SizeMeasurement:
    figures: Figures
    """Empty where queues grow without bound."""
    tasks: int = 0
    is_settled: bool = True
    """If not, the figures may be too good, as a run starts empty; they are not too bad."""
    failed: int = 0

    def side(self, target: Target, widening: float = 1.0) -> TargetStatus:
        """Where the intervals lie, with their arms this many times as long."""
        if not target.limits.keys() <= self.figures.keys():
            return "misses"
        ends = [(*self.ends(name, widening), limit) for name, limit in target.limits.items()]
        if any(low > limit for low, _, limit in ends):
            return "misses"
        below = all(high <= limit for _, high, limit in ends)
        return "meets" if below and self.is_settled else "unsure"

    def ends(self, name: str, widening: float) -> tuple[float, float]:
        one = self.figures[name]
        low, high = one.low or 0.0, math.inf if one.high is None else one.high
        return one.value - widening * (one.value - low), one.value + widening * (high - one.value)


class MeasurementMethod(Protocol):
    shortest: float
    """The fewest tasks that can say anything of a size."""
    enough: float
    """The fewest that can show a size to meet a target."""
    longest: float

    def read(self, scenario: Scenario, tasks: float, progress: Progress) -> SizeMeasurement: ...


class SteadyRuns:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.has_infinite_variance = any(
            has_infinite_variance(one.service) for one in scenario.demands
        )
        self._rate, self._least_warmup = scenario.rate, scenario.run.warmup or 0.0
        span = 1.25 * relaxation_time(scenario) / WARMUP_SHARE
        self.shortest = self.enough = scenario.rate * max(span, 2 * self._least_warmup)
        self.longest = scenario.rate * limits.SECONDS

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
        filled = warmup >= relaxation_time(
            self._scenario, metrics.get("sojourn_mean", Estimate(0.0)).value
        )
        return SizeMeasurement(
            metrics, measured.counts.offered, filled and not measured.is_drifting
        )

    def tasks_to_settle(self, sojourn: float) -> float:
        return self._rate * relaxation_time(self._scenario, sojourn) / WARMUP_SHARE


class Replays:
    """A trace or a timetable of events has no steady state: stretches of one run differ by
    design, so the intervals come from how whole runs differ."""

    def __init__(self, experiment: Experiment, target: Target) -> None:
        self._blocking = target.limits.get(BLOCKING, 1.0)
        self._each = experiment.expected_tasks / experiment.scenario.run.replications
        self.shortest, self.enough = MIN_REPLAYS * self._each, REPLAYS_TO_TRUST * self._each
        self.longest = (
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
        figures = _across(runs)
        if not scenario.workload.trace and (seen := figures.get(BLOCKING)):
            high = max(seen.high or 0.0, seen.value + _NONE_SEEN / offered)
            figures[BLOCKING] = Estimate(seen.value, seen.low, high)
        # A few replays can all miss a rare burst of bad luck, and agree by chance.
        is_ample = count >= REPLAYS_TO_TRUST or offered * self._blocking >= BLOCKS_TO_TELL
        return SizeMeasurement(figures, offered, is_ample, failed)


def _across(runs: list[Metrics]) -> Metrics:
    figures = {}
    for name in (BLOCKING, RESPONSE, "probes_per_task"):
        if all(name in run for run in runs):
            values = np.array([run[name].value for run in runs])
            mean, error = float(values.mean()), float(values.std(ddof=1)) / math.sqrt(len(runs))
            arm = float(stdtrit(len(runs) - 1, 0.975)) * error
            figures[name] = Estimate(mean, max(0.0, mean - arm), mean + arm)
    return figures
