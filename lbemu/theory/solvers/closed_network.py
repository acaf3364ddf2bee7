"""Clients who think and then send a task to a random server: a closed product-form network.

Baskett, Chandy, Muntz and Palacios. The stationary distribution is that of independent stations,
given that they hold all the clients between them.
"""

import math
from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import Floats, birth_death, bisect
from lbemu.theory.solvers.pools import ServerPool, TooLarge

_MAX_WORK = 20_000**2


def solve(
    pools: Sequence[ServerPool], weights: Sequence[float], clients: int, away: float
) -> list[Floats]:
    """Each pool's share of servers with 0, 1, 2, ... tasks. A client is `away` between tasks."""
    if (clients * len(pools)) ** 2 > _MAX_WORK:
        raise TooLarge("there are too many clients to solve for")
    counts = [pool.count for pool in pools]
    shares = np.array(weights) / np.dot(counts, weights)
    levels = np.arange(clients + 1.0)

    def stations(log_rate: float) -> list[Floats]:
        rate = math.exp(log_rate)
        pairs = zip(pools, shares, strict=True)
        servers = [birth_death(rate * share, pool.departures(clients)) for pool, share in pairs]
        return [*servers, birth_death(rate * away, levels[1:])]

    def too_many(log_rate: float) -> bool:
        return bool(np.dot([*counts, 1], [pmf @ levels for pmf in stations(log_rate)]) > clients)

    # Any rate gives the same answer. This one keeps the probabilities from underflowing.
    *servers, thinking = stations(bisect(too_many, -60.0, 60.0, 1e-6))
    all_but_one = [_sum_of(pmf, count - 1) for pmf, count in zip(servers, counts, strict=True)]
    pmfs = []
    for number, own in enumerate(servers):
        rest = _added(thinking, all_but_one[number])
        for other, pmf in enumerate(servers):
            if other != number:
                rest = _added(_added(rest, all_but_one[other]), pmf)
        joint = own * rest[::-1]
        pmfs.append(joint / joint.sum())
    return pmfs


def _added(one: Floats, other: Floats) -> Floats:
    """The distribution of a sum, up to the same length and up to a constant factor."""
    total = np.convolve(one, other)[: len(one)].astype(float)
    total /= total.max()
    total[total < 1e-150] = 0.0
    return total


def _sum_of(pmf: Floats, count: int) -> Floats:
    total: Floats = np.eye(1, len(pmf))[0]
    for bit in f"{count:b}":
        total = _added(total, total)
        if bit == "1":
            total = _added(total, pmf)
    return total
