"""A fixed number of clients, each of whom waits for a response and then thinks."""

import math

from msgspec.structs import replace

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import to_prediction
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import closed_network
from lbemu.theory.solvers.numerics import bisect
from lbemu.theory.solvers.pools import SteadyState, TooLarge

_NEGLIGIBLE_BLOCKING = 1e-6
_REFUSALS = "a closed loop has no model in which servers can be full"


def predict(inputs: ModelInput) -> Prediction:
    scenario, stream, model = inputs.scenario, inputs.only_stream(), model_for(inputs.scenario)
    clients, think = scenario.workload.clients or 0, scenario.workload.think
    if inputs.sibling_tasks:
        raise NoModel("a closed loop has no model with batches")
    messaging = message_cost(inputs, inputs.probes_per_task)
    away = (think.mean if think else 0.0) + 2 * messaging.latency + (messaging.probe_wait or 0.0)
    away /= inputs.mean_service
    caveats = message_caveats(inputs, messaging)
    caveats += [Caveat.PROBE_COST] if messaging.probe_load else []
    caveats += inputs.exponential_caveats()
    if model.random_weights or (inputs.servers == 1 and inputs.built_in_policy):
        weights = model.random_weights(inputs) if model.random_weights else [1.0]
        pmfs = closed_network.solve(inputs.pools, weights, clients, away)
        places = [pool.places(stream.size) for pool in inputs.pools]
        pairs = list(zip(pmfs, places, strict=True))
        if any(pmf[most + 1 :].sum() > _NEGLIGIBLE_BLOCKING for pmf, most in pairs):
            raise NoModel(_REFUSALS)
        kept = [pmf[: most + 1] for pmf, most in pairs]
        steady = SteadyState.of_tasks(inputs.pools, stream, kept, 0.0)
        method = "closed loop, product form"
    else:
        steady = _as_open(inputs, clients, away)
        method = f"closed loop, as {scenario.policy_name} at the same throughput"
        caveats.append(Caveat.CLOSED_AS_OPEN)
    steady = replace(steady, streams=[replace(stream, rate=float(steady.throughput.sum()))])
    accuracy: Accuracy = "approximation" if caveats else "exact"
    return to_prediction(inputs, steady, messaging, method, accuracy, caveats)


def _as_open(inputs: ModelInput, clients: int, away: float) -> SteadyState:
    """The state under Poisson arrivals at the rate that accounts for every client."""
    stream, at_rate = inputs.only_stream(), model_for(inputs.scenario).at_rate
    if at_rate is None or len(inputs.pools) > 1:
        name = inputs.scenario.policy_name
        raise NoModel(f"a closed loop has no model under {name} on these servers")
    pool, each = inputs.pools[0], clients / inputs.servers
    full = pool.speed * min(pool.processors, pool.places(stream.size))

    def state(log_spare: float) -> SteadyState:
        return at_rate(inputs, replace(stream, rate=-full * math.expm1(log_spare)))

    def too_few(log_spare: float) -> bool:
        try:
            steady = state(log_spare)
        except TooLarge:
            return False
        return steady.mean_tasks + steady.streams[0].rate * away < each

    steady = state(bisect(too_few, -20.0, 0.0, 1e-9))
    if steady.mean_blocking > _NEGLIGIBLE_BLOCKING:
        raise NoModel(_REFUSALS)
    if not math.isclose(steady.mean_tasks + steady.streams[0].rate * away, each, rel_tol=1e-3):
        raise NoModel("the clients saturate the servers, which has a model only under random")
    return steady
