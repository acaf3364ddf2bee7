"""What a trace is like: its rate, its bursts, its durations and its sizes."""

import math
from dataclasses import dataclass

import numpy as np

from lbemu.scenario.trace_settings import Trace
from lbemu.scenario.units import format_time
from lbemu.workload.traces.recording import Recording, recording_of
from lbemu.workload.traces.rows import counted
from lbemu.workload.traces.summary import Summary, summary_of, variation

WINDOWS = 100
MAX_SAMPLED = 500_000


@dataclass(frozen=True, kw_only=True)
class Description:
    """Times are in seconds, as recorded. The figures of durations and sizes are over tasks."""

    format: str
    jobs: int
    tasks: int
    rows_left_out: int
    length: float
    rate: float
    gap_cv: float
    """Of the gaps between jobs; 1 for Poisson arrivals."""
    peak_to_mean: float
    """The tasks of the busiest hundredth of the length, over those of the average one."""
    duration_mean: float
    duration_cv: float
    duration_p50: float
    duration_p99: float
    size_mean: float
    size_max: int
    batch_max: int
    busy_mean: float
    """The size units in use, on average, if every task started as it arrived."""
    classes: dict[str, int]
    """Jobs in each."""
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
        return [f"{label:<12}{text}" for label, text in rows.items()]


def describe(trace: Trace) -> Description:
    recording = recording_of(trace)
    summary = summary_of(recording, trace.skip)
    squared_gaps, tasks_in_window = _arrivals(recording, summary, trace.skip)
    median, p99 = _duration_quantiles(recording, summary, trace.skip)
    warnings = list(recording.warnings)
    quiet_windows = int(np.searchsorted(np.cumsum(tasks_in_window), summary.tasks / 100))
    if quiet_windows >= WINDOWS / 4:
        skip = math.floor(trace.skip + summary.length * quiet_windows / WINDOWS)
        warnings.append(
            f"the first {quiet_windows}% of the time has under 1% of the tasks, which lowers "
            f'the rate; skip = "{skip}s" leaves it out'
        )
    return Description(
        format=recording.format,
        jobs=summary.jobs,
        tasks=summary.tasks,
        rows_left_out=recording.rows_left_out,
        length=summary.length,
        rate=summary.rate,
        gap_cv=variation(summary.jobs - (not trace.skip), summary.length, squared_gaps),
        peak_to_mean=float(tasks_in_window.max() / tasks_in_window.mean()),
        duration_mean=summary.mean_service,
        duration_cv=summary.service_cv,
        duration_p50=median,
        duration_p99=p99,
        size_mean=summary.mean_size,
        size_max=summary.largest,
        batch_max=max(summary.batches),
        busy_mean=summary.rate * summary.mean_work,
        classes=dict(zip(summary.class_names, summary.class_jobs.tolist(), strict=True)),
        warnings=tuple(warnings),
    )


def _arrivals(recording: Recording, summary: Summary, skip: float) -> tuple[float, np.ndarray]:
    """The sum of the squared gaps, and the tasks in each window."""
    squares, previous, tasks = 0.0, 0.0, np.zeros(WINDOWS)
    for arrival, rows in recording.blocks(skip):
        squares += float(np.square(np.diff(arrival, prepend=previous)).sum())
        previous = arrival[-1]
        window = (arrival * WINDOWS / (summary.length or 1)).astype(int).clip(max=WINDOWS - 1)
        tasks += np.bincount(window, rows["tasks"], WINDOWS)
    return squares, tasks


def _duration_quantiles(recording: Recording, summary: Summary, skip: float) -> list[float]:
    """The median and p99, from a random sample where the trace is long."""
    listed = recording.format == "tr"
    share = MAX_SAMPLED / (summary.tasks if listed else summary.jobs)
    rng = np.random.default_rng(0)
    values, weights = [], []
    for _, rows in recording.blocks(skip):
        if listed:
            for durations in map(recording.service, np.split(rows, len(rows))):
                values.append(durations[rng.random(len(durations)) < share])
                weights.append(np.ones(len(values[-1])))
        else:
            chosen = rows[rng.random(len(rows)) < share]
            values.append(chosen["duration"])
            weights.append(chosen["tasks"])
    quantiles: list[float] = np.quantile(
        np.concatenate(values), [0.5, 0.99], weights=np.concatenate(weights), method="inverted_cdf"
    ).tolist()
    return quantiles
