"""Chooses the warm-up and detects drift, from the cluster's occupancy over time."""

import numpy as np

from lbemu.results.window_aggregates import WindowSums, merge_rows
from lbemu.workload.jobs import Floats

PARTS = 10
DRIFT_SCORE = 6.0
MATERIAL_TREND = 0.1
MATERIAL_BIAS = 0.01


def mean_occupancy(table: WindowSums) -> Floats:
    """Size units on the average server in each window; NaN where no host reported."""
    seconds = table["server_seconds"].sum(axis=1)
    mean: Floats = table["held"].sum(axis=1) / np.where(seconds > 0, seconds, np.nan)
    return mean


def windows_to_skip(occupancy: Floats) -> int:
    """Twice the cut that minimises the standard error of the rest (White's MSER rule).

    The rule alone accepts a bias as large as the noise; doubling leaves one much smaller.
    """
    cuts = range(len(occupancy) // 2 + 1) if len(occupancy) >= 2 * PARTS else range(1)
    errors = [occupancy[cut:].var() / (len(occupancy) - cut) for cut in cuts if len(occupancy)]
    return 2 * int(np.argmin(errors or [0]))


def is_drifting(occupancy: Floats) -> bool:
    """True for a clear and sizeable trend, or a start that lies far from all the rest."""
    known = occupancy[~np.isnan(occupancy)]
    if len(known) < PARTS or not known.any():
        return False
    parts = merge_rows(known, PARTS) / merge_rows(np.ones(len(known)), PARTS)
    level, steps = parts.mean(), np.arange(PARTS) - (PARTS - 1) / 2
    slope = parts @ steps / (steps @ steps)
    scatter = (parts - level - slope * steps).std(ddof=2) / np.sqrt(steps @ steps)
    trend = abs(slope) > max(DRIFT_SCORE * scatter, MATERIAL_TREND * level / PARTS)
    shortfall = parts[1:].mean() - parts[0]
    cold = shortfall > max(DRIFT_SCORE * parts[1:].std(ddof=1), MATERIAL_BIAS * PARTS * level)
    return bool(trend or cold)
