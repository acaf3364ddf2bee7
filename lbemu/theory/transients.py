"""Predicts how a scenario changes over time, by integrating its mean-field equations."""

from collections.abc import Sequence

import numpy as np

from lbemu.errors import InputError
from lbemu.scenario import Scenario
from lbemu.scenario.event_schedule import rate_steps
from lbemu.theory.assumptions import require_steady_poisson, service_features
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for, plugin
from lbemu.theory.prediction import NoModel, Transient
from lbemu.theory.solvers import mean_field_ode
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.power_of_d_limit import first_depth

_MAX_TRUNCATED_SHARE = 1e-6


def transient(
    scenario: Scenario, times: Sequence[float], start: Sequence[Sequence[float]] | None = None
) -> Transient:
    """The state of the infinite cluster at each of `times`, in seconds. May raise `NoModel`.

    It starts empty, unless `start[kind][units]` gives the share of each kind's servers that hold
    so many size units (tasks, where there is no capacity).
    """
    require_steady_poisson(scenario)
    if any(event.action != "rate" for event in scenario.events):
        raise NoModel("the transient model supports only rate events")
    moments = np.array(times, dtype=float)
    if not (np.isfinite(moments) & (moments >= 0)).all():
        raise InputError("times must be finite, and not negative")
    if features := service_features(scenario):
        raise NoModel(f"the transient model does not support {features[0]}")
    inputs = ModelInput(scenario)
    if equivalent := plugin.built_in_equivalent(inputs):
        return transient(equivalent, times, start)
    steps = [
        (at / inputs.mean_service, factor)
        for at, factor in rate_steps(scenario, moments.max(initial=0.0))
    ]
    if steps and scenario.network.probe_cost and inputs.probes_per_task:
        raise NoModel("the transient model does not support probe cost together with rate events")
    if scenario.network.loss and inputs.probes_per_task:
        raise NoModel("the transient model does not support lost probes")
    pmfs = None if start is None else _initial_state_by_pool(inputs, start)
    model = model_for(scenario).transient
    if model is None:
        raise NoModel(f"theory has no transient model of {scenario.policy_name}")
    equations = model(inputs, pmfs)
    depth = first_depth(inputs.pools, inputs.streams) + (max(map(len, pmfs)) if pmfs else 0)
    scaled = (moments / inputs.mean_service).tolist()
    while True:
        ode, shares, truncated = equations(depth)
        path = mean_field_ode.integrate(ode, shares, scaled, steps)
        if (path @ truncated).max(initial=0.0) < _MAX_TRUNCATED_SHARE:
            break
        depth *= 4
    return Transient(
        method=f"{scenario.policy_name}, mean field",
        time=moments.tolist(),
        occupancy=(path @ ode.units_held).tolist(),
        blocking=mean_field_ode.blocking_over_time(ode, path, scaled, steps).tolist(),
    )


def _initial_state_by_pool(inputs: ModelInput, start: Sequence[Sequence[float]]) -> list[Floats]:
    """For each pool, the share of its servers with 0, 1, 2, ... tasks."""
    kinds = inputs.scenario.servers
    if len(inputs.streams) > 1:
        raise NoModel("a starting state is supported only when all tasks have one size")
    if len(start) != len(kinds) or any(np.ndim(shares) != 1 for shares in start):
        raise InputError(
            f"start needs a list of shares for each of the {len(kinds)} kinds, in their order: "
            "[[0, 0, 1]] puts 2 tasks on every server of a single kind"
        )
    pmfs = [np.zeros(1) for _ in inputs.pools]
    for kind, number, shares in zip(kinds, inputs.pool_of_kind, start, strict=True):
        pool, given = inputs.pools[number], np.trim_zeros(np.array(shares, dtype=float), "b")
        pmf = given[:: pool.units(inputs.streams[0].size)]
        if (given < 0).any() or len(given) > pool.max_vacancy + 1 or not abs(pmf.sum() - 1) < 1e-6:
            raise InputError(f"the shares for {kind.name} must sum to 1, over levels it can hold")
        length = max(len(pmf), len(pmfs[number]))
        pmfs[number] = np.pad(pmfs[number], (0, length - len(pmfs[number])))
        pmfs[number][: len(pmf)] += pmf * kind.count / pool.count
    return pmfs
