"""Rebuilds a scenario at any number of servers, with the same arrivals and mix of kinds."""

import heapq
import math
from bisect import bisect_left
from collections.abc import Sequence

import msgspec

from lbemu.engines.experiment import Experiment
from lbemu.errors import InputError
from lbemu.policies import registry
from lbemu.scenario import Scenario, limits, vary
from lbemu.scenario.event_schedule import end_of_rollouts

_USUAL_LOAD = 0.8
_SERVICES_AFTER_ROLLOUT = 100
_HARMLESS_ACTIONS = ("rate", "speed", "pause")


class ResizableScenario:
    def __init__(self, scenario: Scenario) -> None:
        self.original = Experiment(scenario)
        self._fixed_rate = _with_fixed_rate(self.original)
        events = self.original.events
        if events != scenario.events:
            # A longer run must not bring in events that come after the scenario's own run.
            self._fixed_rate = vary(self._fixed_rate, {"events": msgspec.to_builtins(events)})
        self._minimum_counts = _minimum_counts(self._fixed_rate)
        self.wholly_affected = {one.kind for one in events if one.kind and one.servers is None}
        """The names of the kinds that some event affects whole."""
        affected = [event.servers_needed for event in events if event.kind is None]
        fewest, own = max([sum(self._minimum_counts), *affected]), scenario.server_count
        most = min(limits.SERVERS, limits.DISPATCHERS_TIMES_SERVERS // scenario.dispatchers.count)
        self.has_rollout = any(event.action == "rollout" for event in events)
        # Validation knows the rest: a rollout needs more servers than its batch, hedges need other
        # servers to go to, and a rollout that repeats must end before the next one starts.
        if self.has_rollout or scenario.requests.is_hedging:
            fewest += bisect_left(range(fewest, own), True, key=self._is_valid)
        if self.has_rollout:
            larger = range(own + 1, most + 1)
            most = own + bisect_left(larger, True, key=lambda n: not self._is_valid(n))
        self.fewest, self.most = fewest, most
        load = self.original.profile.load
        if scenario.workload.clients:
            load *= scenario.rate_without_waiting / scenario.rate
        peak = load * self.original.peak_rate / self.original.profile.rate
        self.first_guess = self.within_limits(math.ceil(own * max(load / _USUAL_LOAD, peak)))
        self.has_built_in_policy = scenario.policy["name"] in registry.BUILT_IN
        self.can_block = bool(
            any(kind.capacity for kind in scenario.servers)
            or scenario.dispatchers.max_in_flight
            or not self.has_built_in_policy
        )
        self.can_fail = scenario.requests.has_timeouts or any(
            event.action not in _HARMLESS_ACTIONS for event in events
        )

    def counts(self, servers: int) -> dict[str, int]:
        """Where kinds tie for a server, one that an event affects gets it, to be cautious."""
        kinds = self._fixed_rate.servers
        order = sorted(range(len(kinds)), key=lambda k: kinds[k].name not in self.wholly_affected)
        weights, least = [kinds[k].count for k in order], [self._minimum_counts[k] for k in order]
        shared = dict(zip(order, apportioned(servers, weights, least), strict=True))
        return {kind.name: shared[k] for k, kind in enumerate(kinds)}

    def at(self, servers: int) -> Scenario:
        counts = self.counts(servers)
        kinds = [
            kind | {"count": counts[kind["name"]]}
            for kind in self._fixed_rate.to_dict()["servers"]
            if counts[kind["name"]]
        ]
        return _covering_rollouts(vary(self._fixed_rate, {"servers": kinds}))

    def _is_valid(self, servers: int) -> bool:
        try:
            self.at(servers)
        except InputError:
            return False
        return True

    def within_limits(self, servers: int) -> int:
        return min(max(servers, self.fewest), self.most)


def _covering_rollouts(scenario: Scenario) -> Scenario:
    """A rollout takes longer on more servers, so the run may have to be lengthened."""
    if scenario.workload.trace or not (end := end_of_rollouts(scenario)):
        return scenario
    after = _SERVICES_AFTER_ROLLOUT * scenario.mean_service / scenario.mean_speed
    duration = end + after - (scenario.run.warmup or 0.0)
    if duration <= (scenario.run.duration or 0.0):
        return scenario
    if curve := scenario.workload.curve:
        duration = curve[-1][0] * math.ceil(duration / curve[-1][0])
    return vary(scenario, {"run.duration": duration})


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
    if scenario.workload.clients:
        return scenario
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
