"""The chance that a policy's draws leave it no choice but a given set of servers."""

import math


def all_drawn_from(subset: int, servers: int, d: int, replacement: bool) -> float:
    """The probability that all of d draws fall among `subset` of the servers."""
    if replacement:
        return (subset / servers) ** d
    d = min(d, servers)
    if subset < d:
        return 0.0
    ways = [math.lgamma(count + 1) - math.lgamma(count - d + 1) for count in (subset, servers)]
    return math.exp(ways[0] - ways[1])
