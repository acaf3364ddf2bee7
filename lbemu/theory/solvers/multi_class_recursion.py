"""Power-of-d with several sizes on `slots`, tracking only the units that a server holds.

Recursion (1) of Mukhopadhyay, Karthik, Mazumdar and Guillemin, "Mean Field and Propagation of
Chaos in Multi-class Heterogeneous Loss Models". It assumes detailed balance, which fails once a
server can hold a mix of sizes, so it is an approximation.
"""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from lbemu.theory.prediction import NotConverged
from lbemu.theory.solvers import best_of_d
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.pools import PoolState, ServerPool, SteadyState, TaskStream, pool_shares

_MAX_LEVELS_SWEPT = 250_000
_MEMORY = 10


def solve(pools: Sequence[ServerPool], streams: Sequence[TaskStream], d: int) -> SteadyState:
    """Its cost grows with the capacities, so give them in the coarsest unit possible."""
    max_vacancies = np.array([pool.max_vacancy for pool in pools])
    units_held = np.arange(max_vacancies.max() + 1)
    vacancy = max_vacancies[:, None] - units_held
    key = np.maximum(vacancy, -1) * len(units_held) + max_vacancies[:, None]
    rank = np.unique(key, return_inverse=True)[1].reshape(-1)
    sizes = np.array([stream.size for stream in streams])
    offered = np.outer([1 / pool.speed for pool in pools], [s.rate * s.mean for s in streams])
    weights = pool_shares(pools)[:, None]

    def selection_rate_of(pmfs: Floats, d: int = d) -> Floats:
        return best_of_d.rate_by_state(rank, (weights * pmfs).ravel(), d).reshape(pmfs.shape)

    def sweep(selection_rate: Floats) -> Floats:
        pmfs = np.zeros_like(selection_rate)
        pmfs[:, 0] = 1.0
        for units in units_held[1:]:
            fit = sizes <= units
            before = units - sizes[fit]
            inflow = (offered[:, fit] * selection_rate[:, before] * pmfs[:, before]) @ sizes[fit]
            pmfs[:, units] = inflow / units * (units <= max_vacancies)
            if pmfs[:, units].max() > 1e100:
                pmfs /= pmfs.max(axis=1, keepdims=True)
        normalised: Floats = pmfs / pmfs.sum(axis=1, keepdims=True)
        return normalised

    def improved(pmfs: Floats, d: int) -> Floats:
        if next(sweeps) * (len(units_held) + 100) > _MAX_LEVELS_SWEPT:
            raise NotConverged("the recursion for several sizes did not converge")
        return sweep(selection_rate_of(pmfs, d))

    # With a large d the iteration converges only if it starts from the answer for a smaller d.
    pmfs, sweeps, stage = sweep(np.ones(vacancy.shape)), count(), 1
    while stage < d:
        stage = min(d, 3 * stage)
        pmfs = _accelerated(improved, pmfs, stage, 1e-10 if stage == d else 1e-2)
    chosen = pmfs * selection_rate_of(pmfs)
    pool_states = []
    for number, max_vacancy in enumerate(max_vacancies):
        tasks = offered[number] * (chosen[number] @ (vacancy[number][:, None] >= sizes))
        pool_states.append(
            PoolState(units_held[: max_vacancy + 1], pmfs[number, : max_vacancy + 1], tasks, tasks)
        )
    full = [min(1.0, float((weights * pmfs)[vacancy < size].sum())) for size in sizes]
    return SteadyState(pools, streams, pool_states, [share**d for share in full])


def _accelerated(
    improve: Callable[[Floats, int], Floats], pmfs: Floats, d: int, within: float
) -> Floats:
    """A fixed point of `improve`, by damped iteration with Anderson's extrapolation."""
    damping, least = 1 / (1 + d / 2), np.inf
    tried: list[Floats] = []
    errors: list[Floats] = []
    while True:
        improved = improve(pmfs, d)
        error = (improved - pmfs).ravel()
        size = np.abs(error).sum() / len(pmfs)
        if size < within:
            return improved
        if size > min(0.5, 3 * least):
            tried, errors, least = [], [], np.inf
        least = min(least, size)
        tried = [*tried[-_MEMORY:], pmfs.ravel() + damping * error]
        errors = [*errors[-_MEMORY:], error]
        mix = np.linalg.lstsq(np.diff(errors, axis=0).T, error)[0]
        pmfs = np.maximum(tried[-1] - mix @ np.diff(tried, axis=0), 0.0).reshape(pmfs.shape)
        pmfs /= pmfs.sum(axis=1, keepdims=True)
