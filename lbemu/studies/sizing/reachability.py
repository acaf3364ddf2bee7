"""Refuses a target that the tasks would miss even on idle servers."""

import math
from dataclasses import dataclass

import numpy as np

from lbemu.engines.experiment import Experiment
from lbemu.errors import InputError
from lbemu.scenario import Scenario, limits
from lbemu.scenario.units import format_time, rounded
from lbemu.studies.sizing.target import ERRORS, MOST_LATE, P99, RESPONSE, Target
from lbemu.workload.jobs import Floats
from lbemu.workload.sampling import draw, equally_likely_values

_DRAWS_IN_TAIL, _MOST_DRAWS = 2000, 8_000_000
_DEVIATIONS = 4
"""A share among the draws refuses a target only if it is this many deviations above the limit."""


@dataclass(frozen=True)
class TargetTasks:
    """The tasks that a target applies to: a trace's own, or draws from the distributions."""

    share: float
    """Of all tasks."""
    service: Floats
    """Infinite for a task that fits on no server."""
    mean_service: float
    is_sample: bool


def tasks_of(experiment: Experiment, target: Target) -> TargetTasks:
    job_class = target.job_class
    if experiment.scenario.workload.trace:
        return _tasks_of_trace(experiment, job_class)
    demands = [one for one in experiment.scenario.demands if job_class in (None, one.name)]
    rates, random = np.array([one.rate for one in demands]), np.random.default_rng(0)
    rarest = min(MOST_LATE, target.rarest_share if experiment.scenario.requests.has_timeouts else 1)
    counts = random.multinomial(int(min(_DRAWS_IN_TAIL / rarest, _MOST_DRAWS)), rates / rates.sum())
    return TargetTasks(
        float(rates.sum() / experiment.profile.rate),
        np.concatenate(
            [draw(one.service, random, n) for one, n in zip(demands, counts, strict=True)]
        ),
        float(np.average([one.service.mean for one in demands], weights=rates)),
        is_sample=True,
    )


def _tasks_of_trace(experiment: Experiment, job_class: str | None) -> TargetTasks:
    scenario, start = experiment.scenario, experiment.warmup or 0.0
    room = max(kind.capacity or limits.CAPACITY for kind in scenario.servers)
    total, parts = 0, []
    for jobs in experiment.source.chunks(np.random.SeedSequence(0)):
        chosen = (start <= jobs.arrival) & (jobs.arrival < start + experiment.duration)
        total += int(jobs.tasks[chosen].sum())
        if job_class is not None:
            chosen &= jobs.job_class == experiment.profile.class_names.index(job_class)
        service = np.where(np.repeat(jobs.size <= room, jobs.tasks), jobs.service, np.inf)
        parts.append(service[np.repeat(chosen, jobs.tasks)])
    service = np.concatenate(parts)
    if not len(service):
        of = f"class {job_class}" if total else "the trace"
        raise InputError(f"{scenario.name}: run.duration covers no task of {of}; raise it")
    fitting = service[np.isfinite(service)]
    mean = float(fitting.sum()) / max(len(fitting), 1)
    return TargetTasks(len(service) / total, service, mean, is_sample=False)


def check_reachable(scenario: Scenario, target: Target, tasks: TargetTasks) -> None:
    def refusal(reason: str) -> InputError:
        return InputError(f"{scenario.name}: no number of servers meets {target}: {reason}")

    if (oversized := float(np.isinf(tasks.service).mean())) > target.rarest_share:
        raise refusal(
            f"a share of {oversized:.3g} of the tasks fits on none of them; raise a capacity in "
            "servers, or ease the target"
        )
    requests, speed = scenario.requests, _highest_speed(scenario)
    added = min(kind.latency for kind in scenario.servers)
    trip = 2 * (min(equally_likely_values(scenario.network.latency)) + added)
    times = tasks.service / speed + trip
    copies = 1 + requests.hedges * requests.is_hedging
    draws = (1 + requests.retries) * copies if requests.redraw else 1

    def share_over(time: float, limit: float) -> float | None:
        """The share of tasks whose every attempt takes longer, if it is clearly over the limit."""
        count = np.count_nonzero(times > time * (1 + 1e-9))
        least = max(0.0, count - _DEVIATIONS * math.sqrt(count) * tasks.is_sample)
        is_over = (least / len(times)) ** draws > limit
        return float(count / len(times)) ** draws if is_over else None

    timeouts = {"timeout": requests.timeout, "attempt_timeout": requests.attempt_timeout}
    most_errors = min(target.limits.get(ERRORS, 1.0), MOST_LATE if P99 in target.limits else 1.0)
    for key, timeout in timeouts.items():
        if timeout and (share := share_over(timeout, most_errors)):
            raise refusal(
                f"{rounded(100 * share, 2):g}% of the tasks take longer than requests.{key} "
                f"({format_time(timeout)}) on an idle server; raise that, or ease the target"
            )
    if P99 in target.limits and share_over(target.limits[P99], MOST_LATE):
        least = np.quantile(times, 1 - MOST_LATE ** (1 / draws), method="higher")
        raise refusal(
            f"the p99 is at least {format_time(float(least), 3)} on idle servers; raise --p99, or "
            "servers.0.speed"
        )
    service = tasks.mean_service / speed
    floor = service + 2 * (scenario.network.latency.mean + added)
    limit = target.limits.get(RESPONSE, math.inf)
    if limit <= floor and draws == 1:
        with_trip = ", with its round trip" if floor > service else ""
        raise InputError(
            f"{scenario.name}: --response {format_time(limit)} is out of reach: the average task "
            f"takes {format_time(floor)} on an idle server{with_trip}; raise it, or "
            "servers.0.speed"
        )


def _highest_speed(scenario: Scenario) -> float:
    boosts = [event.factor or 1.0 for event in scenario.events if event.action == "speed"]
    cold = [event.cold_speed or 1.0 for event in scenario.events]
    return max(kind.speed for kind in scenario.servers) * max([1.0, *boosts]) * max([1.0, *cold])
