"""Detects scenarios whose queues would grow without bound."""

from functools import partial

import numpy as np

from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import rate_steps
from lbemu.theory.message_cost import PROBE_OVERLOAD, probing_share
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers.stability_condition import most_loaded

_ROUNDING = 1e-12
_FIX = "lower the load or set a capacity"


def instability(scenario: Scenario) -> str | None:
    """Why the state after the last event is unstable, or None if no reason is known."""
    overload = find_overload(scenario)
    return str(overload) if overload else None


def find_overload(scenario: Scenario) -> NoModel | None:
    """The same as `instability`, with the reason and the fix kept apart."""
    requests = scenario.requests
    is_bounded = scenario.dispatchers.max_in_flight or (requests.cancel and requests.has_timeouts)
    if scenario.workload.trace or is_bounded or scenario.workload.clients:
        return None
    weights = {kind.weight for kind in scenario.servers}
    has_repeats = any(one.action == "errors" or one.every for one in scenario.events)
    if scenario.workload.curve or has_repeats or (len(weights) > 1 and scenario.load < 1):
        return None
    factor = [(0.0, 1.0), *rate_steps(scenario, 0.0)][-1][1]
    if (left := _remaining_speed(scenario)) > 1:
        return None
    unlimited = not any(kind.capacity for kind in scenario.servers)
    if unlimited and 0 < left < 1 and (final := factor * scenario.load / left) >= 1:
        return NoModel(f"after the last event the load on the servers that are left is {final:.3g}")
    inputs = ModelInput(scenario)
    busy = factor * probing_share(inputs, inputs.probes_per_task)
    if busy >= 1:
        return NoModel(*PROBE_OVERLOAD)
    rate = factor * inputs.rate * inputs.servers
    rule = model_for(scenario).forced_share or _whole_cluster_only
    pools, load = most_loaded(inputs.pools, rate, partial(rule, inputs))
    if load < (1 - busy) * (1 - _ROUNDING):
        return None
    if load < 1 - _ROUNDING:
        return NoModel(
            f"probes take {busy:.0%} of the servers' time, and a load of {load:.3g} does not fit "
            "in the rest",
            "lower the load or network.probe_cost",
        )
    if len(pools) == len(inputs.pools):
        return NoModel(f"the load is {load:.3g} and the servers have no capacity limit", _FIX)
    kinds = zip(scenario.servers, inputs.pool_of_kind, strict=True)
    names = ", ".join(kind.name for kind, pool in kinds if pool in pools)
    return NoModel(
        f"{scenario.policy_name} puts a load of at least {load:.3g} on {names}, with no capacity",
        _FIX,
    )


def _whole_cluster_only(inputs: ModelInput, subset: int) -> float:
    return float(subset == inputs.servers)


def _remaining_speed(scenario: Scenario) -> float:
    """The share of the cluster's total speed that remains after the last event."""
    if not scenario.events:
        return 1.0
    counts = [kind.count for kind in scenario.servers]
    speeds = np.repeat([kind.power for kind in scenario.servers], counts)
    factors, up = np.ones(len(speeds)), np.ones(len(speeds))
    for event in sorted(scenario.events, key=lambda one: one.at):
        affected = np.array(scenario.servers_of(event))
        if event.action == "speed" and not event.lasts:
            factors[affected] = event.factor
        elif event.action in ("crash", "drain", "recover") and not event.lasts:
            up[affected] = event.action == "recover"
    return float((speeds * factors * up).sum() / speeds.sum())
