"""Converts a scenario to server pools and task streams, with time in mean service times."""

from collections import Counter
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from lbemu.policies.built_in import BuiltInPolicy, mean_batch
from lbemu.policies.registry import BUILT_IN, configured
from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Constant, Mixture
from lbemu.theory import service_moments
from lbemu.theory.caveats import Caveat
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import phase_type
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import ServerPool, TaskStream
from lbemu.workload.sampling import equally_likely_values

MAX_FITTED_SQUARED_CV = 4.0
"""Above this squared coefficient of variation, a two-moment fit predicts waiting poorly."""


class ModelInput:
    """Identical kinds of server are merged into one pool, and classes of one size into a stream."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.parameters = scenario.policy_parameters
        self.servers = scenario.server_count
        self.dispatchers = scenario.dispatchers.count
        self.mean_service = scenario.mean_service
        self.demands = scenario.demands
        self.rate = scenario.rate * self.mean_service / self.servers

        alike = [
            ServerPool(1, kind.discipline, kind.capacity, kind.speed, kind.concurrency or 1)
            for kind in scenario.servers
        ]
        counts: Counter[ServerPool] = Counter()
        for one, kind in zip(alike, scenario.servers, strict=True):
            counts[one] += kind.count
        self.pools = [replace(one, count=count) for one, count in counts.items()]
        self.pool_of_kind = [list(counts).index(one) for one in alike]
        self.has_processors = any(pool.traits.has_processors for pool in self.pools)
        self.limited_servers = sum(pool.count for pool in self.pools if pool.capacity)
        self.has_one_capacity = len({pool.capacity for pool in self.pools}) == 1

        sizes = [demand.size if self.limited_servers else 1 for demand in self.demands]
        distinct = sorted(set(sizes))
        self.stream_of_demand = [distinct.index(size) for size in sizes]
        self.streams: list[TaskStream] = []
        self._services: list[Mixture] = []
        for size in distinct:
            own = [one for one, its in zip(self.demands, sizes, strict=True) if its == size]
            mix = Mixture(tuple(one.service for one in own), tuple(one.rate for one in own))
            rate = sum(one.rate for one in own) * self.mean_service / self.servers
            self.streams.append(TaskStream(rate, size, mix.mean / self.mean_service))
            self._services.append(mix)

    def only_stream(self) -> TaskStream:
        if len(self.streams) > 1:
            name = self.scenario.policy_name
            raise NoModel(f"{name} has no model for tasks of several sizes", "use power-of-d")
        return self.streams[0]

    @property
    def pooled_places(self) -> int | None:
        """How many tasks the cluster can hold, if a task runs equally fast wherever it goes."""
        alike = len(self.streams) == len({pool.speed for pool in self.pools}) == 1
        places = [pool.places(self.streams[0].size) for pool in self.pools]
        if alike and (not self.has_processors or max(places) == 1):
            return sum(pool.count * most for pool, most in zip(self.pools, places, strict=True))
        return None

    @property
    def pooled_blocking(self) -> float:
        """Erlang B over `pooled_places`, if there are any. No policy blocks less than this."""
        offered = self.rate * self.servers / self.pools[0].speed
        return erlang_b(self.pooled_places, offered) if self.pooled_places else 0.0

    @cached_property
    def probes_per_task(self) -> float:
        """As the policy declares it. It is 0 for a plug-in, whose probes are not known."""
        built_in = BUILT_IN.get(self.scenario.policy["name"])
        policy = built_in and configured(built_in, self.parameters)
        if isinstance(policy, BuiltInPolicy):
            return policy.probes_per_task(self.servers, self.batch_sizes)
        return 0.0

    @cached_property
    def phases(self) -> list[PhaseType] | None:
        """Each stream's service time as a phase-type distribution, if all have that form."""
        known = [found for mix in self._services if (found := service_moments.exact_phases(mix))]
        scaled = [one.scaled(1 / self.mean_service) for one in known]
        return scaled if len(known) == len(self.streams) else None

    @property
    def is_exponential(self) -> bool:
        return self.phases is not None and all(len(one) == 1 for one in self.phases)

    @property
    def squared_cv(self) -> float:
        """The squared coefficient of variation of the first stream's service time."""
        return max(0.0, service_moments.squared_cv(self._services[0]))

    @property
    def can_queue(self) -> bool:
        """Whether tasks can wait in a queue, which makes the service distribution matter."""
        size = self.streams[0].size
        return any(
            pool.traits.has_queue and pool.places(size) > pool.processors for pool in self.pools
        )

    def exponential_caveats(self) -> list[Caveat]:
        """The caveat for a model that needs exponential service, if this scenario lacks it."""
        if self.is_exponential:
            return []
        self._check_variability()
        return [Caveat.NOT_EXPONENTIAL]

    def service_for_queues(self) -> tuple[PhaseType | None, list[Caveat]]:
        """The phase-type service to model, or None if the mean is enough, and any caveat."""
        if self.is_exponential or not self.can_queue:
            return None, []
        if not all(pool.traits.has_queue for pool in self.pools):
            return None, self.exponential_caveats()
        if self.phases:
            return self.phases[0], []
        self._check_variability()
        return phase_type.two_moment_fit(self.squared_cv), [Caveat.PHASE_TYPE_FIT]

    def _check_variability(self) -> None:
        if self.can_queue and self.squared_cv > MAX_FITTED_SQUARED_CV:
            raise NoModel(
                "this policy has no model for service times this variable on servers that queue",
                "simulate it, or use ps servers",
            )

    @cached_property
    def batch_sizes(self) -> list[tuple[int, float]]:
        """Each number of tasks that a job can have, with its probability."""
        values = np.array(equally_likely_values(self.scenario.workload.batch))
        whole, fraction = np.divmod(values.round(9), 1)
        counts, which = np.unique(np.concatenate([whole, whole + 1]), return_inverse=True)
        probabilities = np.bincount(which, np.concatenate([1 - fraction, fraction])) * (counts > 0)
        pairs = zip(counts.tolist(), (probabilities / probabilities.sum()).tolist(), strict=True)
        return [(int(count), probability) for count, probability in pairs if probability]

    @property
    def mean_batch(self) -> float:
        return mean_batch(self.batch_sizes)

    @property
    def sibling_tasks(self) -> float:
        """The mean number of other tasks in a task's job."""
        if self.scenario.workload.batch == Constant(1.0):
            return 0.0
        pairs = sum(count * (count - 1) * probability for count, probability in self.batch_sizes)
        return pairs / self.mean_batch

    def batch_caveats(self, harmless: float = 0.0) -> list[Caveat]:
        """The caveat for a model of single arrivals, above `harmless` sibling tasks a server."""
        if self.sibling_tasks <= harmless * self.servers:
            return []
        return [Caveat.BATCH_ARRIVALS]


def require_plain_requests(scenario: Scenario) -> None:
    requests, dispatchers = scenario.requests, scenario.dispatchers
    if requests.has_timeouts or requests.has_later_attempts:
        raise NoModel("theory has no model of timeouts, retries or hedging")
    if dispatchers.max_in_flight or dispatchers.queue:
        raise NoModel("theory has no model of a limit or a queue at the dispatcher")
    workload = scenario.workload
    if workload.clients:
        raise NoModel("theory has no model of a closed loop of clients")
    if workload.curve:
        raise NoModel("a rate that follows a curve has no steady state")
    if workload.arrival_cv not in (None, 1):
        raise NoModel("theory needs Poisson arrivals", "remove workload.arrival_cv")
    if any(kind.latency for kind in scenario.servers):
        raise NoModel("theory has no model of servers at different latencies")
    if len({kind.weight for kind in scenario.servers}) > 1:
        raise NoModel("theory has no model of unequal weights")
    shapes = {(kind.capacity, kind.parallelism) for kind in scenario.servers}
    sizes = {one.size for one in workload.classes}
    if scenario.policy.get("rank") == "tasks" and (len(shapes) > 1 or len(sizes) > 1):
        raise NoModel("theory ranks by vacancy, which here differs from ranking by tasks")
    if any((kind.concurrency or 1) > 1 for kind in scenario.servers):
        raise NoModel("theory has no model of servers with concurrency")
