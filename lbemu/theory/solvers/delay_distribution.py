"""The distributions of waiting and sojourn times, with exponential service in order of arrival.

A task that joins n others waits for n - c + 1 departures from c busy processors. In a steady state,
tasks join n others as often as they leave n behind, so the occupancy gives these distributions
whatever the policy is.
"""

import math
from collections.abc import Callable
from itertools import accumulate

import numpy as np

from lbemu.theory.solvers.numerics import TINY, Floats, normalise_logs
from lbemu.theory.solvers.pools import SteadyState

Cdf = Callable[[float], float]
ArrayCdf = Callable[[Floats], Floats]

_MAX_STEPS = 200
_MAX_SHAPES = 16
_MAX_PHASES = 300_000


def waiting_time(steady: SteadyState) -> ArrayCdf | None:
    """For admitted tasks of one stream. It is None if the model does not have it."""
    return _distribution(steady, with_service=False)


def sojourn_time(steady: SteadyState) -> Cdf | None:
    cdf = _distribution(steady, with_service=True)
    return (lambda time: float(cdf(np.array([time]))[0])) if cdf else None


def quantile(cdf: Cdf, level: float, guess: float) -> float:
    """By false position (the Illinois method) on the log of the tail, which is almost straight."""

    def excess(time: float) -> float:
        return math.log((1 - level) / max(1 - cdf(time), 1e-17))

    old, new = (0.0, math.log(1 - level)), (guess, excess(guess))
    while new[1] < 0 and new[0] < 1e30 * guess:
        old, new = new, (3 * new[0], excess(3 * new[0]))
    for _ in range(_MAX_STEPS):
        if abs(new[1]) < 1e-9 or abs(new[0] - old[0]) < 1e-9 * new[0]:
            break
        time = new[0] - new[1] * (new[0] - old[0]) / (new[1] - old[1])
        value = excess(time)
        old, new = new if value * new[1] < 0 else (old[0], old[1] / 2), (time, value)
    return new[0]


def _distribution(steady: SteadyState, with_service: bool) -> ArrayCdf | None:
    if len(steady.streams) > 1 or len(steady.pools) > _MAX_SHAPES:
        return None
    size, parts = steady.streams[0].size, []
    for pool, state in zip(steady.pools, steady.pool_states, strict=True):
        waits = pool.places(size) > pool.processors
        if waits and pool.traits.later_tasks_delay_earlier:
            return None
        pmf = np.maximum(np.bincount(state.units // pool.units(size), state.shares), 0.0)
        flows = pool.count * pmf[1:] * pool.departures(len(pmf) - 1)
        if not (total := float(flows.sum())) > 0:
            continue
        processors = pool.processors if waits else 1
        ahead = np.maximum(np.arange(1, len(pmf)) - pool.processors, 0)
        weights = np.bincount(ahead, flows / total).astype(float)
        weights = weights[: np.flatnonzero(weights > 1e-18)[-1] + 1]
        if len(weights) > _MAX_PHASES:
            return None
        last = 1 / processors if with_service else None
        parts.append((total, _erlang_mixture(weights, pool.speed * processors, last)))
    shares = np.array([total for total, _ in parts])
    shares /= shares.sum()
    return (lambda times: shares @ np.array([cdf(times) for _, cdf in parts])) if parts else None


def _erlang_mixture(weights: Floats, rate: float, last: float | None) -> ArrayCdf:
    """`weights[k]` is the probability of k phases of this rate.

    With `last`, more phases follow, each the last with that probability. They add up to one
    exponential service time.
    """
    done, goes_on = np.cumsum(weights), 1 - (last or 1.0)
    if last:
        steps = accumulate(
            done.tolist(), lambda sum_, one: goes_on * sum_ + last * one, initial=0.0
        )
        done = np.array(list(steps))
    top = len(done) - 1

    def cdf(times: Floats) -> Floats:
        means = np.clip(rate * times, TINY, 2 * (top + 100 / (last or 1.0)))[:, None]
        # The number of phases that end within a time is Poisson, and lies this near its mean.
        reach = 9 * math.sqrt(means.max()) + 20
        first = np.maximum(means - reach, 0).astype(int)
        phases = first + np.arange(int(min(means.max(), reach) + reach))
        chances = done[np.minimum(phases, top)]
        if last:
            chances += (1 - done[top]) * (1 - goes_on ** np.maximum(phases - top, 0))
        poisson = normalise_logs(np.cumsum(np.log(means / np.maximum(phases, 1)), axis=1))[0]
        within: Floats = np.minimum((poisson * chances).sum(axis=1), 1.0) * (times >= 0)
        return within

    return cdf
