"""Whether servers with no limit are sent more than they can serve."""

import math
from collections.abc import Callable, Sequence

from lbemu.theory.solvers.system import ServerPool

Forced = Callable[[int], float]
"""The share of tasks that go to so many servers with no limit, however long their queues."""


def all_drawn_from(some: int, servers: int, d: int, replacement: bool) -> float:
    """The chance that all of d draws fall among `some` of the servers."""
    if replacement:
        return (some / servers) ** d
    d = min(d, servers)
    if some < d:
        return 0.0
    ways = [math.lgamma(count + 1) - math.lgamma(count - d + 1) for count in (some, servers)]
    return math.exp(ways[0] - ways[1])


def overloaded(pools: Sequence[ServerPool], rate: float, forced: Forced) -> tuple[list[int], float]:
    """The set of pools under most strain, and its load. `rate` is the whole cluster's.

    The condition of Foss and Chernova, "On the Stability of a Partially Accessible Multi-station
    Queue with State-dependent Routing". Of all sets of one size, the slowest is the worst off.
    """
    unlimited = [number for number, pool in enumerate(pools) if pool.capacity is None]
    unlimited.sort(key=lambda number: pools[number].speed)
    worst: tuple[list[int], float] = ([], 0.0)
    count, power = 0, 0.0
    for taken, number in enumerate(unlimited, 1):
        count += pools[number].count
        power += pools[number].count * pools[number].speed
        if (load := rate * forced(count) / power) >= worst[1]:
            worst = unlimited[:taken], load
    return worst
