"""The E_k/M/c/K queue: a server that gets every k-th task of a Poisson stream."""

import math

import numpy as np

from lbemu.theory.solvers.numerics import Floats, bisect
from lbemu.theory.solvers.pools import NEGLIGIBLE, ServerPool, TooLarge

_MAX_PLACES = 1_200
_MAX_TAIL = 5_000_000
_TAIL_IN_MATRIX = 60
"""Longer queues are too rare, or too far from a free processor, to affect the states with one."""


def solve(pool: ServerPool, rate: float, order: int, size: int = 1) -> tuple[Floats, float]:
    """The share of time with 0, 1, 2, ... tasks, and the blocking. `rate` is this server's."""
    places = pool.places(size)
    if not places:
        return np.ones(1), 1.0
    seen = _without_blocking(pool, rate, order, places)
    if seen is None:
        seen = _seen_by_arrivals(pool, rate, order, places, np.ones(1))
    busy = rate * seen[:-1] / pool.departures(len(seen) - 1)
    pmf = np.concatenate([[max(0.0, 1 - busy.sum())], busy])
    return pmf, float(seen[-1]) if len(seen) > places else 0.0


def _without_blocking(pool: ServerPool, rate: float, order: int, places: int) -> Floats | None:
    """Where all processors are busy, arrivals see a geometric distribution. None if it is cut."""
    processors = pool.processors
    if places <= processors:
        reach = math.ceil(rate / pool.speed + 12 * math.sqrt(rate / pool.speed) + 30)
        return _seen_by_arrivals(pool, rate, order, reach, np.ones(1)) if reach < places else None
    load = rate / (pool.speed * processors)

    def is_past(gap: float) -> bool:
        return -math.expm1(-order * math.log1p(gap / (order * load))) < gap

    ratio = max(1 - bisect(is_past, 0.0, 1.0, 1e-16), 1e-4 * NEGLIGIBLE)
    length = math.log(NEGLIGIBLE / 100) / math.log(ratio) if load < 1 and ratio < 1 else math.inf
    if processors + max(length, _TAIL_IN_MATRIX) >= places or length > _MAX_TAIL:
        return None
    tail = ratio ** np.arange(max(math.ceil(length), _TAIL_IN_MATRIX) + 1.0)
    head = _seen_by_arrivals(
        pool, rate, order, processors + _TAIL_IN_MATRIX, tail[: _TAIL_IN_MATRIX + 1]
    )
    seen = np.concatenate([head[:processors], head[processors] * tail])
    return seen / float(seen.sum())


def _seen_by_arrivals(pool: ServerPool, rate: float, order: int, top: int, known: Floats) -> Floats:
    """Balances the flows across each level from the top down, from the last states' ratios."""
    if top > _MAX_PLACES:
        raise TooLarge(f"some servers hold over {_MAX_PLACES:,} tasks, too many to solve for")
    departures = np.concatenate([[0.0], pool.departures(top)])
    leaves = departures / (departures + order * rate)
    one_phase = np.diag(1 - leaves)
    for tasks in range(1, top + 1):
        one_phase[tasks, :tasks] = leaves[tasks] * one_phase[tasks - 1, :tasks]
    one_gap = np.linalg.matrix_power(one_phase, order)
    after_arrival = np.minimum(np.arange(1, top + 2), top)
    at_most = np.cumsum(one_gap, axis=1)[after_arrival]
    seen = np.zeros(top + 1)
    seen[-len(known) :] = known
    for tasks in range(top - len(known), -1, -1):
        down = seen[tasks + 1 :] @ at_most[tasks + 1 :, tasks]
        seen *= one_gap[tasks + 1, tasks + 1]
        seen[tasks] = down
        seen /= seen.sum()
    return seen
