"""Why a scenario's queues would grow without bound."""

import numpy as np

from lbemu.scenario import Scenario
from lbemu.theory.message_cost import probing_share
from lbemu.theory.model_input import ModelInput
from lbemu.theory.solvers.stability_condition import Forced, all_drawn_from, overloaded

_ROUNDING = 1e-12


def instability(scenario: Scenario) -> str | None:
    """The reason, or None if none is known. After events it is the last state that counts."""
    if scenario.workload.trace:
        return None
    steps = sorted((one for one in scenario.events if one.action == "rate"), key=lambda one: one.at)
    factor = (steps[-1].factor or 1.0) if steps else 1.0
    if (left := _power_left(scenario)) > 1:
        return None
    unlimited = not any(kind.capacity for kind in scenario.servers)
    if unlimited and 0 < left < 1 and (final := factor * scenario.load / left) >= 1:
        return f"after the last event the load on the servers that are left is {final:.3g}"
    setting = ModelInput(scenario)
    busy = factor * probing_share(setting, probes_per_task(setting))
    if busy >= 1:
        return "probes take all of the servers' time; lower network.probe_cost"
    rate = factor * setting.rate * setting.servers
    pools, load = overloaded(setting.pools, rate, _forced(setting))
    if load < (1 - busy) * (1 - _ROUNDING):
        return None
    if load < 1 - _ROUNDING:
        return (
            f"probes take {busy:.0%} of the servers' time, and a load of {load:.3g} does not fit "
            "in the rest; lower the load or network.probe_cost"
        )
    if len(pools) == len(setting.pools):
        return f"the load is {load:.3g} and the servers have no capacity; lower it or set one"
    kinds = zip(scenario.servers, setting.pool_of_kind, strict=True)
    names = ", ".join(kind.name for kind, pool in kinds if pool in pools)
    return (
        f"{scenario.policy_name} puts a load of at least {load:.3g} on {names}, with no capacity; "
        "lower the load or set one"
    )


def _power_left(scenario: Scenario) -> float:
    """The share of the cluster's speed that is there after the last event."""
    if not scenario.events:
        return 1.0
    counts = [kind.count for kind in scenario.servers]
    speeds = np.repeat([kind.speed for kind in scenario.servers], counts)
    factors, up = np.ones(len(speeds)), np.ones(len(speeds))
    for event in sorted(scenario.events, key=lambda one: one.at):
        struck = scenario.servers_of(event)
        if event.action == "speed":
            factors[struck.start : struck.stop] = event.factor
        elif event.action != "rate":
            up[struck.start : struck.stop] = event.action == "recover"
    return float((speeds * factors * up).sum() / speeds.sum())


def probes_per_task(setting: ModelInput) -> float:
    """0 where the policy asks nobody, or is not known here."""
    servers, given = setting.servers, setting.scenario.policy_parameters
    match setting.scenario.policy["name"]:
        case "power-of-d":
            return float(given["d"] if given["replacement"] else min(given["d"], servers))
        case "batch-filling" | "batch-sampling":
            asked = sum(p * min(given["d"] * count, servers) for count, p in setting.batch_sizes)
            return float(asked / setting.mean_batch)
        case "insensitive" if given["state"] == "probe":
            return servers / setting.mean_batch
        case "prequal":
            return float(min(given["probes"], servers))
    return 0.0


def _forced(setting: ModelInput) -> Forced:
    servers, given = setting.servers, setting.scenario.policy_parameters
    limited = sum(pool.count for pool in setting.pools if pool.capacity)

    def by_vacancy(d: int, replacement: bool = False) -> Forced:
        # A server with no limit always reports more vacancy than one that has a limit.
        return lambda some: (
            all_drawn_from(some + limited, servers, d, replacement)
            - all_drawn_from(limited, servers, d, replacement)
        )

    match setting.scenario.policy["name"]:
        case "random" if given["weights"] == "capacity":
            return lambda some: some / (servers - limited)
        case "random" | "round-robin":
            return lambda some: some / servers
        case "power-of-d":
            return by_vacancy(given["d"], given["replacement"])
        case "least-request":
            return lambda some: all_drawn_from(some, servers, given["d"], given["replacement"])
        case "jsq":
            return by_vacancy(servers)
        case "batch-sampling" if not limited:
            return lambda some: max(0.0, 1 - probes_per_task(setting) * (1 - some / servers))
        case "batch-filling":
            return by_vacancy(int(given["d"] * setting.batch_sizes[-1][0]) + 1)
    return lambda some: float(some == servers)
