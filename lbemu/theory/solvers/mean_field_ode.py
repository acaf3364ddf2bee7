"""The differential equations of the mean field, and their integration.

Power-of-d follows Vasantam, Mukhopadhyay and Mazumdar's equations for mixed-Erlang service,
insensitive routing Theorem 2 of Jonckheere and Prabhu, and batches equation (7) of Ying, Srikant
and Kang.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct

from lbemu.theory.prediction import NotConverged
from lbemu.theory.solvers import batch_fixed_point, best_of_d
from lbemu.theory.solvers.mean_field_chain import MeanFieldChain
from lbemu.theory.solvers.numerics import Floats, sum_by_index
from lbemu.theory.solvers.pools import ServerPool, TaskStream, TooLarge, pool_shares

Steps = Sequence[tuple[float, float]]
"""Times, in order, each with the factor on the arrival rate from then on."""

_MAX_WORK = 15_000
"""The limit on work, counted in evaluations of the drift of a small system."""
_MAX_DENSE = 500
_LEAST_VACANCY = 1e-6


class OdeSystem(Struct, frozen=True):
    """Differential equations for the share of servers in each state."""

    service: Callable[[Floats], Floats]
    arrivals: Callable[[Floats], Floats]
    blocking: Callable[[Floats], float]
    units_held: Floats
    refusals: Floats | None = None
    """See `MeanFieldChain.refusals`, which is for the arrival rate before any step."""


def power_of_d(chain: MeanFieldChain, d: int) -> OdeSystem:
    rates = np.array([stream.rate for stream in chain.streams])

    def arrivals(shares: Floats) -> Floats:
        return chain.choices.drift(shares * best_of_d.rate_by_state(chain.rank, shares, d))

    def blocking(shares: Floats) -> float:
        return float(rates @ np.minimum(chain.full @ shares, 1.0) ** d / rates.sum())

    return OdeSystem(
        chain.service.drift, arrivals, blocking, chain.units_held.astype(float), chain.refusals
    )


def insensitive(chain: MeanFieldChain) -> OdeSystem:
    vacancy = chain.vacancy * (1 - chain.full[0]) / chain.streams[0].size

    def arrivals(shares: Floats) -> Floats:
        return chain.choices.drift(shares * vacancy / max(shares @ vacancy, _LEAST_VACANCY))

    def blocking(shares: Floats) -> float:
        return max(0.0, 1 - float(shares @ vacancy) / _LEAST_VACANCY)

    return OdeSystem(chain.service.drift, arrivals, blocking, chain.units_held.astype(float))


def batches(
    pool: ServerPool, stream: TaskStream, rule: batch_fixed_point.BatchRule, depth: int
) -> OdeSystem:
    """The equations for large batches. The states are 0, 1, ... `depth` tasks."""
    departures = pool.departures(depth) / stream.mean

    def net_inflow(flows: Floats) -> Floats:
        return -np.diff(np.concatenate([[0.0], flows, [0.0]]))

    return OdeSystem(
        lambda shares: -net_inflow(departures * shares[1:]),
        lambda shares: net_inflow(stream.rate * batch_fixed_point.heights(shares, rule)[0]),
        lambda shares: batch_fixed_point.heights(shares, rule)[1],
        np.arange(depth + 1.0) * pool.units(stream.size),
    )


def initial_state(chain: MeanFieldChain, pmfs: Sequence[Sequence[float]]) -> Floats:
    """The state where `pmfs[pool][n]` of a pool's servers have n tasks that have just begun."""
    tasks, rate = chain.tasks[:, 0], chain.streams[0].rate
    shares, reached = np.zeros(len(chain)), chain.empty() / pool_shares(chain.pools)[chain.pool]
    for count in range(max(len(pmf) for pmf in pmfs)):
        wanted = np.array([pmf[count] if count < len(pmf) else 0.0 for pmf in pmfs])
        shares += reached * (tasks == count) * wanted[chain.pool]
        flow = chain.choices.rate / rate * reached[chain.choices.source]
        reached = sum_by_index(chain.choices.target, flow, len(chain))
    return chain.normalised(shares)


def blocking_over_time(
    ode: OdeSystem, path: Floats, times: Sequence[float], steps: Steps = ()
) -> Floats:
    """The share of tasks that are blocked at each time of a path."""
    blocked: Floats = np.array([ode.blocking(shares) for shares in path])
    if ode.refusals is not None:
        starts, factors = np.array([(0.0, 1.0), *steps]).T
        blocked += path @ ode.refusals / factors[np.searchsorted(starts, times, "right") - 1]
    return np.clip(blocked, 0.0, 1.0)


def integrate(ode: OdeSystem, start: Floats, times: Sequence[float], steps: Steps = ()) -> Floats:
    """The shares at each of `times`, which are in order and start no earlier than 0."""
    from scipy.integrate import LSODA, RK23

    path = np.tile(start, (len(times), 1))
    moments = np.array(times, dtype=float)
    state, work = start, 0.0
    stages = [(0.0, 1.0), *steps]
    ends = [at for at, _ in steps] + [math.inf]
    for (begin, factor), end in zip(stages, ends, strict=True):
        end = min(end, moments.max(initial=0.0))
        if end <= begin:
            continue

        def drift(_: float, shares: Floats, factor: float = factor) -> Floats:
            nonlocal work
            work += 1 + len(shares) / 300
            if work > _MAX_WORK:
                raise TooLarge("the transient equations would take too long to integrate")
            return ode.service(shares) + factor * ode.arrivals(shares)

        method = LSODA if len(start) <= _MAX_DENSE else RK23
        solver = method(drift, begin, state, end, rtol=1e-6, atol=1e-10)
        while solver.status == "running":
            before = solver.t
            solver.step()
            passed = (before < moments) & (moments <= solver.t)
            if passed.any():
                path[passed] = solver.dense_output()(moments[passed]).T
        if solver.status == "failed":
            raise NotConverged("the solver for the transient equations did not converge")
        state = np.array(solver.y, dtype=float)
    return np.maximum(path, 0.0)
