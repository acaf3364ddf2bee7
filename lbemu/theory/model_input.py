"""A scenario in the models' terms: pools and streams, with time in mean service times."""

from collections import Counter
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.scenario.distributions import Constant, Mixture
from lbemu.theory import service_moments
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import phase_type
from lbemu.theory.solvers.phase_type import Phases
from lbemu.theory.solvers.system import ServerPool, TaskStream
from lbemu.workload.sampling import equally_likely_values

WILDEST_FIT = 4.0
"""Past this squared cv, two moments say too little about the wait in a `fifo` queue."""


class ModelInput:
    """Kinds that are alike become one pool, and classes of one size one stream."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.servers = scenario.server_count
        self.dispatchers = scenario.dispatchers.count
        self.unit = scenario.mean_service
        self.demands = scenario.demands
        self.rate = scenario.rate * self.unit / self.servers

        alike = [
            ServerPool(1, kind.discipline, kind.capacity, kind.speed) for kind in scenario.servers
        ]
        counts: Counter[ServerPool] = Counter()
        for one, kind in zip(alike, scenario.servers, strict=True):
            counts[one] += kind.count
        self.pools = [replace(one, count=count) for one, count in counts.items()]
        self.pool_of_kind = [list(counts).index(one) for one in alike]
        self.disciplines = {pool.discipline for pool in self.pools}
        self.has_limits = any(pool.capacity for pool in self.pools)

        sizes = [demand.size if self.has_limits else 1 for demand in self.demands]
        distinct = sorted(set(sizes))
        self.stream_of_demand = [distinct.index(size) for size in sizes]
        self.streams: list[TaskStream] = []
        self._services: list[Mixture] = []
        for size in distinct:
            own = [one for one, its in zip(self.demands, sizes, strict=True) if its == size]
            mix = Mixture(tuple(one.service for one in own), tuple(one.rate for one in own))
            rate = sum(one.rate for one in own) * self.unit / self.servers
            self.streams.append(TaskStream(rate, size, mix.mean / self.unit))
            self._services.append(mix)

    def only_stream(self) -> TaskStream:
        if len(self.streams) > 1:
            name = self.scenario.policy_name
            raise NoModel(f"{name} has no model for tasks of several sizes; power-of-d has one")
        return self.streams[0]

    @property
    def pooled_places(self) -> int | None:
        """The places in the whole cluster, if every task runs alike wherever it is admitted."""
        alike = len(self.streams) == len({pool.speed for pool in self.pools}) == 1
        places = [pool.places(self.streams[0].size) for pool in self.pools]
        if alike and (self.disciplines == {"slots"} or max(places) == 1):
            return sum(pool.count * most for pool, most in zip(self.pools, places, strict=True))
        return None

    @cached_property
    def phases(self) -> list[Phases] | None:
        """For each stream, if all are made of a few exponential phases."""
        known = [found for mix in self._services if (found := service_moments.exact_phases(mix))]
        scaled = [one.stretched(1 / self.unit) for one in known]
        return scaled if len(known) == len(self.streams) else None

    @property
    def is_exponential(self) -> bool:
        return self.phases is not None and all(len(one) == 1 for one in self.phases)

    @property
    def squared_cv(self) -> float:
        """Of the first stream's service."""
        return max(0.0, service_moments.squared_cv(self._services[0]))

    @property
    def queues_in_order(self) -> bool:
        """Whether tasks can wait their turn, which makes the shape of service times matter."""
        size = self.streams[0].size
        return any(pool.discipline == "fifo" and pool.places(size) > 1 for pool in self.pools)

    def taken_as_exponential(self) -> list[str]:
        """The caveat for a model that needs exponential service, if this scenario lacks it."""
        if self.is_exponential:
            return []
        self._refuse_wild_service()
        return ["the model takes service times to be exponential, and these are not"]

    def service_for_queues(self) -> tuple[Phases | None, list[str]]:
        """The phases that a chain should follow, if the mean is not enough, and any caveat."""
        if self.is_exponential or not self.queues_in_order:
            return None, []
        if self.disciplines != {"fifo"}:
            return None, self.taken_as_exponential()
        if self.phases:
            return self.phases[0], []
        self._refuse_wild_service()
        caveat = "service times are replaced by exponential phases of like mean and variance"
        return phase_type.with_variation(self.squared_cv), [caveat]

    def _refuse_wild_service(self) -> None:
        if self.queues_in_order and self.squared_cv > WILDEST_FIT:
            raise NoModel(
                "service times this variable have no model on fifo servers under this policy; "
                "simulate it, or use ps servers"
            )

    @cached_property
    def batch_sizes(self) -> list[tuple[int, float]]:
        """Each number of tasks in a job, with its chance."""
        values = np.array(equally_likely_values(self.scenario.workload.batch))
        whole, fraction = np.divmod(values.round(9), 1)
        counts, which = np.unique(np.concatenate([whole, whole + 1]), return_inverse=True)
        chances = np.bincount(which, np.concatenate([1 - fraction, fraction])) * (counts > 0)
        pairs = zip(counts.tolist(), (chances / chances.sum()).tolist(), strict=True)
        return [(int(count), chance) for count, chance in pairs if chance]

    @property
    def mean_batch(self) -> float:
        return sum(count * chance for count, chance in self.batch_sizes)

    @property
    def companions(self) -> float:
        """The mean number of other tasks in a task's job."""
        if self.scenario.workload.batch == Constant(1.0):
            return 0.0
        pairs = sum(count * (count - 1) * chance for count, chance in self.batch_sizes)
        return pairs / self.mean_batch

    def taken_as_single(self, harmless: float = 0.0) -> list[str]:
        """The caveat for a model of single arrivals, past `harmless` companions for each server."""
        if self.companions <= harmless * self.servers:
            return []
        return ["the model takes tasks to arrive one by one, and batches make the load burstier"]
