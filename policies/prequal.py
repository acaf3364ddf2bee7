"""Wydrowski, Kleinberg, Rumble and Archer, "Load is not what you should balance: Introducing
Prequal"."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from math import inf
from typing import Annotated

from lbemu.policies import Between, Job, Report, Seconds
from lbemu.policies.built_in_base import BatchSizes, BuiltInPolicy

REMEMBERED_COUNTS = 128


@dataclass(eq=False, slots=True)
class _Entry:
    server: int
    tasks: int
    vacancy: int
    latency: float
    expires: float
    uses_left: float


class Prequal(BuiltInPolicy):
    """Probe off the request's path; take the quickest cold server, else the least busy hot one."""

    probes: Annotated[int, Between(1, 1000)] = 3
    pool: Annotated[int, Between(2, 1000)] = 16
    max_age: Seconds = 1.0
    hot_quantile: Annotated[float, Between(0, 1)] = 0.84

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        return float(min(self.probes, servers))

    def start(self) -> None:
        self._pool: list[_Entry] = []
        self._counts: deque[int] = deque(maxlen=REMEMBERED_COUNTS)
        self._drops_oldest = cycle([True, False])

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        self._pool = [
            entry
            for entry in self._pool
            if entry.expires >= self.now and self.cluster.is_live(entry.server)
        ]
        return [self._choose(task.size) for task in job.tasks]

    def on_report(self, report: Report) -> None:
        self.on_leave(report.server)
        self._counts.append(report.tasks)
        expires = self.now + self.max_age
        self._pool.append(
            _Entry(
                report.server, report.tasks, report.vacancy, report.latency, expires, self._uses()
            )
        )
        del self._pool[: -self.pool]

    def on_leave(self, server: int) -> None:
        self._pool = [entry for entry in self._pool if entry.server != server]

    def _choose(self, size: int) -> int:
        self.cluster.ask(self.cluster.sample(self.probes))
        if len(self._pool) < 2:
            return self.cluster.pick()
        hot_above = sorted(self._counts)[int(self.hot_quantile * (len(self._counts) - 1))]

        def rank(entry: _Entry) -> tuple[bool, bool, float, float]:
            # Prequal itself has no capacities. A full server looks fast, and would attract tasks.
            full = entry.vacancy < size
            hot = entry.tasks > hot_above
            return full, hot, entry.tasks if hot else entry.latency, self.random.random()

        chosen = min(self._pool, key=rank)
        chosen.tasks += 1
        chosen.vacancy -= size
        chosen.uses_left -= 1
        if chosen.uses_left <= 0:
            self._pool.remove(chosen)
        self._pool.remove(self._pool[0] if next(self._drops_oldest) else max(self._pool, key=rank))
        return chosen.server

    def _uses(self) -> float:
        """The paper's reuse budget, which has no meaning in a small cluster: there, no limit."""
        gain = (1 - self.pool / max(1, len(self.cluster.live))) * self.probes - 1
        return int(max(1.0, 2 / gain) + self.random.random()) if gain > 1e-9 else inf


POLICIES = {"prequal": Prequal}
