"""Simulations within a budget. A size gets a longer run only while its side is in doubt."""

import math

from lbemu.engines.progress import Progress
from lbemu.studies.sizing.measurements import (
    BLOCKS_TO_TELL,
    MeasurementMethod,
    Replays,
    SizeMeasurement,
    SteadyRuns,
)
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.target import BLOCKING, Target

DEFAULT_TASKS = 10_000_000
MAX_SERVERS = 100_000

EARLY_WIDENING = 1.5
"""A run may be looked at several times, so it stops early only on intervals of about 99.7%."""

LONGEST_RUNS_IN_BUDGET = 7
_SHORTEST_RUNS_IN_BUDGET = 16
_GROWTH = 4
_MIN_TASKS, _MIN_BLOCKS = 20_000, 5
_PROBES_AS_A_TASK = 10


class BudgetedSimulator:
    def __init__(
        self, resizable: ResizableScenario, target: Target, budget: int, progress: Progress
    ) -> None:
        self._resizable, self.budget, self._progress = resizable, budget, progress
        scenario = resizable.original.scenario
        self._is_trace = scenario.workload.trace is not None
        fixed = self._is_trace or scenario.events
        self.method: MeasurementMethod = (
            Replays(resizable.original, target) if fixed else SteadyRuns(scenario)
        )
        self._longest = min(budget / LONGEST_RUNS_IN_BUDGET, self.method.longest)
        self._spent, self._weight = 0.0, 1.0
        self.measurements: dict[int, SizeMeasurement] = {}
        self.thorough: set[int] = set()
        """The sizes that have had the longest run."""

    @property
    def rarest_blocking(self) -> float:
        return BLOCKS_TO_TELL / self._longest

    def budget_needed(self, target: Target | None = None) -> float:
        """With no target, for a search of any kind."""
        longest = self.method.enough
        if target and BLOCKING in target.limits and not self._is_trace:
            longest = max(longest, BLOCKS_TO_TELL / target.limits[BLOCKING])
        shortest = self.method.shortest
        return max(longest * LONGEST_RUNS_IN_BUDGET, shortest * _SHORTEST_RUNS_IN_BUDGET)

    def can_go_on(self, target: Target) -> bool:
        """Two short runs are kept back, for the answer and the size below it."""
        return self._can_afford(3 * self._lengths(target)[0], self.budget)

    def judge(self, servers: int, target: Target, briefly: bool = False) -> SizeMeasurement:
        lengths = self._lengths(target)
        measurement = self._read(servers, lengths[0])
        done = lengths[0]
        for tasks in lengths[1 : -1 if briefly else None]:
            # The last of the budget goes on short runs, which can still find the edges.
            spare = max(0.1 * self.budget, 3 * lengths[0])
            clear = measurement.side(target, EARLY_WIDENING) != "unsure"
            if clear or not self._can_afford(tasks, self.budget - spare):
                break
            measurement, done = self._read(servers, tasks), tasks
        if done == lengths[-1]:
            self.thorough.add(servers)
        return measurement

    def _lengths(self, target: Target) -> list[float]:
        least = self.method.shortest
        if not self._is_trace:
            least = max(least, _MIN_TASKS, _MIN_BLOCKS / target.limits.get(BLOCKING, 1.0))
        least = min(least, max(self.method.shortest, self._longest / _GROWTH))
        steps = max(0, math.floor(math.log(self._longest / least, _GROWTH) + 0.5))
        return [max(least, self._longest / _GROWTH**step) for step in range(steps, -1, -1)]

    def _can_afford(self, tasks: float, budget: float) -> bool:
        return self._spent + tasks * self._weight <= budget

    def _read(self, servers: int, tasks: float) -> SizeMeasurement:
        stage = f"simulating {servers:,} servers, {tasks:,.0f} tasks"
        measurement = self.method.read(
            self._resizable.at(servers), tasks, lambda _, done: self._progress(stage, done)
        )
        if probes := measurement.figures.get("probes_per_task"):
            self._weight = max(1.0, probes.value / _PROBES_AS_A_TASK)
        self._spent += tasks * self._weight + servers if measurement.tasks else 0.0
        self.measurements[servers] = measurement
        return measurement
