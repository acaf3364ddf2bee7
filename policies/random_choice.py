from collections.abc import Sequence
from typing import Literal

from lbemu.policies import Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.server_sets import WeightedSampler

_STEPS_IN_LOWEST_WEIGHT = 1000


class RandomChoice(BuiltInPolicy):
    """Send no probes, and draw a random server for each task, by weight."""

    uses_weights = uses_slow_start = True

    weights: Literal["uniform", "capacity"] = "uniform"

    def start(self) -> None:
        cluster = self.cluster
        self._sampler: WeightedSampler | None = None
        if self.weights == "capacity" or not cluster.has_equal_weights:
            self._sampler = WeightedSampler(cluster.size)
            self._unit = (
                cluster.weights[0]
                if cluster.has_equal_weights
                else min(cluster.weights) / _STEPS_IN_LOWEST_WEIGHT
            )
            for server in cluster.live:
                self.on_join(server)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        return [self._draw() for _ in job.tasks]

    def _draw(self) -> int | None:
        """A server in slow start is accepted in proportion to how far its weight has risen."""
        cluster = self.cluster
        while True:
            server = cluster.pick() if self._sampler is None else self._sampler.draw(self.random)
            if server is None or cluster.has_equal_weights:
                return server
            if self.random.random() * cluster.weights[server] < cluster.weight(server):
                return server

    def on_join(self, server: int) -> None:
        if self._sampler:
            places = self.cluster.capacities[server] if self.weights == "capacity" else 1
            self._sampler.set(server, places * round(self.cluster.weights[server] / self._unit))

    def on_leave(self, server: int) -> None:
        if self._sampler:
            self._sampler.set(server, 0)

    def on_available(self, server: int) -> None:
        self.on_join(server)

    def on_unavailable(self, server: int) -> None:
        self.on_leave(server)


POLICIES = {"random": RandomChoice}
