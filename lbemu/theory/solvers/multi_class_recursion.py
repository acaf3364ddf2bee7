"""Power-of-d with several sizes on `slots`, following only the units that a server holds.

Recursion (1) of Mukhopadhyay, Karthik, Mazumdar and Guillemin, "Mean Field and Propagation of
Chaos in Multi-class Heterogeneous Loss Models". It assumes detailed balance, which fails once a
server can hold a mix of sizes, so it is an approximation.
"""

from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers import selection_rate
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.system import PoolState, ServerPool, SteadyState, TaskStream, shares_of

_MAX_LEVELS_SWEPT = 250_000
_MEMORY = 10


def solve(pools: Sequence[ServerPool], streams: Sequence[TaskStream], d: int) -> SteadyState:
    """Its cost grows with the capacities, so give them in the coarsest unit that serves."""
    rooms = np.array([pool.room for pool in pools])
    held = np.arange(rooms.max() + 1)
    vacancy = rooms[:, None] - held
    key = np.maximum(vacancy, -1) * len(held) + rooms[:, None]
    rank = np.unique(key, return_inverse=True)[1].reshape(-1)
    sizes = np.array([stream.size for stream in streams])
    offered = np.outer([1 / pool.speed for pool in pools], [s.rate * s.mean for s in streams])
    weights = shares_of(pools)[:, None]

    def pull_of(laws: Floats, d: int = d) -> Floats:
        return selection_rate.pull_by_state(rank, (weights * laws).ravel(), d).reshape(laws.shape)

    def sweep(pull: Floats) -> Floats:
        laws = np.zeros_like(pull)
        laws[:, 0] = 1.0
        for units in held[1:]:
            fit = sizes <= units
            before = units - sizes[fit]
            inflow = (offered[:, fit] * pull[:, before] * laws[:, before]) @ sizes[fit]
            laws[:, units] = inflow / units * (units <= rooms)
            if laws[:, units].max() > 1e100:
                laws /= laws.max(axis=1, keepdims=True)
        normalised: Floats = laws / laws.sum(axis=1, keepdims=True)
        return normalised

    def improved(laws: Floats, d: int) -> Floats:
        if next(sweeps) * (len(held) + 100) > _MAX_LEVELS_SWEPT:
            raise NoModel("the recursion for several sizes did not converge")
        return sweep(pull_of(laws, d))

    # A large d pulls so steeply that it needs the answer for a smaller one to start from.
    laws, sweeps, stage = sweep(np.ones(vacancy.shape)), count(), 1
    while stage < d:
        stage = min(d, 3 * stage)
        laws = _accelerated(improved, laws, stage, 1e-10 if stage == d else 1e-2)
    chosen = laws * pull_of(laws)
    holdings = []
    for number, room in enumerate(rooms):
        tasks = offered[number] * (chosen[number] @ (vacancy[number][:, None] >= sizes))
        holdings.append(PoolState(held[: room + 1], laws[number, : room + 1], tasks, tasks))
    full = [min(1.0, float((weights * laws)[vacancy < size].sum())) for size in sizes]
    return SteadyState(pools, streams, holdings, [share**d for share in full])


def _accelerated(
    improve: Callable[[Floats, int], Floats], laws: Floats, d: int, within: float
) -> Floats:
    """A fixed point of `improve`, by damped iteration with Anderson's extrapolation."""
    damping, least = 1 / (1 + d / 2), np.inf
    tried: list[Floats] = []
    errors: list[Floats] = []
    while True:
        improved = improve(laws, d)
        error = (improved - laws).ravel()
        size = np.abs(error).sum() / len(laws)
        if size < within:
            return improved
        if size > min(0.5, 3 * least):
            tried, errors, least = [], [], np.inf
        least = min(least, size)
        tried = [*tried[-_MEMORY:], laws.ravel() + damping * error]
        errors = [*errors[-_MEMORY:], error]
        mix = np.linalg.lstsq(np.diff(errors, axis=0).T, error)[0]
        laws = np.maximum(tried[-1] - mix @ np.diff(tried, axis=0), 0.0).reshape(laws.shape)
        laws /= laws.sum(axis=1, keepdims=True)
