"""Servers that each get a Poisson stream of their own, as under random routing. All exact."""

import math
from collections.abc import Sequence

import numpy as np

from lbemu.theory.solvers.numerics import Floats, birth_death
from lbemu.theory.solvers.system import (
    PoolState,
    ServerPool,
    SteadyState,
    TaskStream,
    deep_enough,
    shares_of,
)


def erlang_b(servers: int, offered: float) -> float:
    """The blocking of `servers` places that are offered this many tasks' worth of work."""
    # The inverse is a sum of falling products, whose terms fade within some roots of the peak.
    reach = 40 * math.sqrt(offered) + 800
    if servers > offered + reach:
        return 0.0
    lowest = max(0, int(min(servers, offered) - reach))
    return float(birth_death(offered, np.arange(lowest + 1.0, servers + 1))[-1])


def solve(
    pools: Sequence[ServerPool],
    streams: Sequence[TaskStream],
    weights: Sequence[float] | None = None,
) -> SteadyState:
    """Each server is drawn in proportion to its pool's weight.

    Exact for any service times on `slots` and `ps`; `fifo` needs them exponential.
    """
    shares = shares_of(pools)
    pulls = np.array(weights or [1.0] * len(pools), dtype=float)
    pulls /= shares @ pulls
    solved = [
        _one_size(pool, streams[0], pull) if len(streams) == 1 else _sizes(pool, streams, pull)
        for pool, pull in zip(pools, pulls, strict=True)
    ]
    blocking = (shares * pulls) @ np.array([blocked for _, blocked in solved])
    return SteadyState(
        pools, streams, [held for held, _ in solved], np.minimum(blocking, 1).tolist()
    )


def _one_size(pool: ServerPool, stream: TaskStream, pull: float) -> tuple[PoolState, Floats]:
    places = pool.places(stream.size)

    def solve_to(depth: int) -> SteadyState:
        law = birth_death(stream.rate * stream.mean * pull, pool.departures(min(depth, places)))
        return SteadyState.of_tasks([pool], stream, [law], law[-1] if depth >= places else 0.0)

    steady, _ = deep_enough(solve_to, first=4096, most=5_000_000)
    return steady.holdings[0], np.array(steady.blocking)


def _sizes(
    pool: ServerPool, streams: Sequence[TaskStream], pull: float
) -> tuple[PoolState, Floats]:
    """Kaufman and Roberts's recursion on `slots`, and its like on `ps`."""
    room, shared = pool.room, pool.discipline != "slots"
    sizes = np.array([stream.size for stream in streams])
    offered = np.array([stream.rate * stream.mean for stream in streams]) * pull / pool.speed
    margin, stride = int(sizes.max()), int(sizes.min())
    padded = np.zeros(margin + room + 1)
    padded[margin] = 1.0
    for start in range(stride, room + 1, stride):
        units = np.arange(start, min(start + stride, room + 1))
        before = padded[margin + units[:, None] - sizes]
        padded[margin + units] = new = (
            before @ offered if shared else before @ (offered * sizes) / units
        )
        if new.max() > 1e100:
            padded /= new.max()
    law = padded[margin:] / padded.sum()
    upto = np.concatenate([[0.0], np.cumsum(law)])
    fitting = np.maximum(room + 1 - sizes, 0)
    in_service = offered * upto[fitting]
    tasks = in_service
    if shared:
        # A task of a stream finds some tasks ahead of it and some behind, in either order.
        pairs = [law[:count] @ upto[count:0:-1] for count in fitting]
        tasks = offered * pairs / law[0] if law[0] > 1e-250 else np.full(len(sizes), np.inf)
    blocking = np.array([law[count:].sum() for count in fitting])
    return PoolState(np.arange(room + 1), law, tasks, in_service), blocking
