"""The theory of `late-binding`, in which a task gets the shortest wait of d servers."""

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import estimates, outcomes, percentiles
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models.base import PolicyModel
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.least_wait_limit import LeastWait

_SERVERS_FOR_LIMIT = 3
"""The limit needs this many servers, times d / (1 - load)."""
_NOTICEABLE_CLAIMS = 0.04


def steady_state(inputs: ModelInput) -> Prediction:
    pool, d = inputs.pools[0], min(inputs.parameters["d"], inputs.servers)
    if len(inputs.pools) > 1 or pool.capacity or not pool.serves_in_order:
        raise NoModel("late-binding has a model only on identical fifo servers with no capacity")
    messaging = message_cost(inputs)
    service, claim = inputs.mean_service / pool.speed, 2 * messaging.latency
    # A processor is kept for a task while the server claims it from the dispatcher.
    held = service + claim
    load = inputs.scenario.load * held / service
    if load >= 1:
        raise NoModel("the round trips to claim tasks take all of the servers' spare time")
    limit = LeastWait(load, pool.processors, d)
    caveats = inputs.exponential_caveats() + inputs.batch_caveats()
    caveats += message_caveats(inputs, messaging)
    if inputs.servers * (1 - load) < _SERVERS_FOR_LIMIT * d:
        caveats.append(Caveat.TOO_SMALL)
    if d * claim / service > _NOTICEABLE_CLAIMS * (1 - load):
        caveats.append(Caveat.LATE_CANCELS)
    figures = outcomes(inputs.scenario.rate) | {
        "response_mean": limit.mean_response * held + 2 * messaging.latency,
        "probes_per_task": 0.0,
    }
    if not claim:
        figures["utilization"] = load
    if inputs.is_exponential:
        figures |= percentiles(inputs, lambda time: limit.response_cdf(time / held), messaging)
    return Prediction(
        method="late binding, infinite cluster",
        accuracy="approximation" if claim or not inputs.is_exponential else "limit",
        metrics=estimates(figures),
        caveats=list(caveats),
    )


MODEL = PolicyModel("late-binding", steady_state)
