"""The steady states of a cluster whose failed attempts are retried.

Each load of attempts on the servers gives a failure probability, and so a number of attempts for
each task. Dividing gives the load of tasks that sustains it. The steady states are where that curve
meets the actual load, and they are stable where it rises.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from msgspec import Struct

_NEAR_ONE = (0.93, 0.96, 0.98, 0.99, 0.999, 1.0, 1.001, 1.01, 1.03, 1.06)
_ROUNDING = 1e-9


class Crossing(Struct, frozen=True):
    attempt_load: float
    stable: bool
    collapsed: bool


class FixedPoints(Struct, frozen=True):
    crossings: list[Crossing]
    """Least loaded first."""
    safe_load: float | None
    """The highest load of tasks with no collapsed state, or None if no load has one."""
    last_healthy_load: float | None


def find(task_load: Callable[[float], float], load: float, most_attempts: float) -> FixedPoints:
    """`task_load` must lie between its argument over `most_attempts`, and its argument."""
    from scipy.optimize import brentq, minimize_scalar

    curve = cache(task_load)
    low, high = min(load, 0.05) * 0.99, max(load, 1.0) * most_attempts * 1.01 + 0.1
    spread = [*np.linspace(low, 0.9, 18).tolist(), *np.geomspace(1.1, high, 14).tolist()]
    points = sorted({*spread, *_NEAR_ONE})

    def turn(sign: int, left: float, middle: float, right: float) -> float:
        found = minimize_scalar(
            lambda x: sign * curve(x),
            bounds=(left, right),
            method="bounded",
            options={"xatol": 1e-5},
        )
        return min(float(found.x), middle, key=lambda x: sign * curve(x))

    # Two steady states can lie close together on either side of a turn, so the turns are found.
    peaks, troughs = [], []
    for left, middle, right in zip(points, points[1:], points[2:], strict=False):
        before, here, after = curve(left), curve(middle), curve(right)
        if before <= here > after + _ROUNDING:
            peaks.append(turn(-1, left, middle, right))
        elif before - _ROUNDING > here <= after:
            troughs.append(turn(1, left, middle, right))
    crossings = []
    for left, right in pairwise(sorted({*points, *peaks, *troughs})):
        if (curve(left) < load) != (curve(right) < load):
            root = float(brentq(lambda x: curve(x) - load, left, right, xtol=1e-13, disp=False))
            stable = curve(left) < load
            crossings.append(Crossing(root, stable, stable and bool(peaks) and root > peaks[0]))
    if not (peaks and troughs):
        return FixedPoints(crossings, None, None)
    return FixedPoints(crossings, min(map(curve, troughs)), curve(peaks[0]))
