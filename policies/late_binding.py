"""Ousterhout, Wendell, Zaharia and Stoica, "Sparrow: Distributed, Low Latency Scheduling"."""

from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, Placement, Policy, Report, Reserve


class LateBinding(Policy):
    """Reserve a place at d servers, and give the task to the first that is free."""

    d: Annotated[int, Between(1, 1000)] = 2

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[Placement]:
        return [Reserve(self.cluster.sample(self.d)) for _ in job.tasks]


POLICIES = {"late-binding": LateBinding}
