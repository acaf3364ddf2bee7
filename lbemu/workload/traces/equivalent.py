"""The Poisson workload that is most like a trace."""

from collections import Counter

import numpy as np
from msgspec.structs import replace

from lbemu.scenario import Scenario
from lbemu.scenario import distributions as d
from lbemu.scenario.model import JobClass, Workload
from lbemu.workload.jobs import Floats
from lbemu.workload.traces.replay import Replay
from lbemu.workload.traces.summary import variation

MAX_CLASSES = 12
MAX_BATCH_SIZES = 1000
_SHORTEST_MEAN = 1e-9


def poisson_equivalent(scenario: Scenario) -> Scenario:
    """The scenario with Poisson arrivals of its trace's rate, sizes, batches and durations.

    Its classes are sizes, and not the trace's own. A scenario with no trace comes back as it is.
    """
    if not scenario.workload.trace:
        return scenario
    replay = Replay(scenario, scenario.workload.trace)
    summary, profile = replay.summary, replay.profile
    room = max(kind.capacity or summary.largest for kind in scenario.servers)
    workload = Workload(
        rate=profile.rate,
        batch=_batch(summary.batches),
        service=_service(summary.mean_service, summary.service_cv),
        classes=_classes(summary.by_size, room) if summary.largest > 1 else (),
    )
    duration = scenario.run.duration or profile.length or summary.longest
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


def _classes(by_size: Floats, room: int) -> tuple[JobClass, ...]:
    """Tasks that fit nowhere count as the largest that fits, as a scenario can have no others."""
    classes = []
    for sums in _grouped(by_size, room):
        tasks, service, squares = sums[:3].tolist()
        size = int(_sizes(sums[np.newaxis], room)[0])
        distribution = _service(service / tasks, variation(tasks, service, squares))
        classes.append(JobClass(name=f"size-{size}", share=tasks, size=size, service=distribution))
    return tuple(classes)


def _grouped(groups: Floats, room: int) -> Floats:
    """Joins the neighbours that differ least (by Ward's rule, on log size) until few are left."""
    while len(groups) > 1:
        tasks, gaps = groups[:, 0], np.diff(np.log(_sizes(groups, room)))
        costs = tasks[:-1] * tasks[1:] / (tasks[:-1] + tasks[1:]) * gaps**2
        pair = int(np.argmin(costs))
        if len(groups) <= MAX_CLASSES and costs[pair]:
            break
        joined = groups[pair] + groups[pair + 1]
        groups = np.vstack([groups[:pair], joined, groups[pair + 2 :]])
    return groups


def _sizes(groups: Floats, room: int) -> Floats:
    """The size that keeps each group's work, and so the load."""
    tasks, service, _, sizes, work = groups.T
    means: Floats = np.divide(work, service, out=sizes / tasks, where=service > 0)
    return np.rint(means).clip(1, room)
