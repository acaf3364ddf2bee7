"""The statistics that `lbemu trace` prints: rate, burstiness, durations and sizes."""

import math
from dataclasses import dataclass

import numpy as np

from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import format_time
from lbemu.workload.traces.job_rows import counted
from lbemu.workload.traces.loading import LoadedTrace, load_trace
from lbemu.workload.traces.totals import TraceTotals, cv_from_sums, totals_of

WINDOWS = 100
MAX_SAMPLED = 500_000


@dataclass(frozen=True, kw_only=True)
class TraceStatistics:
    """Times are in seconds, before rescaling. Durations and sizes are averaged over tasks."""

    format: str
    jobs: int
    tasks: int
    rows_left_out: int
    length: float
    rate: float
    gap_cv: float
    """The coefficient of variation of the gaps between jobs. It is 1 for Poisson arrivals."""
    peak_to_mean: float
    """The task rate in the busiest of 100 equal windows, divided by the mean rate."""
    duration_mean: float
    duration_cv: float
    duration_p50: float
    duration_p99: float
    size_mean: float
    size_max: int
    batch_max: int
    busy_mean: float
    """The size units in use, on average, if every task started as it arrived."""
    upstream_servers: int
    """How many the log names, or 0."""
    classes: dict[str, int]
    """The number of jobs in each class."""
    warnings: tuple[str, ...]

    def lines(self) -> list[str]:
        classes = [f"{name} {jobs:,}" for name, jobs in self.classes.items()]
        times = (self.duration_mean, self.duration_p50, self.duration_p99)
        mean, median, p99 = map(format_time, times)
        rows = {
            "jobs": f"{self.jobs:,}, with {counted(self.tasks, 'task')} "
            f"(at most {self.batch_max:,} in a job)",
            "length": format_time(self.length),
            "rate": f"{self.rate:.4g} tasks a second",
            "burstiness": f"gaps have a cv of {self.gap_cv:.3g} (Poisson: 1); the busiest "
            f"hundredth has {self.peak_to_mean:.3g} times the mean rate",
            "durations": f"mean {mean}, median {median}, p99 {p99}, cv {self.duration_cv:.3g}",
            "sizes": f"mean {self.size_mean:,.1f}, largest {self.size_max:,}; "
            f"{self.busy_mean:,.1f} in use on average",
            "classes": ", ".join(classes[:6]) + (", ..." if classes[6:] else ""),
        }
        if self.upstream_servers:
            rows["upstreams"] = counted(self.upstream_servers, "server")
        return [f"{label:<12}{text}" for label, text in rows.items()]


def describe(trace: Trace) -> TraceStatistics:
    loaded = load_trace(trace)
    totals = totals_of(loaded, trace.skip)
    gap_cv, tasks_in_window = _arrivals(loaded, totals, trace.skip)
    median, p99 = duration_quantiles(loaded, totals, trace.skip, [0.5, 0.99]).tolist()
    warnings = list(loaded.warnings)
    quiet_windows = int(np.searchsorted(np.cumsum(tasks_in_window), totals.tasks / 100))
    if quiet_windows >= WINDOWS / 4 and totals.length > loaded.clock_step:
        skip = math.floor(trace.skip + totals.length * quiet_windows / WINDOWS)
        warnings.insert(
            0,
            f"the first {quiet_windows}% of the time has under 1% of the tasks, which lowers "
            f'the rate; skip = "{skip}s" leaves it out',
        )
    return TraceStatistics(
        format=loaded.format,
        jobs=totals.jobs,
        tasks=totals.tasks,
        rows_left_out=loaded.rows_left_out,
        length=totals.length,
        rate=totals.rate,
        gap_cv=gap_cv,
        peak_to_mean=float(tasks_in_window.max() / tasks_in_window.mean()),
        duration_mean=totals.mean_service,
        duration_cv=totals.service_cv,
        duration_p50=median,
        duration_p99=p99,
        size_mean=totals.mean_size,
        size_max=totals.largest,
        batch_max=max(totals.batches),
        busy_mean=totals.rate * totals.mean_work,
        upstream_servers=loaded.upstream_servers,
        classes=dict(zip(totals.class_names, totals.class_jobs.tolist(), strict=True)),
        warnings=tuple(warnings),
    )


def _arrivals(loaded: LoadedTrace, totals: TraceTotals, skip: float) -> tuple[float, np.ndarray]:
    """The cv of the gaps, and the tasks in each window."""
    squares, previous, tasks = 0.0, 0.0, np.zeros(WINDOWS)
    for arrival, rows in loaded.spread_blocks(skip, np.random.default_rng(0)):
        squares += float(np.square(np.diff(arrival, prepend=previous)).sum())
        previous = arrival[-1]
        window = (arrival * WINDOWS / (totals.span or 1)).astype(int).clip(max=WINDOWS - 1)
        tasks += np.bincount(window, rows["tasks"], WINDOWS)
    return cv_from_sums(totals.jobs - (not skip), previous, squares), tasks


def duration_quantiles(
    loaded: LoadedTrace, totals: TraceTotals, skip: float, levels: list[float]
) -> np.ndarray:
    """Quantiles over tasks, from a random sample where the trace is long."""
    listed = loaded.task_durations.length > 0
    share = MAX_SAMPLED / (totals.tasks if listed else totals.jobs)
    rng = np.random.default_rng(0)
    values, weights = [], []
    for _, rows in loaded.blocks(skip):
        if listed:
            for durations in map(loaded.service, np.split(rows, len(rows))):
                values.append(durations[rng.random(len(durations)) < share])
                weights.append(np.ones(len(values[-1])))
        else:
            chosen = rows[rng.random(len(rows)) < share]
            values.append(chosen["duration"])
            weights.append(chosen["tasks"])
    return np.quantile(
        np.concatenate(values), levels, weights=np.concatenate(weights), method="inverted_cdf"
    )
