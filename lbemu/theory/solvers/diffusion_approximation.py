"""An approximation for batches on a finite cluster of identical queues with no limit.

Each batch raises the total number of tasks, which then falls slowly and is modelled as a diffusion.
The queues reach equilibrium much faster, so at each total they are assumed to be distributed as in
the infinite cluster at the load that gives that total.
"""

import math
from collections.abc import Callable

import numpy as np

from lbemu.theory.solvers.numerics import Floats, normalise_logs
from lbemu.theory.solvers.pools import TooLarge

_LOG_CUTOFF = 12.0
_MAX_STEPS = 90


def states(
    pmf_at: Callable[[float], Floats], load: float, servers: int, sibling_tasks: float
) -> list[tuple[float, Floats]]:
    """The share of time at each total on a grid, with the queue-length distribution there.

    `law_at` gives that distribution at a load. For `sibling_tasks`, see `ModelInput`.
    """
    variance = load * (sibling_tasks + 2) / servers

    def point(z: float) -> tuple[float, float, Floats]:
        pmf = pmf_at(-math.expm1(-z))
        return -math.expm1(-z), float(pmf @ np.arange(len(pmf))), pmf

    centre = -math.log1p(-load)
    middle, delta = point(centre), 0.01 * centre
    slope = (point(centre + delta)[1] - middle[1]) / delta
    stride = min(0.25, centre / 6, 0.7 * math.sqrt(variance / (2 * slope * (1 - load))))
    found = [(middle[1], 0.0, middle[2])]
    for direction in (-1, 1):
        (busy, tasks, _), log, z = middle, 0.0, centre
        while log > -_LOG_CUTOFF and (z := z + direction * stride) > stride / 2:
            if len(found) > _MAX_STEPS or z > 20:
                raise TooLarge("the total number of tasks varies too widely")
            next_busy, next_tasks, pmf = point(z)
            log += (2 * load - busy - next_busy) * (next_tasks - tasks) / variance
            busy, tasks = next_busy, next_tasks
            found.append((tasks, log, pmf))
    found.sort(key=lambda one: one[0])
    totals, logs = np.array([one[:2] for one in found]).T
    weights = normalise_logs(logs)[0] * np.gradient(totals)
    return [(weight, one[2]) for weight, one in zip(weights / weights.sum(), found, strict=True)]


def mixed(found: list[tuple[float, Floats]]) -> Floats:
    total = np.zeros(max(len(pmf) for _, pmf in found))
    for weight, pmf in found:
        total[: len(pmf)] += weight * pmf
    return total
