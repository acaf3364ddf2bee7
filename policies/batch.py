"""Ying, Srikant and Kang, "The Power of Slightly More than One Sample in Randomized Load
Balancing"."""

from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, Report, vacancy
from lbemu.policies.batch_filling_rule import fill
from lbemu.policies.built_in_base import BatchSizes, BuiltInPolicy, mean_batch

ProbeRatio = Annotated[float, Between(1, 100_000)]


class _SharedProbes(BuiltInPolicy):
    d: float

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        probes = sum(chance * min(self.d * count, servers) for count, chance in batches)
        return probes / mean_batch(batches)

    def probe(self, job: Job) -> Sequence[int]:
        # Rounding first keeps 1.1 x 100 at 110; a true fraction goes up at random, so that the
        # mean ratio is d.
        whole, fraction = divmod(round(self.d * len(job.tasks), 9), 1)
        return self.cluster.sample(int(whole) + (self.random.random() < fraction))


class BatchSampling(_SharedProbes):
    """Probe d x m servers for a job of m tasks, and give one task each to the m best."""

    d: ProbeRatio = 2.0

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        ranked = sorted(reports, key=vacancy, reverse=True)
        chosen: list[int | None] = []
        for number, task in enumerate(job.tasks):
            # With fewer replies than tasks, go round again.
            laps, position = divmod(number, len(ranked))
            report = ranked[position]
            chosen.append(report.server if report.vacancy >= (laps + 1) * task.size else None)
        return chosen


class BatchFilling(_SharedProbes):
    """Probe d x m servers, and give each task to the best, counting the tasks just placed."""

    d: ProbeRatio = 1.2

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        return fill(reports, [task.size for task in job.tasks], self.random.random)


POLICIES = {"batch-sampling": BatchSampling, "batch-filling": BatchFilling}
