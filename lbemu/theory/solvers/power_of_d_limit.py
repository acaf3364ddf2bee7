"""Power-of-d in an infinite cluster.

Mitzenmacher, "The Power of Two Choices in Randomized Load Balancing"; Mukhopadhyay, Karthik,
Mazumdar and Guillemin, "Mean Field and Propagation of Chaos in Multi-class Heterogeneous Loss
Models", whose equation (12) this solves over whole job-count vectors.
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from lbemu.theory.solvers import fixed_point
from lbemu.theory.solvers.mean_field_chain import MeanFieldChain, ProbeDelay
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.phase_type import PhaseType
from lbemu.theory.solvers.pools import ServerPool, SteadyState, TaskStream, solve_truncated

MAX_STATES = 30_000
MAX_STATES_WITH_SEVERAL_SIZES = 5_000


class FixedPoint(Struct, frozen=True):
    chain: MeanFieldChain
    d: int
    shares: Floats

    @property
    def steady(self) -> SteadyState:
        full = self.chain.full @ self.shares
        full[full < 1e4 * fixed_point.RESOLUTION] = 0.0
        refused = self.chain.refusals @ self.shares
        refused *= refused > 1e4 * fixed_point.RESOLUTION
        return self.chain.steady(self.shares, np.minimum(full**self.d + refused, 1.0).tolist())


def limit(
    pools: Sequence[ServerPool],
    streams: Sequence[TaskStream],
    d: int,
    service: PhaseType | None = None,
    lag: float = 0.0,
) -> FixedPoint:
    """`lag` is the mean age of a probe's reading when its task arrives. It and `service`, which is
    exponential by default, apply only when there is one stream."""
    most = MAX_STATES if len(streams) == 1 else MAX_STATES_WITH_SEVERAL_SIZES
    services = None if service is None else [service]
    delay = probe_delay(streams[0].rate, d, lag)
    found: list[FixedPoint] = []

    def solve(depth: int) -> SteadyState:
        chain = MeanFieldChain(pools, streams, depth, most, services, delay)
        found.append(FixedPoint(chain, d, fixed_point.solve(chain, d)))
        return found[-1].steady

    solve_truncated(solve, first_depth(pools, streams))
    return found[-1]


def first_depth(pools: Sequence[ServerPool], streams: Sequence[TaskStream]) -> int:
    """The first truncation depth to try: a number of tasks that few servers should exceed."""
    if len(streams) > 1:
        return max(pool.max_vacancy for pool in pools)
    busy = max(
        min(4 * streams[0].rate / pool.speed, pool.processors) if pool.processors > 1 else 0
        for pool in pools
    )
    return 32 + math.ceil(busy)


def probe_delay(rate: float, d: int, mean: float) -> ProbeDelay | None:
    """Tracks as many tasks in flight as a server that wins every probe is likely to have."""
    if not mean:
        return None
    usual = d * rate * mean
    most = math.ceil(usual) + 1
    while most * math.log(usual) - usual - math.lgamma(most + 1) > math.log(1e-9):
        most += 1 + most // 50
    return ProbeDelay(mean, most)
