"""What every model is given, and what it finds. The unit of time is the mean service time."""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct

from lbemu.core.messages import UNLIMITED
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers.numerics import Floats, Integers
from lbemu.workers.disciplines import DISCIPLINES, Discipline

NEGLIGIBLE = 1e-13
"""A share of servers that may be cut off the end of a distribution."""


class ServerPool(Struct, frozen=True):
    """Servers that are alike. To a limit, only the proportions of the counts matter."""

    count: int
    discipline: str = "slots"
    capacity: int | None = None
    speed: float = 1.0

    @property
    def traits(self) -> Discipline:
        return DISCIPLINES[self.discipline]

    @property
    def room(self) -> int:
        """The vacancy that an empty server reports."""
        return self.capacity or UNLIMITED

    def units(self, size: int) -> int:
        """What a task takes from the vacancy."""
        return size if self.capacity else 1

    def places(self, size: int = 1) -> int:
        return self.room // self.units(size)

    def in_service(self, depth: int) -> Floats:
        """How many tasks' worth of service goes on with 0, 1, ... `depth` tasks present."""
        tasks = np.arange(depth + 1.0)
        return tasks if self.discipline == "slots" else np.minimum(tasks, 1.0)

    def departures(self, depth: int) -> Floats:
        """The rate at which tasks end with 1, 2, ... `depth` present."""
        return self.speed * self.in_service(depth)[1:]


class TaskStream(Struct, frozen=True):
    """Tasks of one size. `rate` is the cluster's, divided by its number of servers."""

    rate: float
    size: int = 1
    mean: float = 1.0


class PoolState(Struct, frozen=True):
    """The servers of one pool: `shares` of them hold `units`."""

    units: Integers
    shares: Floats
    tasks: Floats
    """The mean number on a server, for each stream."""
    in_service: Floats
    """The same, counting only the tasks' worth of service that goes on."""

    @classmethod
    def of_tasks(cls, pool: ServerPool, shares: Floats, size: int = 1) -> "PoolState":
        """From the share of servers that have 0, 1, 2, ... tasks of one size."""
        counts = np.arange(len(shares))
        serving = shares @ pool.in_service(len(shares) - 1)
        return cls(
            counts * pool.units(size), shares, np.array([shares @ counts]), np.array([serving])
        )

    @property
    def by_units(self) -> Floats:
        """The share of servers that hold 0, 1, 2, ... units."""
        return np.bincount(self.units, self.shares).astype(float)


class SteadyState(Struct, frozen=True):
    """A steady state: a holding for each pool, and a blocking probability for each stream."""

    pools: Sequence[ServerPool]
    streams: Sequence[TaskStream]
    holdings: Sequence[PoolState]
    blocking: Sequence[float]

    @classmethod
    def of_tasks(
        cls,
        pools: Sequence[ServerPool],
        stream: TaskStream,
        laws: Sequence[Floats],
        blocking: float,
    ) -> "SteadyState":
        pairs = zip(pools, laws, strict=True)
        holdings = [PoolState.of_tasks(pool, law, stream.size) for pool, law in pairs]
        return cls(pools, [stream], holdings, [float(blocking)])

    @property
    def tasks(self) -> Floats:
        """By pool and stream, the tasks present over the number of servers in the cluster."""
        tasks: Floats = shares_of(self.pools)[:, None] * [one.tasks for one in self.holdings]
        return tasks

    @property
    def throughput(self) -> Floats:
        """By pool and stream, the rate of completions over the number of servers."""
        speeds = shares_of(self.pools) * [pool.speed for pool in self.pools]
        serving = np.array([one.in_service for one in self.holdings])
        rates: Floats = speeds[:, None] * serving / [stream.mean for stream in self.streams]
        return rates

    @property
    def mean_blocking(self) -> float:
        return float(np.average(self.blocking, weights=[one.rate for one in self.streams]))

    @property
    def mean_tasks(self) -> float:
        return float(self.tasks.sum())

    @property
    def sojourn(self) -> float:
        """By Little's law."""
        return self.mean_tasks / float(self.throughput.sum())


class TooLarge(NoModel):
    """The model holds, but has more states than can be solved quickly."""


def shares_of(pools: Sequence[ServerPool]) -> Floats:
    total = sum(pool.count for pool in pools)
    return np.array([pool.count / total for pool in pools])


def deep_enough(
    solve: Callable[[int], SteadyState], first: int = 64, most: int = 1_100_000
) -> tuple[SteadyState, int]:
    """Solve with servers cut off at ever more tasks, until next to none stand at the cut."""
    depth = first
    while True:
        steady = solve(depth)
        size = min(stream.size for stream in steady.streams)
        if all(
            pool.places(size) <= depth
            or abs(held.shares[held.units >= depth * pool.units(size)].sum()) < NEGLIGIBLE
            for pool, held in zip(steady.pools, steady.holdings, strict=True)
        ):
            return steady, depth
        if depth * 4 * len(steady.pools) > most:
            raise TooLarge(f"some servers hold over {depth:,} tasks, too many to solve for")
        depth *= 4
