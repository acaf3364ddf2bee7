"""An approximation for batches on a finite cluster of identical queues with no limit.

Each batch is a jolt to the total number of tasks, which then drains slowly. The queues settle
much faster, so at each total they are taken to stand as the infinite cluster does at the load
that gives that total. The total itself is a diffusion.
"""

import math
from collections.abc import Callable

import numpy as np

from lbemu.theory.solvers.numerics import Floats, from_logs
from lbemu.theory.solvers.system import TooLarge

_DROP = 12.0
_MAX_STEPS = 90


def states(
    law_at: Callable[[float], Floats], load: float, servers: int, companions: float
) -> list[tuple[float, Floats]]:
    """The share of time at each of some totals, with the law of a queue's length there.

    `law_at` gives that law at a load; `companions` is the mean number of others in a task's job.
    """
    variance = load * (companions + 2) / servers

    def point(z: float) -> tuple[float, float, Floats]:
        law = law_at(-math.expm1(-z))
        return -math.expm1(-z), float(law @ np.arange(len(law))), law

    centre = -math.log1p(-load)
    middle, nudge = point(centre), 0.01 * centre
    slope = (point(centre + nudge)[1] - middle[1]) / nudge
    stride = min(0.25, centre / 6, 0.7 * math.sqrt(variance / (2 * slope * (1 - load))))
    found = [(middle[1], 0.0, middle[2])]
    for direction in (-1, 1):
        (busy, tasks, _), log, z = middle, 0.0, centre
        while log > -_DROP and (z := z + direction * stride) > stride / 2:
            if len(found) > _MAX_STEPS or z > 20:
                raise TooLarge("the total number of tasks swings too widely")
            next_busy, next_tasks, law = point(z)
            log += (2 * load - busy - next_busy) * (next_tasks - tasks) / variance
            busy, tasks = next_busy, next_tasks
            found.append((tasks, log, law))
    found.sort(key=lambda one: one[0])
    totals, logs = np.array([one[:2] for one in found]).T
    weights = from_logs(logs)[0] * np.gradient(totals)
    return [(weight, one[2]) for weight, one in zip(weights / weights.sum(), found, strict=True)]


def mixed(found: list[tuple[float, Floats]]) -> Floats:
    total = np.zeros(max(len(law) for _, law in found))
    for weight, law in found:
        total[: len(law)] += weight * law
    return total
