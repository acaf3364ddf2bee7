"""Predictions for `random`, and for any policy that is left no choice."""

import math
from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from lbemu.theory.message_cost import MessageCost, loss_ignored, message_cost, pauses_ignored
from lbemu.theory.metrics import Accuracy, describe, with_alternatives, with_waits_scaled
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import independent_servers, size_rounding
from lbemu.theory.solvers.system import ServerPool, SteadyState

HARMLESS_COMPANIONS = 0.02
ROUNDED = "sizes and capacities are rounded to a coarser unit, which distorts the smallest sizes"

_MAX_RECURSION_STEPS = 30_000
_MAX_RECURSION_TERMS = 100_000_000
_MAX_UNITS = 4_000_000


def random(setting: ModelInput) -> Prediction:
    by_capacity = setting.scenario.policy_parameters["weights"] == "capacity"
    weights = [float(pool.room) for pool in setting.pools] if by_capacity else None
    return at_random(setting, message_cost(setting), weights)


def at_random(
    setting: ModelInput, messaging: MessageCost, weights: Sequence[float] | None = None
) -> Prediction:
    """For any policy that has no choice to make."""
    main = _independent(setting, messaging, weights)
    limit = None if messaging == messaging.free else _independent(setting, messaging.free, weights)
    return with_alternatives(main, limit=limit)


def require_one_model_of_sizes(setting: ModelInput) -> None:
    if setting.queues_in_order or not all(pool.capacity for pool in setting.pools):
        raise NoModel("tasks of several sizes have a model only on slots or ps with a capacity")


def _independent(
    setting: ModelInput, messaging: MessageCost, weights: Sequence[float] | None
) -> Prediction:
    pools, streams = messaging.slowed(setting.pools), setting.streams
    caveats = setting.taken_as_single(HARMLESS_COMPANIONS)
    caveats += (
        loss_ignored(setting) + pauses_ignored(setting, messaging) if messaging.probes else []
    )

    def described(steady: SteadyState, formula: str) -> Prediction:
        exact = not (caveats or setting.companions or messaging.busy)
        accuracy: Accuracy = "exact" if exact else "approximation"
        method = f"independent servers: {formula}"
        return describe(setting, steady, messaging, method, accuracy, caveats)

    if len(streams) > 1:
        require_one_model_of_sizes(setting)
        unit = _affordable_unit(setting)
        caveats += [ROUNDED] if unit > size_rounding.exact_unit(pools, streams) else []
        steady = size_rounding.solve_in(
            unit, partial(independent_servers.solve, weights=weights), pools, streams
        )
        return described(steady, "the Kaufman-Roberts recursion")
    if setting.is_exponential or not setting.queues_in_order:
        names = {"slots": "Erlang B", "ps": "M/G/1-PS", "fifo": "M/M/1"}
        formula = ", ".join(sorted(names[one] for one in setting.disciplines))
        return described(independent_servers.solve(pools, streams, weights), formula)
    if queues_have_no_limit(pools):
        steady = for_any_service(setting, independent_servers.solve(pools, streams, weights))
        return replace(described(steady, "Pollaczek-Khinchine"), occupancy=[])
    if weights and len(set(weights)) > 1:
        caveats += setting.taken_as_exponential()
        return described(independent_servers.solve(pools, streams, weights), "M/M/1")
    from lbemu.theory.solvers import power_of_d_limit

    service, fitted = setting.service_for_queues()
    caveats += fitted
    return described(power_of_d_limit.limit(pools, streams, 1, service).steady, "M/PH/1")


def _affordable_unit(setting: ModelInput) -> float:
    unit: float = size_rounding.exact_unit(setting.pools, setting.streams)
    room, smallest = sum(pool.room for pool in setting.pools), setting.streams[0].size
    while (
        room / max(unit, smallest) > _MAX_RECURSION_STEPS
        or room / unit * len(setting.streams) > _MAX_RECURSION_TERMS
        or room / unit > _MAX_UNITS
    ):
        unit *= 2
    return unit


def queues_have_no_limit(pools: Sequence[ServerPool]) -> bool:
    return all(pool.capacity is None for pool in pools if pool.discipline == "fifo")


def for_any_service(setting: ModelInput, steady: SteadyState) -> SteadyState:
    """Where each busy server gets a Poisson stream, waits follow Pollaczek and Khinchine."""
    if math.isinf(setting.squared_cv):
        raise NoModel("service times have no finite variance, so the mean wait on fifo is infinite")
    return with_waits_scaled(steady, (1 + setting.squared_cv) / 2)
