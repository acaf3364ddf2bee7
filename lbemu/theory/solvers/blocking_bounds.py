"""Bounds on blocking.

Mukhopadhyay, Karthik, Mazumdar and Guillemin, "Mean Field and Propagation of Chaos in Multi-class
Heterogeneous Loss Models": equation (2) and Proposition 1.
"""

import math
from collections.abc import Sequence

from lbemu.theory.solvers.pools import ServerPool, TaskStream, pool_shares


def lower_bound(pools: Sequence[ServerPool], streams: Sequence[TaskStream]) -> float:
    """A lower bound for any policy, since only so many tasks can be in service at once."""
    smallest = min(stream.size for stream in streams)
    places = [pool.places(smallest) for pool in pools]
    spare = sum(
        share * pool.speed * min(most, pool.processors)
        for share, pool, most in zip(pool_shares(pools), pools, places, strict=True)
    )
    blocked = 0.0
    for stream in sorted(streams, key=lambda one: one.mean):
        admitted = min(stream.rate, max(0.0, spare) / stream.mean)
        spare -= admitted * stream.mean
        blocked += stream.rate - admitted
    return float(blocked / sum(stream.rate for stream in streams))


def tail(capacities: Sequence[int], offered: float, d: int) -> list[float]:
    """Power-of-d on `slots`, in the limit, with tasks of size 1 and `offered` of them a server.

    Entry k bounds the share of servers whose vacancy is at most the largest capacity less k.
    """
    largest, whole = max(capacities), math.floor(offered)
    bounds = [1.0] * (min(largest, whole + largest - min(capacities)) + 1)
    for beyond in range(1, largest + 2 - len(bounds)):
        bounds.append(offered * bounds[-1] ** d / (whole + beyond))
    return bounds


def upper_bound(capacities: Sequence[int], offered: float, d: int) -> float:
    return tail(capacities, offered, d)[-1] ** d
