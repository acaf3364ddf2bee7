"""Rebuilds a scenario at any number of servers, with the same arrivals and mix of kinds."""

import heapq
import math
from collections.abc import Sequence

from lbemu.engines.experiment import Experiment
from lbemu.policies import registry
from lbemu.scenario import Scenario, limits, vary

_USUAL_LOAD = 0.8


class ResizableScenario:
    def __init__(self, scenario: Scenario) -> None:
        self.original = Experiment(scenario)
        self._fixed_rate = _with_fixed_rate(self.original)
        self._minimum_counts = _minimum_counts(scenario)
        affected = [event.servers_needed for event in scenario.events if event.kind is None]
        self.fewest = max([sum(self._minimum_counts), *affected])
        self.most = min(
            limits.SERVERS, limits.DISPATCHERS_TIMES_SERVERS // scenario.dispatchers.count
        )
        servers = scenario.server_count * self.original.profile.load / _USUAL_LOAD
        self.first_guess = self.within_limits(math.ceil(servers))
        self.has_built_in_policy = scenario.policy["name"] in registry.BUILT_IN

    def counts(self, servers: int) -> dict[str, int]:
        kinds = self._fixed_rate.servers
        shared = apportioned(servers, [kind.count for kind in kinds], self._minimum_counts)
        return {kind.name: count for kind, count in zip(kinds, shared, strict=True)}

    def at(self, servers: int) -> Scenario:
        counts = self.counts(servers)
        kinds = [
            kind | {"count": counts[kind["name"]]}
            for kind in self._fixed_rate.to_dict()["servers"]
            if counts[kind["name"]]
        ]
        return vary(self._fixed_rate, {"servers": kinds})

    def within_limits(self, servers: int) -> int:
        return min(max(servers, self.fewest), self.most)


def apportioned(total: int, weights: Sequence[int], least: Sequence[int]) -> list[int]:
    """Uses Webster's method, under which a larger total never lowers any kind's count."""
    scale = max(0, total - len(weights) - sum(least)) / sum(weights)
    counts = [
        max(own, int(weight * scale + 0.5)) for weight, own in zip(weights, least, strict=True)
    ]
    priorities = [((counts[k] + 0.5) / weight, k) for k, weight in enumerate(weights)]
    heapq.heapify(priorities)
    for _ in range(total - sum(counts)):
        k = priorities[0][1]
        counts[k] += 1
        heapq.heapreplace(priorities, ((counts[k] + 0.5) / weights[k], k))
    return counts


def _with_fixed_rate(experiment: Experiment) -> Scenario:
    """Replaces a load by a rate, so that the traffic does not grow with the number of servers."""
    scenario, trace = experiment.scenario, experiment.scenario.workload.trace
    if trace is None:
        return vary(scenario, {"workload.rate": scenario.rate})
    if trace.load is None:
        return scenario
    as_recorded = experiment.varied({"workload.trace.load": None})
    factor = experiment.profile.rate / as_recorded.profile.rate
    return vary(scenario, {"workload.trace.rate_factor": factor})


def _minimum_counts(scenario: Scenario) -> list[int]:
    """Keeps the servers that events affect, and one of the largest so that every task still
    fits."""
    kinds = scenario.servers
    largest = max(kinds, key=lambda kind: (kind.capacity or math.inf, kind.count))
    return [
        max(
            [int(kind is largest)]
            + [event.servers_needed for event in scenario.events if event.kind == kind.name]
        )
        for kind in kinds
    ]
