"""Batch-filling and batch-sampling on an infinite cluster of identical servers.

Ying, Srikant and Kang, "The Power of Slightly More than One Sample in Randomized Load Balancing".
Call a task's height the number of tasks on its server once it is placed. The share of tasks placed
at height k or less depends only on the servers with fewer than k, so the balance equations can be
solved from the bottom up. With large batches this gives their Theorems 3 and 5.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from msgspec import Struct

from lbemu.theory.prediction import NotConverged
from lbemu.theory.solvers.numerics import Floats, bisect
from lbemu.theory.solvers.pools import ServerPool, SteadyState, TaskStream, TooLarge

Sizes = Sequence[tuple[int, float]]
"""Each number of tasks that a job can have, with its probability."""

_MAX_HEIGHTS = 20_000
_MAX_HEIGHTS_WITH_SIZES = 400
_LEAST_LOG = -50.0
_MAX_GROUPS = 6


class BatchRule(Struct, frozen=True):
    """How a batch is placed. If `sizes` is None, batches are infinitely large."""

    filling: bool
    d: float
    sizes: Sizes | None = None

    def placed(self, lower: Floats) -> tuple[float, float]:
        """The shares of tasks placed at height len(lower) or less, and higher.

        `lower` holds the shares of servers with 0, 1, ... tasks, up to that height less one.
        """
        # A probed server offers all its places up to that height if filling, and otherwise one.
        offers = lower[::-1] if self.filling else np.array([lower.sum()])
        if self.sizes is None:
            share = min(1.0, self.d * float(offers @ np.arange(1, len(offers) + 1)))
            return share, 1 - share
        one = np.concatenate([[max(0.0, 1 - offers.sum())], offers]) / max(1.0, offers.sum())
        placed = left = 0.0
        for tasks, probability in self.sizes:
            probes, fraction = divmod(round(self.d * tasks, 9), 1)
            taken = _capped_sum(one, int(probes), tasks)
            if fraction:
                extra = _capped(np.convolve(taken, one), tasks)
                taken = (1 - fraction) * taken + fraction * extra
            placed += probability * float(taken @ np.arange(tasks + 1))
            left += probability * float(taken @ np.arange(tasks, -1, -1))
        return placed / (placed + left), left / (placed + left)


def _capped(pmf: Floats, top: int) -> Floats:
    """The distribution of min(count, `top`)."""
    capped = np.zeros(top + 1)
    capped[: min(top, len(pmf))] = pmf[:top]
    capped[top] = pmf[top:].sum()
    return capped


def _capped_sum(one: Floats, count: int, top: int) -> Floats:
    total = one = _capped(one, top)
    for bit in f"{count:b}"[1:]:
        total = _capped(np.convolve(total, total), top)
        if bit == "1":
            total = _capped(np.convolve(total, one), top)
    return total


def limit(pool: ServerPool, stream: TaskStream, rule: BatchRule) -> SteadyState:
    """The steady state with exponential service times."""
    offered, places = stream.rate * stream.mean, pool.places(stream.size)
    most = _MAX_HEIGHTS if rule.sizes is None else _MAX_HEIGHTS_WITH_SIZES
    departures = pool.departures(min(places, most))

    def build(floor: int, lowest: float) -> tuple[Floats, float]:
        pmf = np.zeros(len(departures) + 1)
        pmf[floor] = total = lowest
        placed, left = 0.0, 1.0
        for height in range(floor + 1, len(pmf)):
            now_placed, now_left = rule.placed(pmf[floor:height])
            share = now_placed - placed if now_placed < 0.5 else left - now_left
            pmf[height] = offered * max(0.0, share) / departures[height - 1]
            placed, left, total = now_placed, now_left, total + pmf[height]
            if left < 1e-12 or total > 1 + 1e-6:
                return pmf[: height + 1], 0.0
        return pmf, left

    if pool.capacity is None and pool.processors == 1:
        pmf, left = build(0, 1 - offered / pool.speed)
    else:
        # On a large server the lowest levels are too rare to matter, and are skipped.
        def high_enough(level: float) -> bool:
            return bool(build(math.ceil(level), math.exp(_LEAST_LOG))[0].sum() <= 1)

        floor = 0 if high_enough(0) else math.ceil(bisect(high_enough, 0, len(departures), 0.5))
        floor += not high_enough(floor)
        log = bisect(lambda x: build(floor, math.exp(x))[0].sum() > 1, _LEAST_LOG, 0.0, 1e-13)
        pmf, left = build(floor, math.exp(log))
    if left and places > most:
        raise TooLarge(f"some servers hold over {most:,} tasks, too many to solve for")
    if abs(pmf.sum() - 1) > 1e-7:
        raise NotConverged("the solver for the batch fixed point did not converge")
    return SteadyState.of_tasks([pool], stream, [pmf / pmf.sum()], left)


def heights(pmf: Floats, rule: BatchRule) -> tuple[Floats, float]:
    """With large batches, the shares of tasks placed at heights 1, 2, ..., and blocked."""
    below = np.cumsum(pmf[:-1])
    placed = np.minimum(1.0, rule.d * (np.cumsum(below) if rule.filling else below))
    return np.diff(placed, prepend=0.0), 1 - float(placed[-1])


def in_groups(sizes: Sizes) -> Sizes:
    """Approximates many batch sizes by a few, each with an equal share of the tasks."""
    if len(sizes) <= _MAX_GROUPS:
        return sizes
    counts, probabilities = np.array(sorted(sizes)).T
    tasks = np.concatenate([[0.0], np.cumsum(counts * probabilities)])
    jobs = np.concatenate([[0.0], np.cumsum(probabilities)])
    cuts = np.interp(np.linspace(0, tasks[-1], _MAX_GROUPS + 1), tasks, jobs)
    each = tasks[-1] / _MAX_GROUPS
    grouped = [max(1, round(each / (high - low))) for low, high in pairwise(cuts)]
    return [(count, each / count) for count in grouped]
