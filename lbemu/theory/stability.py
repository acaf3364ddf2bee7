"""Detects scenarios whose queues would grow without bound."""

from collections.abc import Iterator, Sequence

import numpy as np

from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import final_rate_factor
from lbemu.theory.message_cost import PROBE_OVERLOAD, probing_share
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for
from lbemu.theory.models.base import Subset, whole_cluster_only
from lbemu.theory.phases import Phase, Phases, last_change
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.pools import TooLarge
from lbemu.workload.rate_profile import RateProfile

_ROUNDING = 1e-12
_FIX = "lower the load or set a capacity"
_MAX_EVALUATIONS = 20_000

Period = Sequence[tuple[Phase, float, float]]
"""Phases, each with its share of the time and its mean factor on the arrival rate."""


def instability(scenario: Scenario) -> str | None:
    """Why the queues will keep growing, or None if no reason is known."""
    overload = find_overload(scenario)
    return str(overload) if overload else None


def find_overload(scenario: Scenario) -> NoModel | None:
    """The same as `instability`, with the reason and the fix kept apart.

    It judges the state that lasts after the last event, and the mean over the measured time. A
    shorter overload is not unstable, since the servers can work off its backlog.
    """
    requests = scenario.requests
    is_bounded = scenario.dispatchers.max_in_flight or (requests.cancel and requests.has_timeouts)
    if scenario.workload.trace or is_bounded or scenario.workload.clients:
        return None
    start, end = _measured_time(scenario)
    try:
        phases = Phases(scenario, end)
    except TooLarge:
        return None
    inputs = ModelInput(scenario)
    if inputs.limited_servers == inputs.servers:
        return None
    for when, period in _periods(scenario, phases, start, end):
        if overload := _overload(inputs, phases, period):
            return NoModel(when + overload.reason, overload.fix)
    own_rule = model_for(scenario).overload
    ends_as_it_began = (
        not scenario.workload.curve
        and last_change(scenario) < end
        and phases.all[-1].is_normal
        and final_rate_factor(scenario) == 1
    )
    return own_rule(inputs) if own_rule and ends_as_it_began else None


def _measured_time(scenario: Scenario) -> tuple[float, float]:
    warmup, duration = scenario.run.warmup, scenario.run.duration or 0.0
    return warmup or 0.0, duration + (duration if warmup is None else warmup)


def _periods(
    scenario: Scenario, phases: Phases, start: float, end: float
) -> Iterator[tuple[str, Period]]:
    if not scenario.workload.curve and last_change(scenario) < end:
        factor = final_rate_factor(scenario)
        when = "after the last event, " if scenario.events else ""
        yield when, [(phases.between(0.0, end)[-1], 1.0, factor)]
    if scenario.changes_over_time and start < end:
        arrivals, period = RateProfile(scenario, end).integral, []
        for phase in phases.between(start, end):
            length = phase.end - phase.start
            factor = (arrivals(phase.end) - arrivals(phase.start)) / length
            period.append((phase, length / (end - start), factor))
        yield "on average over the run, ", period


def _overload(inputs: ModelInput, phases: Phases, period: Period) -> NoModel | None:
    factor = sum(share * factor for _, share, factor in period)
    probes = 0.0 if inputs.is_plugin else inputs.probes_per_task
    busy = factor * probing_share(inputs, probes * (1 - inputs.scenario.network.loss))
    if busy >= 1:
        return NoModel(*PROBE_OVERLOAD)
    members, load = _most_loaded(inputs, phases, period)
    if load < (1 - busy) * (1 - _ROUNDING):
        return None
    if load < 1 - _ROUNDING:
        return NoModel(
            f"probes take {busy:.0%} of the servers' time, and a load of {load:.3g} does not fit "
            "in the rest",
            "lower the load or network.probe_cost",
        )
    if members.all():
        return NoModel(f"the load is {load:.3g} and the servers have no capacity limit", _FIX)
    kinds = dict.fromkeys(phases.kinds[group] for group in np.flatnonzero(members))
    names, count = ", ".join(kind.name for kind in kinds), int(members @ phases.counts)
    if count < sum(kind.count for kind in kinds):
        names = f"{count} of the servers of {names}"
    policy = inputs.scenario.policy_name
    return NoModel(
        f"{policy} puts a load of at least {load:.3g} on {names}, with no capacity limit", _FIX
    )


def _most_loaded(inputs: ModelInput, phases: Phases, period: Period) -> tuple[Floats, float]:
    """The set of servers with the highest load, as 1 for each of its groups, and that load.

    The condition of Foss and Chernova, "On the Stability of a Partially Accessible Multi-station
    Queue with State-dependent Routing". Of all sets of one size, the slowest has the highest load.
    """
    scenario, model, requests = (
        inputs.scenario,
        model_for(inputs.scenario),
        inputs.scenario.requests,
    )
    can_avoid = (requests.is_hedging and requests.cancel) or (
        requests.has_timeouts and scenario.health.eject_after
    )
    rule = whole_cluster_only if can_avoid else model.forced_share or whole_cluster_only
    rate = inputs.rate * inputs.servers
    if requests.hedge_after == 0 and not requests.cancel:
        rate *= min(1 + requests.hedges, inputs.servers)
    weights = np.array([kind.weight for kind in phases.kinds])
    unlimited = np.array([not kind.capacity for kind in phases.kinds])
    power = np.array([kind.power for kind in phases.kinds]) * sum(
        share * phase.speed * phase.is_offered for phase, share, _ in period
    )
    in_use = sum(share * phase.is_offered * (1 - phase.is_failing) for phase, share, _ in period)
    slowness = power / np.maximum(in_use, _ROUNDING) / (weights if model.uses_weights else 1.0)
    levels = np.unique(slowness[unlimited])
    stride = 1 + len(levels) * len(period) // _MAX_EVALUATIONS
    worst = np.zeros(len(power)), 0.0
    for level in levels[::-stride][::-1]:
        members, work = 1.0 * (unlimited & (slowness <= level)), 0.0
        for phase, share, factor in period:
            offered = phases.counts * phase.is_offered
            working = offered * (1 - phase.is_failing)
            subset = Subset(
                count=int(working @ members),
                among=int(offered.sum()),
                limited=int(working @ ~unlimited),
                weight_share=float(working * weights @ members / (offered @ weights or 1.0)),
            )
            work += share * factor * rate * rule(inputs, subset) if subset.count else 0.0
        capacity = float(members * phases.counts @ power)
        if capacity and work / capacity >= worst[1]:
            worst = members, work / capacity
    return worst
