"""A scenario at any number of servers: the same arrivals, and the same mix of kinds."""

import heapq
import math
from collections.abc import Sequence

from lbemu.engines.experiment import Experiment
from lbemu.policies import registry
from lbemu.scenario import Scenario, limits, vary


class ResizableScenario:
    def __init__(self, scenario: Scenario) -> None:
        self.original = Experiment(scenario)
        self._pinned = _with_rate_pinned(self.original)
        self._needed = _needed(scenario)
        struck = [event.servers or 0 for event in scenario.events if event.kind is None]
        self.fewest = max([sum(self._needed), *struck])
        self.most = min(
            limits.SERVERS, limits.DISPATCHERS_TIMES_SERVERS // scenario.dispatchers.count
        )
        self.has_built_in_policy = scenario.policy["name"] in registry.BUILT_IN

    def counts(self, servers: int) -> dict[str, int]:
        kinds = self._pinned.servers
        shared = apportioned(servers, [kind.count for kind in kinds], self._needed)
        return {kind.name: count for kind, count in zip(kinds, shared, strict=True)}

    def at(self, servers: int) -> Scenario:
        counts = self.counts(servers)
        kinds = [
            kind | {"count": counts[kind["name"]]}
            for kind in self._pinned.to_dict()["servers"]
            if counts[kind["name"]]
        ]
        return vary(self._pinned, {"servers": kinds})

    def size_for_load(self, load: float) -> int:
        servers = self.original.scenario.server_count * self.original.profile.load / load
        return self.within_limits(math.ceil(servers))

    def within_limits(self, servers: int) -> int:
        return min(max(servers, self.fewest), self.most)


def apportioned(total: int, weights: Sequence[int], least: Sequence[int]) -> list[int]:
    """By Webster's rule, under which one more server never takes one away from any kind."""
    scale = max(0, total - len(weights) - sum(least)) / sum(weights)
    counts = [
        max(own, int(weight * scale + 0.5)) for weight, own in zip(weights, least, strict=True)
    ]
    claims = [((counts[k] + 0.5) / weight, k) for k, weight in enumerate(weights)]
    heapq.heapify(claims)
    for _ in range(total - sum(counts)):
        k = claims[0][1]
        counts[k] += 1
        heapq.heapreplace(claims, ((counts[k] + 0.5) / weights[k], k))
    return counts


def _with_rate_pinned(experiment: Experiment) -> Scenario:
    """A load would follow the number of servers, and the traffic does not."""
    scenario, trace = experiment.scenario, experiment.scenario.workload.trace
    if trace is None:
        return vary(scenario, {"workload.rate": scenario.rate})
    if trace.load is None:
        return scenario
    as_recorded = experiment.varied({"workload.trace.load": None})
    factor = experiment.profile.rate / as_recorded.profile.rate
    return vary(scenario, {"workload.trace.rate_factor": factor})


def _needed(scenario: Scenario) -> list[int]:
    """Of each kind: one of the roomiest, so that what fitted still does, and what events strike."""
    kinds = scenario.servers
    roomiest = max(kinds, key=lambda kind: (kind.capacity or math.inf, kind.count))
    return [
        max(
            [int(kind is roomiest)]
            + [event.servers or 1 for event in scenario.events if event.kind == kind.name]
        )
        for kind in kinds
    ]
