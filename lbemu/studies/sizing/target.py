"""The limits on blocking and response time, and the checks that some size can meet them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lbemu.engines.experiment import Experiment
from lbemu.errors import InputError
from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.scenario import limits
from lbemu.scenario.units import format_time
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.theory.prediction import Estimate

BLOCKING, RESPONSE = "blocking", "response_mean"

IMPLIED_BLOCKING = 0.01
"""Without this limit, one server that blocks nearly every task would meet any --response."""

Figures = Mapping[str, Estimate]


@dataclass(frozen=True)
class Target:
    limits: dict[str, float]
    """The highest allowed value of each metric."""

    def __str__(self) -> str:
        return described(self.limits)

    def is_met_by(self, figures: Figures) -> bool:
        return all(
            name in figures and figures[name].value <= limit for name, limit in self.limits.items()
        )

    def values_in(self, figures: Figures) -> str:
        return described({name: figures[name].value for name in self.limits if name in figures})


def described(values: Mapping[str, float]) -> str:
    return " and ".join(f"{label_of(name)} {figure(name, value)}" for name, value in values.items())


def target_for(
    resizable: ResizableScenario, blocking: float | None, response: float | None
) -> Target:
    """Raises InputError if the target is meaningless, or if no size can meet it."""
    if blocking is None and response is None:
        raise InputError("give a target, as in --blocking 1e-4 or --response 250ms")
    if blocking is not None and not 0 < blocking < 1:
        raise InputError("--blocking must lie above 0 and below 1, as in --blocking 1e-4 or 0.5%")
    if response is not None and not 0 < response < math.inf:
        raise InputError("--response must be a time above 0, as in --response 250ms")
    scenario = resizable.original.scenario
    if resizable.has_built_in_policy and not any(kind.capacity for kind in scenario.servers):
        if response is None:
            raise InputError(
                f"{scenario.name}: --blocking: servers with no capacity block nothing; set "
                "servers.0.capacity, or size by --response"
            )
        blocking = None
    else:
        blocking = blocking or IMPLIED_BLOCKING
    given = {BLOCKING: blocking, RESPONSE: response}
    target = Target({name: limit for name, limit in given.items() if limit})
    _check_reachable(resizable.original, target)
    return target


def _check_reachable(experiment: Experiment, target: Target) -> None:
    scenario = experiment.scenario
    oversized, service = _trace_limits(experiment) if scenario.workload.trace else (0.0, None)
    if oversized > target.limits.get(BLOCKING, 1.0):
        raise InputError(
            f"{scenario.name}: no number of servers meets {target}: a share of {oversized:.3g} of "
            "the tasks fits on none of them; raise a capacity in servers, or --blocking"
        )
    boosts = [event.factor or 1.0 for event in scenario.events if event.action == "speed"]
    fastest = max(kind.speed for kind in scenario.servers) * max([1.0, *boosts])
    service = (experiment.profile.mean_service if service is None else service) / fastest
    floor = service + 2 * scenario.network.latency.mean
    limit = target.limits.get(RESPONSE, math.inf)
    if limit <= floor:
        trip = ", with its round trip" if floor > service else ""
        raise InputError(
            f"{scenario.name}: --response {format_time(limit)} is out of reach: the average task "
            f"takes {format_time(floor)} on an idle server{trip}; raise it, or servers.0.speed"
        )


def _trace_limits(experiment: Experiment) -> tuple[float, float]:
    """Returns the share of measured tasks that fit on no server, and the others' mean duration."""
    scenario, start = experiment.scenario, experiment.warmup or 0.0
    room = max(kind.capacity or limits.CAPACITY for kind in scenario.servers)
    tasks = fitting = 0
    seconds = 0.0
    for jobs in experiment.source.chunks(np.random.SeedSequence(0)):
        measured = (start <= jobs.arrival) & (jobs.arrival < start + experiment.duration)
        fits = np.repeat(measured & (jobs.size <= room), jobs.tasks)
        tasks += int(jobs.tasks[measured].sum())
        fitting += int(fits.sum())
        seconds += float(jobs.service[fits].sum())
    if not tasks:
        raise InputError(f"{scenario.name}: run.duration covers no task of the trace; raise it")
    return 1 - fitting / tasks, seconds / max(fitting, 1)
