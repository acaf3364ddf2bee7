from collections.abc import Sequence
from typing import Literal

from lbemu.policies import Job, Report
from lbemu.policies.built_in import BuiltInPolicy
from lbemu.policies.server_sets import WeightedSampler


class RandomChoice(BuiltInPolicy):
    """Send no probes, and draw a random server for each task."""

    weights: Literal["uniform", "capacity"] = "uniform"

    def start(self) -> None:
        self._sampler = WeightedSampler(self.cluster.size) if self.weights == "capacity" else None
        for server in self.cluster.live:
            self.on_join(server)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        if self._sampler:
            return [self._sampler.draw(self.random) for _ in job.tasks]
        return self.cluster.sample(len(job.tasks), replacement=True)

    def on_join(self, server: int) -> None:
        if self._sampler:
            self._sampler.set(server, self.cluster.capacities[server])

    def on_leave(self, server: int) -> None:
        if self._sampler:
            self._sampler.set(server, 0)

    def on_available(self, server: int) -> None:
        self.on_join(server)

    def on_unavailable(self, server: int) -> None:
        self.on_leave(server)


POLICIES = {"random": RandomChoice}
