"""Join-Idle-Queue.

Lu, Xie, Kliot, Geller, Larus and Greenberg, "Join-Idle-Queue: A Novel Load Balancing Algorithm
for Dynamically Scalable Web Services". As they do, this takes a server to be listed once for each
task that it is short of the threshold, though a random task leaves a listing standing.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import TINY, Floats, birth_death, bisect
from lbemu.theory.solvers.system import ServerPool, SteadyState, TaskStream, deep_enough, shares_of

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
    """Many servers. Unless told how many there are to a dispatcher, all share one list."""
    shares, offered = shares_of(pools), stream.rate * stream.mean * _JUST_BELOW

    def solve_to(depth: int) -> SteadyState:
        places = [pool.places(stream.size) for pool in pools]
        departures = [
            pool.departures(min(most, depth)) for pool, most in zip(pools, places, strict=True)
        ]
        listings = [
            np.maximum(min(threshold, most) - np.arange(len(ends) + 1.0), 0.0)
            for most, ends in zip(places, departures, strict=True)
        ]

        def laws_at(listed: float) -> tuple[list[Floats], float]:
            hits, misses = list_in_use(servers_per_list * listed, choices)
            return [
                birth_death(offered * (misses + hits * own[:-1] / listed), ends)
                for own, ends in zip(listings, departures, strict=True)
            ], misses

        def too_many(log_listed: float) -> bool:
            pairs = zip(laws_at(math.exp(log_listed))[0], listings, strict=True)
            return bool(shares @ [law @ own for law, own in pairs] < math.exp(log_listed))

        laws, misses = laws_at(math.exp(bisect(too_many, -200.0, math.log(threshold), 1e-13)))
        full = [law[-1] * (most <= depth) for law, most in zip(laws, places, strict=True)]
        blocking = misses * float(shares @ full) if misses > 1e-15 else 0.0
        return SteadyState.of_tasks(pools, stream, laws, blocking)

    return deep_enough(solve_to, first=256, most=70_000)[0]


def listings(steady: SteadyState, threshold: int) -> float:
    """How many a server sends for each task that is offered."""
    rates = []
    for pool, held in zip(steady.pools, steady.holdings, strict=True):
        near = held.shares[1 : threshold + 1]
        rates.append(near @ pool.departures(len(near)))
    return float(shares_of(steady.pools) @ rates / steady.streams[0].rate)


def list_in_use(mean_length: float, choices: int) -> tuple[float, float]:
    """The chances that a dispatcher's list has an entry, and that it has none."""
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

    The idle servers, spread over the lists, are followed as a birth-death chain. Tasks that find
    an empty list are taken to reach the busy servers at an even rate.
    """
    servers, load = pool.count, stream.rate * stream.mean / pool.speed
    idle = np.arange(servers + 1.0)
    misses = np.ones(servers + 1)
    misses[1:] = (dispatchers - 1) / (idle[1:] + dispatchers - 1)
    overflow = misses * (1 - idle / servers)

    def solve_to(depth: int) -> SteadyState:
        places = min(depth, pool.places(stream.size))

        def state(spill: float) -> tuple[Floats, float, float]:
            queue = birth_death(spill, np.ones(places - 1))
            law = birth_death((servers - idle[:-1]) * queue[0], load * servers * (1 - overflow[1:]))
            return queue, float(law @ (1 - idle / servers)), float(law @ overflow)

        def too_much(log_spill: float) -> bool:
            _, busy, spilt = state(math.exp(log_spill))
            return load * spilt < math.exp(log_spill) * busy

        spill = math.exp(bisect(too_much, math.log(TINY), math.log(load) + 1e-9, within=1e-12))
        queue, busy, spilt = state(spill)
        blocking = spilt * queue[-1] * (pool.places(stream.size) <= depth)
        law = np.concatenate([[max(0.0, 1 - busy)], busy * queue])
        return SteadyState.of_tasks([pool], stream, [law], blocking)

    return deep_enough(solve_to, first=256, most=70_000)[0]
