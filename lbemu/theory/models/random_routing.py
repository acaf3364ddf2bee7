"""The theory of `random`, which also covers any policy that has no choice to make."""

import math
from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import to_prediction, with_alternatives, with_waits_scaled
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models.base import PolicyModel
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import (
    independent_servers,
    mean_field_ode,
    power_of_d_limit,
    size_rounding,
)
from lbemu.theory.solvers.pools import ServerPool, SteadyState
from lbemu.theory.transient_equations import Equations, InitialState, chain_equations

HARMLESS_SIBLING_TASKS = 0.02

_MAX_RECURSION_STEPS = 30_000
_MAX_RECURSION_TERMS = 100_000_000
_MAX_UNITS = 4_000_000


def steady_state(inputs: ModelInput) -> Prediction:
    by_capacity = inputs.parameters["weights"] == "capacity"
    weights = [float(pool.max_vacancy) for pool in inputs.pools] if by_capacity else None
    return at_random(inputs, message_cost(inputs), weights)


def transient(inputs: ModelInput, start: InitialState) -> Equations:
    if inputs.parameters["weights"] == "capacity" and not inputs.has_one_capacity:
        raise NoModel("random has no transient model when it weights servers unequally")
    return chain_equations(inputs, start, partial(mean_field_ode.power_of_d, d=1))


def forced_share(inputs: ModelInput, subset: int) -> float:
    ignored = inputs.limited_servers if inputs.parameters["weights"] == "capacity" else 0
    return subset / (inputs.servers - ignored)


def at_random(
    inputs: ModelInput, messaging: MessageCost, weights: Sequence[float] | None = None
) -> Prediction:
    main = _independent(inputs, messaging, weights)
    limit = None if messaging == messaging.free else _independent(inputs, messaging.free, weights)
    return with_alternatives(main, limit=limit)


def check_several_sizes(inputs: ModelInput) -> None:
    if inputs.can_queue or not all(pool.capacity for pool in inputs.pools):
        raise NoModel(
            "tasks of several sizes have a model only on servers with a capacity and no queue"
        )


def _independent(
    inputs: ModelInput, messaging: MessageCost, weights: Sequence[float] | None
) -> Prediction:
    pools, streams = messaging.slowed(inputs.pools), inputs.streams
    caveats = inputs.batch_caveats(HARMLESS_SIBLING_TASKS)
    caveats += message_caveats(inputs, messaging) if messaging.probes else []

    def predicted(steady: SteadyState, formula: str) -> Prediction:
        exact = not (caveats or inputs.sibling_tasks or messaging.probe_load)
        accuracy: Accuracy = "exact" if exact else "approximation"
        method = f"independent servers: {formula}"
        return to_prediction(inputs, steady, messaging, method, accuracy, caveats)

    if len(streams) > 1:
        check_several_sizes(inputs)
        unit = _tractable_unit(inputs)
        caveats += [Caveat.SIZES_ROUNDED] if unit > size_rounding.exact_unit(pools, streams) else []
        steady = size_rounding.solve_in(
            unit, partial(independent_servers.solve, weights=weights), pools, streams
        )
        return predicted(steady, "the Kaufman-Roberts recursion")
    if inputs.is_exponential or not inputs.can_queue:
        formula = ", ".join(sorted({pool.traits.formula for pool in pools}))
        return predicted(independent_servers.solve(pools, streams, weights), formula)
    if queues_have_no_limit(pools):
        steady = with_general_service(inputs, independent_servers.solve(pools, streams, weights))
        return replace(predicted(steady, "Pollaczek-Khinchine"), occupancy=[])
    if weights and len(set(weights)) > 1:
        caveats += inputs.exponential_caveats()
        return predicted(independent_servers.solve(pools, streams, weights), "M/M/1")
    service, fitted = inputs.service_for_queues()
    caveats += fitted
    return predicted(power_of_d_limit.limit(pools, streams, 1, service).steady, "M/PH/1")


def _tractable_unit(inputs: ModelInput) -> float:
    unit: float = size_rounding.exact_unit(inputs.pools, inputs.streams)
    max_vacancy, smallest = sum(pool.max_vacancy for pool in inputs.pools), inputs.streams[0].size
    while (
        max_vacancy / max(unit, smallest) > _MAX_RECURSION_STEPS
        or max_vacancy / unit * len(inputs.streams) > _MAX_RECURSION_TERMS
        or max_vacancy / unit > _MAX_UNITS
    ):
        unit *= 2
    return unit


def queues_have_no_limit(pools: Sequence[ServerPool]) -> bool:
    return all(pool.capacity is None for pool in pools if pool.traits.has_queue)


def with_general_service(inputs: ModelInput, steady: SteadyState) -> SteadyState:
    """Applies the Pollaczek-Khinchine formula, for servers that get Poisson arrivals when busy."""
    if math.isinf(inputs.squared_cv):
        raise NoModel(
            "service times have no finite variance, so the mean wait in a queue is infinite"
        )
    return with_waits_scaled(steady, (1 + inputs.squared_cv) / 2)


MODEL = PolicyModel("random", steady_state, transient, forced_share)
