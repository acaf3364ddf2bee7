"""Recursions over the units that a server holds, run in a coarser unit."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from lbemu.theory.solvers.pools import PoolState, ServerPool, SteadyState, TaskStream

Solver = Callable[[Sequence[ServerPool], Sequence[TaskStream]], SteadyState]


def exact_unit(pools: Sequence[ServerPool], streams: Sequence[TaskStream]) -> int:
    """The largest unit that needs no rounding."""
    return math.gcd(*(pool.max_vacancy for pool in pools), *(stream.size for stream in streams))


def solve_in(
    unit: float, solve: Solver, pools: Sequence[ServerPool], streams: Sequence[TaskStream]
) -> SteadyState:
    """Sizes and capacities are rounded to whole units; each stream keeps its offered work."""
    coarse_pools = [
        replace(pool, capacity=max(1, round(pool.max_vacancy / unit))) for pool in pools
    ]
    sizes = [max(1, round(stream.size / unit)) for stream in streams]
    thinning = np.array([stream.size for stream in streams]) / unit / sizes
    coarse_streams = [
        TaskStream(stream.rate * float(factor), size, stream.mean)
        for stream, size, factor in zip(streams, sizes, thinning, strict=True)
    ]
    coarse = solve(coarse_pools, coarse_streams)
    pool_states = [
        PoolState(
            np.rint(state.units * (pool.max_vacancy / small.max_vacancy)).astype(np.int64),
            state.shares,
            state.tasks / thinning,
            state.in_service / thinning,
        )
        for state, pool, small in zip(coarse.pool_states, pools, coarse_pools, strict=True)
    ]
    return SteadyState(pools, streams, pool_states, coarse.blocking)
