"""Join-Idle-Queue in an infinite cluster, and an approximation for a finite one.

Lu, Xie, Kliot, Geller, Larus and Greenberg, "Join-Idle-Queue: A Novel Load Balancing Algorithm
for Dynamically Scalable Web Services". Like the paper, this assumes that a server has one idle-list
entry (a listing) for each task that it is below the threshold. In the real policy a randomly routed
task does not remove an entry.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import TINY, Floats, birth_death, bisect
from lbemu.theory.solvers.pools import (
    ServerPool,
    SteadyState,
    TaskStream,
    pool_shares,
    solve_truncated,
)

_ONE_LIST = 1e30
_JUST_BELOW = 1 - 1e-10
"""With one list, every queue length is a fixed point at load exactly 1; this picks the least."""


def limit(
    pools: Sequence[ServerPool],
    stream: TaskStream,
    servers_per_list: float = _ONE_LIST,
    threshold: int = 1,
    choices: int = 1,
) -> SteadyState:
    """The infinite cluster. By default all servers share one idle list."""
    shares, offered = pool_shares(pools), stream.rate * stream.mean * _JUST_BELOW

    def solve_to(depth: int) -> SteadyState:
        places = [pool.places(stream.size) for pool in pools]
        departures = [
            pool.departures(min(most, depth)) for pool, most in zip(pools, places, strict=True)
        ]
        listings = [
            np.maximum(min(threshold, most) - np.arange(len(departure_rates) + 1.0), 0.0)
            for most, departure_rates in zip(places, departures, strict=True)
        ]

        def pmfs_at(listed: float) -> tuple[list[Floats], float]:
            hits, misses = idle_list_probabilities(servers_per_list * listed, choices)
            return [
                birth_death(offered * (misses + hits * own[:-1] / listed), departure_rates)
                for own, departure_rates in zip(listings, departures, strict=True)
            ], misses

        def too_many(log_listed: float) -> bool:
            pairs = zip(pmfs_at(math.exp(log_listed))[0], listings, strict=True)
            return bool(shares @ [pmf @ own for pmf, own in pairs] < math.exp(log_listed))

        pmfs, misses = pmfs_at(math.exp(bisect(too_many, -200.0, math.log(threshold), 1e-13)))
        full = [pmf[-1] * (most <= depth) for pmf, most in zip(pmfs, places, strict=True)]
        blocking = misses * float(shares @ full) if misses > 1e-15 else 0.0
        return SteadyState.of_tasks(pools, stream, pmfs, blocking)

    return solve_truncated(solve_to, first=256, most=70_000)


def reports_per_task(steady: SteadyState, threshold: int) -> float:
    """The number of idle reports that servers send for each offered task."""
    rates = []
    for pool, state in zip(steady.pools, steady.pool_states, strict=True):
        near = state.shares[1 : threshold + 1]
        rates.append(near @ pool.departures(len(near)))
    return float(pool_shares(steady.pools) @ rates / steady.streams[0].rate)


def idle_list_probabilities(mean_length: float, choices: int) -> tuple[float, float]:
    """The probabilities that a dispatcher's list has an entry, and that it has none."""
    if choices == 1:
        return mean_length / (1 + mean_length), 1 / (1 + mean_length)
    # The lists are themselves queues under power-of-d.
    powers = np.cumsum(float(choices) ** np.arange(int(600 / math.log(choices))))

    def too_short(x: float) -> bool:
        return bool(np.exp(-math.exp(x) * powers).sum() < mean_length)

    log_used = -math.exp(bisect(too_short, -60.0, 6.0, within=1e-12))
    return math.exp(log_used), -math.expm1(log_used)


def finite(pool: ServerPool, stream: TaskStream, dispatchers: int = 1) -> SteadyState:
    """An approximation for this many identical `fifo` or `ps` servers, at threshold 1.

    The idle servers, spread over the lists, are modelled as a birth-death chain. Tasks that find
    an empty list are assumed to reach the busy servers at a constant rate.
    """
    servers, load = pool.count, stream.rate * stream.mean / pool.speed
    idle = np.arange(servers + 1.0)
    misses = np.ones(servers + 1)
    misses[1:] = (dispatchers - 1) / (idle[1:] + dispatchers - 1)
    overflow = misses * (1 - idle / servers)

    def solve_to(depth: int) -> SteadyState:
        places = min(depth, pool.places(stream.size))

        def state(overflow_rate: float) -> tuple[Floats, float, float]:
            queue = birth_death(overflow_rate, np.ones(places - 1))
            pmf = birth_death((servers - idle[:-1]) * queue[0], load * servers * (1 - overflow[1:]))
            return queue, float(pmf @ (1 - idle / servers)), float(pmf @ overflow)

        def too_much(log_rate: float) -> bool:
            _, busy, overflow_share = state(math.exp(log_rate))
            return load * overflow_share < math.exp(log_rate) * busy

        overflow_rate = math.exp(
            bisect(too_much, math.log(TINY), math.log(load) + 1e-9, within=1e-12)
        )
        queue, busy, overflow_share = state(overflow_rate)
        blocking = overflow_share * queue[-1] * (pool.places(stream.size) <= depth)
        pmf = np.concatenate([[max(0.0, 1 - busy)], busy * queue])
        return SteadyState.of_tasks([pool], stream, [pmf], blocking)

    return solve_truncated(solve_to, first=256, most=70_000)
