"""Mitzenmacher, "The Power of Two Choices in Randomized Load Balancing"; with the rule for
mixed capacities of Mukhopadhyay, Karthik, Mazumdar and Guillemin."""

from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, Report, best
from lbemu.policies.built_in import BatchSizes, BuiltInPolicy


class PowerOfD(BuiltInPolicy):
    """Probe d servers for each task, and take the one with most vacancy."""

    d: Annotated[int, Between(1, 100_000)] = 2
    replacement: bool = False

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        return float(self.d if self.replacement else min(self.d, servers))

    def probe(self, job: Job) -> Sequence[int]:
        if len(job.tasks) == 1:
            return self.cluster.sample(self.d, self.replacement)
        return [one for _ in job.tasks for one in self.cluster.sample(self.d, self.replacement)]

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        if len(job.tasks) == 1:
            return [best(reports, job.tasks[0])]
        heard = {report.server: report for report in reports}
        each = len(job.asked) // len(job.tasks)
        chosen = []
        for number, task in enumerate(job.tasks):
            asked = job.asked[number * each : (number + 1) * each]
            own = [heard[server] for server in asked if server in heard]
            chosen.append(best(own or [self.random.choice(reports)], task))
        return chosen


POLICIES = {"power-of-d": PowerOfD}
