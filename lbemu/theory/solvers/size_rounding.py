"""Recursions over the units that a server holds, run in a coarser unit."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from lbemu.theory.solvers.system import PoolState, ServerPool, SteadyState, TaskStream

Solver = Callable[[Sequence[ServerPool], Sequence[TaskStream]], SteadyState]


def exact_unit(pools: Sequence[ServerPool], streams: Sequence[TaskStream]) -> int:
    """The largest unit that changes nothing."""
    return math.gcd(*(pool.room for pool in pools), *(stream.size for stream in streams))


def solve_in(
    unit: float, solve: Solver, pools: Sequence[ServerPool], streams: Sequence[TaskStream]
) -> SteadyState:
    """Sizes and capacities are rounded to whole units; each stream keeps its offered work."""
    coarse_pools = [replace(pool, capacity=max(1, round(pool.room / unit))) for pool in pools]
    sizes = [max(1, round(stream.size / unit)) for stream in streams]
    thinning = np.array([stream.size for stream in streams]) / unit / sizes
    coarse_streams = [
        TaskStream(stream.rate * float(factor), size, stream.mean)
        for stream, size, factor in zip(streams, sizes, thinning, strict=True)
    ]
    coarse = solve(coarse_pools, coarse_streams)
    holdings = [
        PoolState(
            np.rint(held.units * (pool.room / small.room)).astype(np.int64),
            held.shares,
            held.tasks / thinning,
            held.in_service / thinning,
        )
        for held, pool, small in zip(coarse.holdings, pools, coarse_pools, strict=True)
    ]
    return SteadyState(pools, streams, holdings, coarse.blocking)
