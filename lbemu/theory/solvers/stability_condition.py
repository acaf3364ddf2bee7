"""Whether servers with no limit are sent more than they can serve."""

import math
from collections.abc import Callable, Sequence

from lbemu.theory.solvers.pools import ServerPool

ForcedShare = Callable[[int], float]
"""The share of tasks forced onto a set of this many servers. See `PolicyModel.forced_share`."""


def all_drawn_from(subset: int, servers: int, d: int, replacement: bool) -> float:
    """The probability that all of d draws fall among `subset` of the servers."""
    if replacement:
        return (subset / servers) ** d
    d = min(d, servers)
    if subset < d:
        return 0.0
    ways = [math.lgamma(count + 1) - math.lgamma(count - d + 1) for count in (subset, servers)]
    return math.exp(ways[0] - ways[1])


def most_loaded(
    pools: Sequence[ServerPool], rate: float, forced: ForcedShare
) -> tuple[list[int], float]:
    """The set of pools with the highest load, and its load. `rate` is the whole cluster's.

    The condition of Foss and Chernova, "On the Stability of a Partially Accessible Multi-station
    Queue with State-dependent Routing". Of all sets of one size, the slowest has the highest load.
    """
    unlimited = [number for number, pool in enumerate(pools) if pool.capacity is None]
    unlimited.sort(key=lambda number: pools[number].speed * pools[number].processors)
    worst: tuple[list[int], float] = ([], 0.0)
    count, total_speed = 0, 0.0
    for taken, number in enumerate(unlimited, 1):
        count += pools[number].count
        total_speed += pools[number].count * pools[number].speed * pools[number].processors
        if (load := rate * forced(count) / total_speed) >= worst[1]:
            worst = unlimited[:taken], load
    return worst
