"""Chooses servers that can carry a trace, as a starting point for the user's own."""

import math
from typing import Any

import numpy as np

from lbemu.scenario import limits
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.loading import LoadedTrace
from lbemu.workload.traces.statistics import MAX_SAMPLED, TraceStatistics

STARTING_LOAD = 0.7


def stand_in_cluster(loaded: LoadedTrace, trace: TraceStatistics, skip: float) -> dict[str, Any]:
    """The `servers` and `policy` tables."""
    usual_peak, peak = _in_use(loaded, trace.jobs, skip)
    for_the_mean = trace.busy_mean / STARTING_LOAD
    if loaded.is_request_log and trace.size_max == trace.batch_max == 1:
        # Worker pools queue what they cannot start, so they need not hold the very highest peak.
        count = trace.upstream_servers or 4
        workers = min(math.ceil(max(for_the_mean, usual_peak) / count), limits.CONCURRENCY)
        servers = {"count": count, "concurrency": workers}
        policy = "least-request"
    else:
        needed = max(for_the_mean, peak / STARTING_LOAD)
        count = trace.upstream_servers or min(max(round(needed / trace.size_max), 4), 20)
        # Tasks are not placed evenly, so each server has room for one more of the largest.
        capacity = min(math.ceil(needed / count) + trace.size_max, limits.CAPACITY)
        servers = {"count": count, "capacity": capacity}
        policy = "batch-filling" if trace.batch_max > 1 else "power-of-d"
    return {"servers": [{"name": "server", **servers}], "policy": {"name": policy}}


def _in_use(loaded: LoadedTrace, jobs: int, skip: float) -> tuple[float, float]:
    """The p90 and the maximum of the size in use just after an arrival, if no task waits."""
    ends: Floats = np.empty(0)
    held: Floats = np.empty(0)
    peak, sample = 0.0, []
    for arrival, rows in loaded.spread_blocks(skip, np.random.default_rng(0)):
        sizes = rows["size"] * rows["tasks"].astype(float)
        taken = held.sum() + np.cumsum(sizes)
        ends = np.concatenate([ends, np.nextafter(arrival + rows["duration"], np.inf)])
        order = np.argsort(ends, kind="stable")
        ends, held = ends[order], np.concatenate([held, sizes])[order]
        ended = ends.searchsorted(arrival, "right")
        in_use = taken - np.concatenate([[0.0], np.cumsum(held)])[ended]
        ends, held = ends[ended[-1] :], held[ended[-1] :]
        peak = max(peak, float(in_use.max()))
        sample.append(in_use[:: 1 + jobs // MAX_SAMPLED].copy())
    return float(np.quantile(np.concatenate(sample), 0.9)), peak
