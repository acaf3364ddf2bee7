"""The mean time until a job's last task ends, on identical `fifo` servers with no limit.

A task placed at height k stays for k exponential services. Only the topmost of a job's tasks on
each server can be its last, and different servers are independent.
"""

import math

import numpy as np

from lbemu.theory.solvers.batch_fixed_point import Sizes
from lbemu.theory.solvers.numerics import Floats, running_logs

MAX_HEIGHTS = 400
_MAX_SIZES = 64


def mean(law: Floats, sizes: Sizes, filling: bool = False) -> float:
    """In mean service times, from the share of servers with 0, 1, 2, ... tasks."""
    counts, chances = np.array(sorted(sizes)).T
    if len(counts) > _MAX_SIZES:
        middles = (np.arange(_MAX_SIZES) + 0.5) / _MAX_SIZES * chances.sum()
        counts, chances = counts[np.searchsorted(np.cumsum(chances), middles)], np.ones(_MAX_SIZES)
    # Tasks reach each height as often as servers fall from it.
    heights = law[1:] / law[1:].sum()
    topmost = np.ones(len(counts))[:, None] * heights
    if filling:
        upto = np.cumsum(law)
        stacked = heights[1:] * upto[:-2] / np.maximum(upto[1:-1], 1e-300)
        topmost[:, :-1] = np.maximum(topmost[:, :-1] - np.outer(1 - 1 / counts, stacked), 0.0)
    servers = np.maximum(counts * topmost.sum(axis=1), 1.0)
    topmost /= topmost.sum(axis=1, keepdims=True)

    end = len(heights) + 8 * math.sqrt(len(heights)) + 30
    step = end / 1000
    times = (np.arange(1000) + 0.5) * step
    ended = np.arange(len(heights), dtype=np.float64)
    poisson = np.exp(np.outer(np.log(times), ended) - times[:, None] - running_logs(ended[1:]))
    waiting = np.minimum(np.cumsum(poisson, axis=1) @ topmost.T, 1.0)
    return float(step * (1 - (1 - waiting) ** servers).sum(axis=0) @ chances / chances.sum())
