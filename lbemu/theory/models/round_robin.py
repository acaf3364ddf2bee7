"""The theory of `round-robin`, which gives each of N servers Erlang arrivals of N phases."""

import math

import numpy as np
from msgspec.structs import replace

from lbemu.scenario.distributions import Constant
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_cost
from lbemu.theory.metrics import to_prediction, with_alternatives, with_waits_scaled
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import random_routing
from lbemu.theory.models.base import PolicyModel, share_by_weight
from lbemu.theory.prediction import Accuracy, Prediction
from lbemu.theory.solvers import erlang_arrivals
from lbemu.theory.solvers.diffusion_approximation import mixed
from lbemu.theory.solvers.pools import SteadyState, TaskStream

_HARMLESS_JITTER = 0.05
"""A variable latency may be this share of the time between a server's arrivals."""


def steady_state(inputs: ModelInput) -> Prediction:
    messaging = message_cost(inputs)
    if inputs.servers == 1:
        return random_routing.at_random(inputs, messaging)
    steady = at_rate(inputs, inputs.only_stream())
    caveats = inputs.batch_caveats()
    jitter = 0.0 if isinstance(inputs.scenario.network.latency, Constant) else messaging.latency
    is_jittered = jitter * inputs.rate / inputs.mean_service > _HARMLESS_JITTER
    if inputs.dispatchers > 1 or inputs.has_unequal_weights or is_jittered:
        caveats.append(Caveat.IRREGULAR_TURNS)
    is_scaled = not inputs.is_exponential and all(
        pool.traits.has_queue and not pool.capacity for pool in inputs.pools
    )
    if is_scaled:
        steady = with_waits_scaled(steady, _wait_factor(inputs))
        caveats.append(Caveat.TWO_MOMENT_WAIT)
    else:
        caveats += inputs.exponential_caveats()
    accuracy: Accuracy = "approximation" if caveats or jitter else "exact"
    main, free = (
        to_prediction(inputs, steady, cost, "round-robin: E_N/M/c", accuracy, caveats)
        for cost in (messaging, messaging.free)
    )
    main = with_alternatives(main, limit=free if messaging.latency else None)
    return replace(main, occupancy=[]) if is_scaled else main


def at_rate(inputs: ModelInput, stream: TaskStream) -> SteadyState:
    total = sum(pool.count * pool.weight for pool in inputs.pools)
    pmfs, blocking = [], 0.0
    for pool in inputs.pools:
        share = pool.weight / total
        rate = stream.rate * inputs.servers * share
        regular = _regularity(inputs, rate / (pool.speed * pool.parallelism(stream.size) or 1.0))
        parts = [
            (weight, *erlang_arrivals.solve(pool, rate, order, stream.size))
            for weight, order in ((regular, round(1 / share)), (1 - regular, 1))
            if weight
        ]
        pmfs.append(mixed([(weight, pmf) for weight, pmf, _ in parts]))
        blocking += pool.count * share * sum(weight * blocked for weight, _, blocked in parts)
    return SteadyState.of_tasks(inputs.pools, stream, pmfs, min(1.0, blocking))


def _regularity(inputs: ModelInput, load: float) -> float:
    """The weight of Erlang arrivals against Poisson ones, by Whitt's rule for merged streams."""
    return 1 / (1 + 4 * max(0.0, 1 - load) ** 2 * (inputs.dispatchers - 1))


def _wait_factor(inputs: ModelInput) -> float:
    """The wait over that with exponential service, by Krämer and Langenbach-Belz's formula."""
    load = inputs.scenario.load
    arrivals = 1 - _regularity(inputs, load) * (1 - 1 / inputs.servers)
    own, exponential = arrivals + inputs.finite_squared_cv, arrivals + 1
    decay = 2 * (1 - load) * (1 - arrivals) ** 2 / (3 * load)
    return own / exponential * math.exp(np.clip(decay * (1 / exponential - 1 / own), -700, 2))


MODEL = PolicyModel(
    "round-robin",
    steady_state,
    forced_share=share_by_weight,
    at_rate=at_rate,
    uses_weights=True,
    is_large_cluster_limit=False,
)
