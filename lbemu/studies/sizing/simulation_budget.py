"""Spends a budget of simulated tasks. A size gets longer runs only while it is undecided."""

import math
from bisect import bisect_left

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress
from lbemu.studies.sizing.measurements import (
    BLOCKED_TASKS_NEEDED,
    Replays,
    SizeMeasurement,
    SteadyRuns,
)
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.search import Bracket, Statuses, search
from lbemu.studies.sizing.target import Target

DEFAULT_TASKS = 10_000_000
MAX_SERVERS = 100_000

EARLY_WIDENING = 1.5
"""A size is tested several times, so stopping early needs intervals of about 99.7%."""

LONGEST_RUNS_IN_BUDGET = 7
_SHORTEST_RUNS_IN_BUDGET = 16
_TRUSTED_REPLAYS_IN_BUDGET = 3
"""Replays cannot be shortened, so a search makes do with fewer of them."""
_GROWTH = 4
_MIN_TASKS, _MIN_BLOCKED_TASKS = 20_000, 5
_PROBES_COSTING_ONE_TASK = 10


class BudgetedSimulator:
    def __init__(
        self,
        resizable: ResizableScenario,
        target: Target,
        class_share: float,
        budget: int,
        progress: Progress,
    ) -> None:
        self._resizable, self.budget, self._progress = resizable, budget, progress
        self._class_share = class_share
        first = Experiment(resizable.at(resizable.first_guess))
        self._is_trace = first.scenario.workload.trace is not None
        self._first_replay = first.tasks_per_replication
        self.method: Replays | SteadyRuns
        if self._is_trace or first.uses_replays:
            self.method, self._runs = (
                Replays(first, target, class_share),
                _TRUSTED_REPLAYS_IN_BUDGET,
            )
        else:
            self.method, self._runs = SteadyRuns(first.scenario, target), LONGEST_RUNS_IN_BUDGET
        longest = budget / LONGEST_RUNS_IN_BUDGET
        if isinstance(self.method, Replays):
            longest = max(longest, self.method.reliable_run)
        self._longest = min(longest, self.method.longest_run)
        self._spent, self._cost_per_task = 0.0, 1.0
        self.measurements: dict[int, SizeMeasurement] = {}
        self.fully_simulated: set[int] = set()
        """The sizes that have had the longest run."""

    @property
    def rarest_blocking(self) -> float:
        return BLOCKED_TASKS_NEEDED / self._class_share / self._longest

    def budget_needed(self, target: Target | None = None) -> float:
        """Without a target, returns the smallest budget that allows any search."""
        needed = self.method.reliable_run * self._runs
        if isinstance(self.method, SteadyRuns):
            needed = max(needed, self.method.shortest_run * _SHORTEST_RUNS_IN_BUDGET)
        else:
            needed = max(needed, self.method.shortest_run * LONGEST_RUNS_IN_BUDGET)
        if target and not self._is_trace:
            rare = BLOCKED_TASKS_NEEDED / target.rarest_share / self._class_share
            needed = max(needed, rare * LONGEST_RUNS_IN_BUDGET)
        return round(needed)

    @property
    def largest_size(self) -> int:
        """The replays of a rollout grow with the size, so the budget limits that too."""
        resizable = self._resizable
        most = min(resizable.most, max(MAX_SERVERS, resizable.fewest))
        if not resizable.has_rollout:
            return most
        larger = range(resizable.first_guess + 1, most + 1)
        room = self.budget / self._runs / self.method.shortest_run
        return resizable.first_guess + bisect_left(larger, room, key=self._lengthening)

    def can_continue(self, target: Target) -> bool:
        """Two short runs are reserved, for the answer and for the size below it."""
        return self._can_afford(3 * self._lengths(target)[0], self.budget)

    def statuses(self, target: Target) -> Statuses:
        return {servers: one.status(target) for servers, one in self.measurements.items()}

    def search(self, target: Target, start: int, step: int) -> Bracket:
        return search(
            lambda servers: self.simulate(servers, target),
            start,
            (self._resizable.fewest, self.largest_size),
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
            if clear or not self._can_afford(
                tasks * self._lengthening(servers), self.budget - spare
            ):
                break
            measurement, done = self._read(servers, tasks), tasks
        if done == lengths[-1]:
            self.fully_simulated.add(servers)
        return self.statuses(target)

    def _lengths(self, target: Target) -> list[float]:
        least = self.method.shortest_run
        if not self._is_trace:
            rare = _MIN_BLOCKED_TASKS / target.rarest_share / self._class_share
            least = max(least, _MIN_TASKS, rare)
        least = min(least, max(self.method.shortest_run, self._longest / _GROWTH))
        steps = max(0, math.floor(math.log(self._longest / least, _GROWTH) + 0.5))
        return [max(least, self._longest / _GROWTH**step) for step in range(steps, -1, -1)]

    def _lengthening(self, servers: int) -> float:
        """How much longer a replay is at this size than at the first."""
        if not self._resizable.has_rollout:
            return 1.0
        return Experiment(self._resizable.at(servers)).tasks_per_replication / self._first_replay

    def _can_afford(self, tasks: float, budget: float) -> bool:
        return self._spent + tasks * self._cost_per_task <= budget

    def _read(self, servers: int, tasks: float) -> SizeMeasurement:
        stage = f"simulating {servers:,} servers, {tasks:,.0f} tasks"
        measurement = self.method.read(
            self._resizable.at(servers), tasks, lambda _, done: self._progress(stage, done)
        )
        if probes := measurement.figures.get("probes_per_task"):
            self._cost_per_task = max(1.0, probes.value / _PROBES_COSTING_ONE_TASK)
        if measurement.tasks or not measurement.overflowed:
            self._spent += max(tasks, measurement.cost) * self._cost_per_task + servers
        self.measurements[servers] = measurement
        return measurement
