"""Join-Idle-Queue with several dispatchers, where a listing stands until it is used.

A server that a random task has made busy stays listed, and is listed again when next idle. So its
state is its tasks and its listings. With many dispatchers a list is an M/M/1 queue, and each
listing is used after an exponential time. Compare Mitzenmacher, "Analyzing Distributed
Join-Idle-Queue: A Fluid Limit Approach".
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from lbemu.theory.solvers.jiq_limit import list_in_use
from lbemu.theory.solvers.mean_field_chain import Moves
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.system import (
    ServerPool,
    SteadyState,
    TaskStream,
    TooLarge,
    deep_enough,
    shares_of,
)

MAX_STATES = 20_000
_SPARE_LISTINGS = 24


def limit(
    pools: Sequence[ServerPool],
    stream: TaskStream,
    servers_per_list: float,
    threshold: int = 1,
    choices: int = 1,
) -> SteadyState:
    """Service is exponential."""
    shares, offered = shares_of(pools), stream.rate * stream.mean
    listings = np.arange(threshold + _SPARE_LISTINGS + 1)

    def solve_to(depth: int) -> SteadyState:
        depths = [min(depth, pool.places(stream.size)) for pool in pools]
        if (sum(depths) + len(pools)) * len(listings) > MAX_STATES:
            raise TooLarge(f"the servers have more than {MAX_STATES:,} states")

        def laws_at(listed: float) -> tuple[list[Floats], Floats]:
            hits, misses = list_in_use(servers_per_list * listed, choices)
            use, stray = offered * hits / listed, offered * misses
            laws = [
                _stationary(pool.departures(most), use, stray, threshold, len(listings))
                for pool, most in zip(pools, depths, strict=True)
            ]
            return laws, (use * listings + stray) / offered

        def excess(log_listed: float) -> float:
            laws = laws_at(math.exp(log_listed))[0]
            listed = shares @ [law.sum(axis=0) @ listings for law in laws]
            return float(listed / math.exp(log_listed) - 1)

        low, high = math.log(1e-9 / servers_per_list), math.log(len(listings))
        root = brentq(excess, low, high, xtol=1e-12) if excess(low) > 0 else low
        laws, pull = laws_at(math.exp(root))
        if max(law[:, -1].sum() for law in laws) > 1e-5:
            raise TooLarge("listings pile up on the servers")
        blocked = [
            law[-1] @ pull * (pool.places(stream.size) <= depth)
            for pool, law in zip(pools, laws, strict=True)
        ]
        by_tasks = [law.sum(axis=1) for law in laws]
        return SteadyState.of_tasks(pools, stream, by_tasks, min(1.0, float(shares @ blocked)))

    return deep_enough(solve_to, first=128)[0]


def _stationary(ends: Floats, use: float, stray: float, threshold: int, width: int) -> Floats:
    """By tasks and listings. Each listing brings a task at rate `use`, and chance at `stray`."""
    count = (len(ends) + 1) * width
    state = np.arange(count)
    tasks, listed = np.divmod(state, width)
    joined = state + width * (tasks < len(ends))
    relisted = (tasks <= threshold) & (listed < width - 1)
    moves = Moves(
        np.tile(state, 3),
        np.concatenate(
            [joined, joined - (listed > 0), np.maximum(state - width + relisted, 0)],
        ),
        np.concatenate([np.full(count, stray), use * listed, np.append(0.0, ends)[tasks]]),
    )
    # One very long implicit step needs no guess at which states are likely.
    leak = 1e-12 * (stray + ends.max(initial=0.0))
    matrix = leak * sparse.eye_array(count) - sparse.csc_array(moves.entries(), (count, count))
    law = np.abs(spsolve(matrix.tocsc(), (state == 0) * leak))
    return np.asarray(law / law.sum(), dtype=float).reshape(-1, width)
