"""The mean field's path through time.

Power-of-d follows Vasantam, Mukhopadhyay and Mazumdar's equations for mixed-Erlang service,
insensitive routing Theorem 2 of Jonckheere and Prabhu, and batches equation (7) of Ying, Srikant
and Kang.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct
from scipy.integrate import LSODA, RK23

from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import batch_fixed_point, selection_rate
from lbemu.theory.solvers.mean_field_chain import Chain
from lbemu.theory.solvers.numerics import Floats, add_up
from lbemu.theory.solvers.system import ServerPool, TaskStream, TooLarge, shares_of

Steps = Sequence[tuple[float, float]]
"""Times, in order, each with the factor on the arrival rate from then on."""

_MAX_WORK = 15_000
"""In evaluations of a small drift."""
_MAX_DENSE = 500
_LEAST_VACANCY = 1e-6


class Field(Struct, frozen=True):
    """Equations for the shares of servers in some states."""

    service: Callable[[Floats], Floats]
    arrivals: Callable[[Floats], Floats]
    blocking: Callable[[Floats], float]
    held: Floats
    refusals: Floats | None = None
    """See `Chain.refusals`, which is for the arrival rate before any step."""


def power_of_d(chain: Chain, d: int) -> Field:
    rates = np.array([stream.rate for stream in chain.streams])

    def arrivals(shares: Floats) -> Floats:
        return chain.choices.drift(shares * selection_rate.pull_by_state(chain.rank, shares, d))

    def blocking(shares: Floats) -> float:
        return float(rates @ np.minimum(chain.full @ shares, 1.0) ** d / rates.sum())

    return Field(chain.service.drift, arrivals, blocking, chain.held.astype(float), chain.refusals)


def insensitive(chain: Chain) -> Field:
    vacancy = chain.vacancy * (1 - chain.full[0]) / chain.streams[0].size

    def arrivals(shares: Floats) -> Floats:
        return chain.choices.drift(shares * vacancy / max(shares @ vacancy, _LEAST_VACANCY))

    def blocking(shares: Floats) -> float:
        return max(0.0, 1 - float(shares @ vacancy) / _LEAST_VACANCY)

    return Field(chain.service.drift, arrivals, blocking, chain.held.astype(float))


def batches(
    pool: ServerPool, stream: TaskStream, rule: batch_fixed_point.Rule, depth: int
) -> Field:
    """Its states are 0, 1, ... `depth` tasks."""
    departures = pool.departures(depth) / stream.mean

    def raised(flows: Floats) -> Floats:
        return -np.diff(np.concatenate([[0.0], flows, [0.0]]))

    return Field(
        lambda shares: -raised(departures * shares[1:]),
        lambda shares: raised(stream.rate * batch_fixed_point.heights(shares, rule)[0]),
        lambda shares: batch_fixed_point.heights(shares, rule)[1],
        np.arange(depth + 1.0) * pool.units(stream.size),
    )


def loaded(chain: Chain, laws: Sequence[Sequence[float]]) -> Floats:
    """The state where `laws[pool][n]` of a pool's servers have n tasks that have just begun."""
    tasks, rate = chain.tasks[:, 0], chain.streams[0].rate
    shares, reached = np.zeros(len(chain)), chain.empty() / shares_of(chain.pools)[chain.pool]
    for count in range(max(len(law) for law in laws)):
        wanted = np.array([law[count] if count < len(law) else 0.0 for law in laws])
        shares += reached * (tasks == count) * wanted[chain.pool]
        flow = chain.choices.rate / rate * reached[chain.choices.source]
        reached = add_up(chain.choices.target, flow, len(chain))
    return chain.normalised(shares)


def turned_away(field: Field, path: Floats, times: Sequence[float], steps: Steps = ()) -> Floats:
    """The share of tasks that are turned away at each time of a path."""
    blocked: Floats = np.array([field.blocking(shares) for shares in path])
    if field.refusals is not None:
        starts, factors = np.array([(0.0, 1.0), *steps]).T
        blocked += path @ field.refusals / factors[np.searchsorted(starts, times, "right") - 1]
    return np.clip(blocked, 0.0, 1.0)


def follow(field: Field, start: Floats, times: Sequence[float], steps: Steps = ()) -> Floats:
    """The shares at each of `times`, which are in order and start no earlier than 0."""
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
                raise TooLarge("the mean field changes too fast, for too long, to follow quickly")
            return field.service(shares) + factor * field.arrivals(shares)

        method = LSODA if len(start) <= _MAX_DENSE else RK23
        solver = method(drift, begin, state, end, rtol=1e-6, atol=1e-10)
        while solver.status == "running":
            before = solver.t
            solver.step()
            passed = (before < moments) & (moments <= solver.t)
            if passed.any():
                path[passed] = solver.dense_output()(moments[passed]).T
        if solver.status == "failed":
            raise NoModel("the solver for the mean field's path did not converge")
        state = np.array(solver.y, dtype=float)
    return np.maximum(path, 0.0)
