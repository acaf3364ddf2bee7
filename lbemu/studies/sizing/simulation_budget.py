"""Spends a budget of simulated tasks. A size gets longer runs only while it is undecided."""

import math

from lbemu.engines.progress import Progress
from lbemu.studies.sizing.measurements import (
    BLOCKED_TASKS_NEEDED,
    Replays,
    SizeMeasurement,
    SteadyRuns,
)
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import Bracket, Statuses, search
from lbemu.studies.sizing.target import BLOCKING, Target

DEFAULT_TASKS = 10_000_000
MAX_SERVERS = 100_000

EARLY_WIDENING = 1.5
"""A size is tested several times, so stopping early needs intervals of about 99.7%."""

LONGEST_RUNS_IN_BUDGET = 7
_SHORTEST_RUNS_IN_BUDGET = 16
_GROWTH = 4
_MIN_TASKS, _MIN_BLOCKED_TASKS = 20_000, 5
_PROBES_COSTING_ONE_TASK = 10


class BudgetedSimulator:
    def __init__(
        self, resizable: ResizableScenario, target: Target, budget: int, progress: Progress
    ) -> None:
        self._resizable, self.budget, self._progress = resizable, budget, progress
        scenario = resizable.original.scenario
        self._is_trace = scenario.workload.trace is not None
        fixed = self._is_trace or scenario.events
        self.method = Replays(resizable.original, target) if fixed else SteadyRuns(scenario)
        self._longest = min(budget / LONGEST_RUNS_IN_BUDGET, self.method.longest_run)
        self._spent, self._cost_per_task = 0.0, 1.0
        self.measurements: dict[int, SizeMeasurement] = {}
        self.fully_simulated: set[int] = set()
        """The sizes that have had the longest run."""

    @property
    def rarest_blocking(self) -> float:
        return BLOCKED_TASKS_NEEDED / self._longest

    def budget_needed(self, target: Target | None = None) -> float:
        """Without a target, returns the smallest budget that allows any search."""
        longest = self.method.reliable_run
        if target and BLOCKING in target.limits and not self._is_trace:
            longest = max(longest, BLOCKED_TASKS_NEEDED / target.limits[BLOCKING])
        shortest = self.method.shortest_run
        return max(longest * LONGEST_RUNS_IN_BUDGET, shortest * _SHORTEST_RUNS_IN_BUDGET)

    def can_continue(self, target: Target) -> bool:
        """Two short runs are reserved, for the answer and for the size below it."""
        return self._can_afford(3 * self._lengths(target)[0], self.budget)

    def statuses(self, target: Target) -> Statuses:
        return {servers: one.status(target) for servers, one in self.measurements.items()}

    def search(self, target: Target, start: int, step: int) -> Bracket:
        fewest, most = self._resizable.fewest, self._resizable.most
        return search(
            lambda servers: self.simulate(servers, target),
            start,
            (fewest, min(most, max(MAX_SERVERS, fewest))),
            larger=lambda size, steps: min(size + step * 3**steps, 4 * size),
            smaller=lambda size, steps: max(size - step * 3**steps, size // 2),
            can_continue=lambda: self.can_continue(target),
        )

    def simulate(self, servers: int, target: Target, briefly: bool = False) -> Statuses:
        lengths = self._lengths(target)
        measurement = self._read(servers, lengths[0])
        done = lengths[0]
        for tasks in lengths[1 : -1 if briefly else None]:
            # The end of the budget is kept for short runs, which can still bracket the answer.
            spare = max(0.1 * self.budget, 3 * lengths[0])
            clear = measurement.status(target, EARLY_WIDENING) != "unsure"
            if clear or not self._can_afford(tasks, self.budget - spare):
                break
            measurement, done = self._read(servers, tasks), tasks
        if done == lengths[-1]:
            self.fully_simulated.add(servers)
        return self.statuses(target)

    def _lengths(self, target: Target) -> list[float]:
        least = self.method.shortest_run
        if not self._is_trace:
            least = max(least, _MIN_TASKS, _MIN_BLOCKED_TASKS / target.limits.get(BLOCKING, 1.0))
        least = min(least, max(self.method.shortest_run, self._longest / _GROWTH))
        steps = max(0, math.floor(math.log(self._longest / least, _GROWTH) + 0.5))
        return [max(least, self._longest / _GROWTH**step) for step in range(steps, -1, -1)]

    def _can_afford(self, tasks: float, budget: float) -> bool:
        return self._spent + tasks * self._cost_per_task <= budget

    def _read(self, servers: int, tasks: float) -> SizeMeasurement:
        stage = f"simulating {servers:,} servers, {tasks:,.0f} tasks"
        measurement = self.method.read(
            self._resizable.at(servers), tasks, lambda _, done: self._progress(stage, done)
        )
        if probes := measurement.figures.get("probes_per_task"):
            self._cost_per_task = max(1.0, probes.value / _PROBES_COSTING_ONE_TASK)
        self._spent += tasks * self._cost_per_task + servers if measurement.tasks else 0.0
        self.measurements[servers] = measurement
        return measurement
