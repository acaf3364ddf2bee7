"""The mean time until a job's last task ends, on identical `fifo` servers with no limit.

A task placed at height k in a queue stays for k exponential services. Of a job's tasks on one
server, only the latest can be the last to end. Different servers are independent.
"""

import math

import numpy as np

from lbemu.theory.solvers.batch_fixed_point import Sizes
from lbemu.theory.solvers.numerics import Floats, cumulative_logs

MAX_HEIGHTS = 400
_MAX_SIZES = 64


def mean(pmf: Floats, sizes: Sizes, filling: bool = False) -> float:
    """In mean service times, from the share of servers with 0, 1, 2, ... tasks."""
    counts, probabilities = np.array(sorted(sizes)).T
    if len(counts) > _MAX_SIZES:
        middles = (np.arange(_MAX_SIZES) + 0.5) / _MAX_SIZES * probabilities.sum()
        counts, probabilities = (
            counts[np.searchsorted(np.cumsum(probabilities), middles)],
            np.ones(_MAX_SIZES),
        )
    # In steady state, tasks join each queue position as often as queues shrink from it.
    heights = pmf[1:] / pmf[1:].sum()
    last_on_server = np.ones(len(counts))[:, None] * heights
    if filling:
        upto = np.cumsum(pmf)
        stacked = heights[1:] * upto[:-2] / np.maximum(upto[1:-1], 1e-300)
        last_on_server[:, :-1] = np.maximum(
            last_on_server[:, :-1] - np.outer(1 - 1 / counts, stacked), 0.0
        )
    servers = np.maximum(counts * last_on_server.sum(axis=1), 1.0)
    last_on_server /= last_on_server.sum(axis=1, keepdims=True)

    end = len(heights) + 8 * math.sqrt(len(heights)) + 30
    step = end / 1000
    times = (np.arange(1000) + 0.5) * step
    ended = np.arange(len(heights), dtype=np.float64)
    poisson = np.exp(np.outer(np.log(times), ended) - times[:, None] - cumulative_logs(ended[1:]))
    waiting = np.minimum(np.cumsum(poisson, axis=1) @ last_on_server.T, 1.0)
    return float(
        step * (1 - (1 - waiting) ** servers).sum(axis=0) @ probabilities / probabilities.sum()
    )
