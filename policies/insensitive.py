"""Jonckheere and Prabhu, "Asymptotics of Insensitive Load Balancing and Blocking Phases"."""

from collections.abc import Sequence
from typing import Literal

from lbemu.policies import Job, OnChange, OnThreshold, Report, Task
from lbemu.policies.built_in_base import BatchSizes, mean_batch
from lbemu.policies.pushed_state import PushedStatePolicy
from lbemu.policies.server_sets import WeightedSampler

PROBED_FROM_VACANCY = 2
"""With `state = "threshold"`, a server with this much vacancy stops pushing, and is probed."""


class Insensitive(PushedStatePolicy):
    """Draw a server in proportion to its vacancy."""

    needs_capacity = True

    state: Literal["push", "probe", "threshold"] = "push"

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        return servers / mean_batch(batches) if self.state == "probe" else 0.0

    def pushes(self) -> OnChange | OnThreshold | None:
        return {"push": OnChange(), "threshold": OnThreshold(PROBED_FROM_VACANCY), "probe": None}[
            self.state
        ]

    def start(self) -> None:
        self._sampler = WeightedSampler(self.cluster.size)
        self._to_probe: dict[int, None] = {}
        super().start()

    def update(self, server: int, vacancy: int | None) -> None:
        if self.state != "push":
            if vacancy is not None and (self.state == "probe" or vacancy >= PROBED_FROM_VACANCY):
                self._to_probe[server] = None
                vacancy = 0
            else:
                self._to_probe.pop(server, None)
        self._sampler.set(server, vacancy or 0)

    def probe(self, job: Job) -> Sequence[int]:
        return list(self._to_probe)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        # A reply is used for this job only, and a report pushed since then overrides it.
        probed = {one.server: one.vacancy for one in reports if one.server in self._to_probe}
        for server, vacancy in probed.items():
            self._sampler.set(server, vacancy)
        chosen = [self._draw(task, probed) for task in job.tasks]
        for server in probed:
            self._sampler.set(server, 0)
        return chosen

    def _draw(self, task: Task, probed: dict[int, int]) -> int | None:
        server = self._sampler.draw(self.random, least=task.size)
        if server in probed:
            probed[server] -= task.size
            self._sampler.set(server, probed[server])
        elif server is not None:
            self.reserve(server, task)
        return server


POLICIES = {"insensitive": Insensitive}
