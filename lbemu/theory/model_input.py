"""Converts a scenario to server pools and task streams, with time in mean service times."""

import math
from collections import Counter
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from lbemu.policies.built_in_base import BuiltInPolicy, mean_batch
from lbemu.policies.registry import BUILT_IN, configured
from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Constant, Mixture
from lbemu.theory import service_moments
from lbemu.theory.assumptions import service_features
from lbemu.theory.caveats import Caveat
from lbemu.theory.plugins.probing_rule import ProbingRule
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import phase_type
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import ServerPool, TaskStream
from lbemu.theory.solvers.service_times import ServiceTimes
from lbemu.workload.sampling import equally_likely_values

MAX_FITTED_SQUARED_CV = 4.0
"""Above this squared coefficient of variation, a two-moment fit predicts waiting poorly."""
MAX_PHASE_COMBINATIONS = 100
"""The most ways in which the tasks in service on a queue may be spread over the phases."""
_HEAVY_TAIL = 1000.0
"""The squared coefficient of variation that stands for an infinite one."""
_MAX_SIBLINGS = 0.11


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
            ServerPool(1, one.discipline, one.capacity, one.speed, one.concurrency or 1, one.weight)
            for one in scenario.servers
        ]
        counts: Counter[ServerPool] = Counter()
        for one, kind in zip(alike, scenario.servers, strict=True):
            counts[one] += kind.count
        self.pools = [replace(one, count=count) for one, count in counts.items()]
        self.pool_of_kind = [list(counts).index(one) for one in alike]
        self.has_processors = any(pool.traits.has_processors for pool in self.pools)
        self.limited_servers = sum(pool.count for pool in self.pools if pool.capacity)
        self.has_unequal_weights = len({pool.weight for pool in self.pools}) > 1
        self.has_concurrency = any(pool.concurrency > 1 for pool in self.pools)
        self.has_one_capacity = len({pool.capacity for pool in self.pools}) == 1

        sizes = [demand.size if self.limited_servers else 1 for demand in self.demands]
        distinct = sorted(set(sizes))
        self.stream_of_demand = [distinct.index(size) for size in sizes]
        self.streams: list[TaskStream] = []
        self.services: list[Mixture] = []
        for size in distinct:
            own = [one for one, its in zip(self.demands, sizes, strict=True) if its == size]
            mix = Mixture(tuple(one.service for one in own), tuple(one.rate for one in own))
            rate = sum(one.rate for one in own) * self.mean_service / self.servers
            self.streams.append(TaskStream(rate, size, mix.mean / self.mean_service))
            self.services.append(mix)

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
        pairs = list(zip(self.pools, places, strict=True))
        if alike and all(most <= pool.processors for pool, most in pairs):
            return sum(pool.count * most for pool, most in pairs)
        return None

    @property
    def pooled_blocking(self) -> float:
        """Erlang B over `pooled_places`, if there are any. No policy blocks less than this."""
        if service_features(self.scenario):
            return 0.0
        offered = self.rate * self.servers / self.pools[0].speed
        return erlang_b(self.pooled_places, offered) if self.pooled_places else 0.0

    @cached_property
    def built_in_policy(self) -> BuiltInPolicy | None:
        """The policy, if it is a built-in one that sends each task straight to one server."""
        built_in = BUILT_IN.get(self.scenario.policy["name"])
        policy = built_in and configured(built_in, self.parameters)
        return policy if isinstance(policy, BuiltInPolicy) else None

    @property
    def is_plugin(self) -> bool:
        return self.scenario.policy["name"] not in BUILT_IN

    @cached_property
    def plugin_rule(self) -> ProbingRule:
        """Calls the plug-in, and raises `NoModel` if its rule has no mean field."""
        if self.sibling_tasks:
            raise NoModel("no prediction can be derived for a plug-in when tasks come in batches")
        return ProbingRule(self.scenario, self.pools, self.pool_of_kind)

    @cached_property
    def probes_per_task(self) -> float:
        """As a built-in policy declares it, or as a plug-in is seen to probe."""
        if self.is_plugin:
            return float(self.plugin_rule.d)
        policy = self.built_in_policy
        return policy.probes_per_task(self.servers, self.batch_sizes) if policy else 0.0

    @cached_property
    def phases(self) -> list[PhaseType] | None:
        """Each stream's service time as a phase-type distribution, if all have that form."""
        known = [found for mix in self.services if (found := service_moments.exact_phases(mix))]
        scaled = [one.scaled(1 / self.mean_service) for one in known]
        return scaled if len(known) == len(self.streams) else None

    @property
    def is_exponential(self) -> bool:
        return self.phases is not None and all(len(one) == 1 for one in self.phases)

    @property
    def service_times(self) -> ServiceTimes | None:
        """The first stream's service times, or None if they are exponential."""
        if self.is_exponential:
            return None
        self._check_variability()
        return self._service_table

    @cached_property
    def _service_table(self) -> ServiceTimes:
        return ServiceTimes.grouped(equally_likely_values(self.services[0]), self.squared_cv)

    @cached_property
    def overlap(self) -> float:
        """How long two services that start together both last, relative to exponential ones."""
        return 1.0 if self.is_exponential else self._service_table.overlap

    @property
    def noise(self) -> float:
        """The variance of the total of tasks, relative to single tasks with exponential service."""
        if self.can_queue:
            return (1 + self.sibling_tasks + min(self.squared_cv, _HEAVY_TAIL)) / 2
        return 1 + (self.sibling_tasks and self.sibling_tasks * self.overlap / 2)

    @property
    def squared_cv(self) -> float:
        """The squared coefficient of variation of the first stream's service time."""
        return max(0.0, service_moments.squared_cv(self.services[0]))

    @property
    def finite_squared_cv(self) -> float:
        if math.isinf(self.squared_cv):
            raise NoModel(
                "service times have no finite variance, so the mean wait in a queue is infinite"
            )
        return self.squared_cv

    @property
    def can_queue(self) -> bool:
        """Whether tasks can wait in a queue, which makes the service distribution matter."""
        size = self.streams[0].size
        return any(
            pool.traits.has_queue and pool.places(size) > pool.processors for pool in self.pools
        )

    def exponential_caveats(self) -> list[Caveat]:
        """The caveat for a model that needs exponential service, if this scenario lacks it."""
        if self.is_exponential or not self.can_queue:
            return []
        self._check_variability()
        return [Caveat.NOT_EXPONENTIAL]

    def service_for_queues(self) -> tuple[PhaseType | None, list[Caveat]]:
        """The phase-type service to model, or None if the mean is enough, and any caveat."""
        if self.is_exponential or not self.can_queue:
            return None, []
        if not all(pool.traits.has_queue for pool in self.pools):
            return None, self.exponential_caveats()
        if self.phases and self.can_follow(self.phases[0]):
            return self.phases[0], []
        self._check_variability()
        for least in (0.0, 1 / 8, 1 / 4, 1 / 3, 1 / 2):
            fitted = phase_type.two_moment_fit(max(self.squared_cv, least))
            if self.can_follow(fitted):
                is_matched = self.squared_cv >= least
                return fitted, [Caveat.PHASE_TYPE_FIT if is_matched else Caveat.FEWER_PHASES]
        return None, [Caveat.NOT_EXPONENTIAL]

    def can_follow(self, service: PhaseType, combinations: int = MAX_PHASE_COMBINATIONS) -> bool:
        """Whether a queue has few enough states if it tracks the phase of each task in service."""
        most = max(pool.concurrency for pool in self.pools)
        return math.comb(most + len(service) - 1, len(service) - 1) <= combinations

    def require_rank_by_vacancy(self) -> None:
        shapes = {(kind.capacity, kind.parallelism) for kind in self.scenario.servers}
        if self.parameters.get("rank") == "tasks" and (len(shapes) > 1 or len(self.streams) > 1):
            raise NoModel("theory ranks by vacancy, which here differs from ranking by tasks")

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
    def batch_tail(self) -> Floats:
        """The probability that a job has more than 0, 1, 2, ... tasks."""
        counts, probabilities = np.array(self.batch_sizes).T
        return np.cumsum(np.bincount(counts.astype(int), probabilities)[:0:-1])[::-1].astype(float)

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

    @property
    def has_large_batches(self) -> bool:
        """Whether tasks of one job share a server too often for a correction in 1/N."""
        shared = self.sibling_tasks and self.sibling_tasks * max(1.0, self.overlap)
        return shared > _MAX_SIBLINGS * self.servers

    def batch_caveats(self, harmless: float = 0.0) -> list[Caveat]:
        """The caveat for a model of single arrivals, above `harmless` sibling tasks a server."""
        if self.sibling_tasks <= harmless * self.servers:
            return []
        return [Caveat.BATCH_ARRIVALS]
