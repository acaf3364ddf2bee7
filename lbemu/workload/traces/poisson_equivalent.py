"""Builds the Poisson workload that best matches a trace, so that theory can predict it."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.scenario import distributions as d
from lbemu.scenario.model import JobClass, Workload
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.replay import TraceReplay
from lbemu.workload.traces.totals import cv_from_sums

MAX_CLASSES = 12
MAX_BATCH_SIZES = 1000
_SHORTEST_MEAN = 1e-9


def poisson_equivalent(scenario: Scenario) -> Scenario:
    """Replace the trace, if any, by Poisson arrivals of the same rate, batches and durations.

    The new workload has a class for each group of sizes, in place of the trace's own classes.
    """
    if not scenario.workload.trace:
        return scenario
    replay = TraceReplay(scenario, scenario.workload.trace)
    totals, profile = replay.totals, replay.profile
    largest = max(kind.capacity or totals.largest for kind in scenario.servers)
    workload = Workload(
        rate=profile.rate,
        batch=_batch(totals.batches),
        service=_service(totals.mean_service, totals.service_cv),
        classes=_classes(totals.by_size, largest) if totals.largest > 1 else (),
    )
    duration = scenario.run.duration or profile.length or totals.longest
    return replace(scenario, workload=workload, run=replace(scenario.run, duration=duration))


def _service(mean: float, cv: float) -> d.Distribution:
    mean = max(mean, _SHORTEST_MEAN)
    if cv < 0.01:
        return d.Constant(mean)
    if abs(cv - 1) < 0.05:
        return d.Exponential(mean)
    return d.Gamma(mean, cv) if cv < 1 else d.Hyperexponential(mean, min(cv, 1000.0))


def _batch(batches: Counter[int]) -> d.Distribution:
    sizes, jobs = np.array(sorted(batches.items()), float).T
    if len(sizes) == 1:
        return d.Constant(float(sizes[0]))
    group = np.arange(len(sizes)) * min(MAX_BATCH_SIZES, len(sizes)) // len(sizes)
    weights = np.bincount(group, jobs)
    values = np.bincount(group, jobs * sizes) / weights
    return d.Discrete(tuple(values.tolist()), tuple(weights.tolist()))


def _classes(by_size: Floats, largest: int) -> tuple[JobClass, ...]:
    """A class for each group of sizes. Sizes are capped at the largest server's capacity."""
    classes = []
    for sums in _grouped(by_size, largest):
        tasks, service, squares = sums[:3].tolist()
        size = int(_sizes(sums[np.newaxis], largest)[0])
        distribution = _service(service / tasks, cv_from_sums(tasks, service, squares))
        classes.append(JobClass(name=f"size-{size}", share=tasks, size=size, service=distribution))
    return tuple(classes)


def _grouped(groups: Floats, largest: int) -> Floats:
    """Merge the most similar adjacent sizes (Ward's method on log size) down to `MAX_CLASSES`."""
    while len(groups) > 1:
        tasks, gaps = groups[:, 0], np.diff(np.log(_sizes(groups, largest)))
        costs = tasks[:-1] * tasks[1:] / (tasks[:-1] + tasks[1:]) * gaps**2
        pair = int(np.argmin(costs))
        if len(groups) <= MAX_CLASSES and costs[pair]:
            break
        joined = groups[pair] + groups[pair + 1]
        groups = np.vstack([groups[:pair], joined, groups[pair + 2 :]])
    return groups


def _sizes(groups: Floats, largest: int) -> Floats:
    """The size that preserves each group's total work, and therefore the load."""
    tasks, service, _, sizes, work = groups.T
    means: Floats = np.divide(work, service, out=sizes / tasks, where=service > 0)
    return np.rint(means).clip(1, largest)
