"""A dispatcher that limits its attempts at each server, and queues the other tasks: M/M/c/K."""

import math

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import estimates, outcomes, percentiles
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import delay_distribution, independent_servers
from lbemu.theory.solvers.pools import ServerPool, TaskStream

_HARMLESS_ROUND_TRIP = 0.05
"""As a share of the time for which an attempt is in flight."""
_NEGLIGIBLE_BLOCKING = 1e-6


def predict(inputs: ModelInput) -> Prediction:
    scenario, limit, speed = inputs.scenario, _limit(inputs), inputs.pools[0].speed
    messaging = message_cost(inputs, inputs.probes_per_task)
    service, round_trip = inputs.mean_service / speed, 2 * messaging.latency
    in_flight = service + round_trip
    places, queue = inputs.servers * limit, scenario.dispatchers.queue
    shared = ServerPool(1, "fifo", places + queue, 1.0, places)
    offered = TaskStream(scenario.rate / inputs.dispatchers * in_flight)
    steady = independent_servers.solve([shared], [offered])
    blocking, wait = steady.mean_blocking, (steady.sojourn - 1) * in_flight

    caveats = inputs.batch_caveats() + message_caveats(inputs, messaging)
    if messaging.probes and (messaging.latency or messaging.probe_load):
        caveats.append(Caveat.PROBES_WHILE_QUEUED)
    is_exponential = inputs.is_exponential and round_trip <= _HARMLESS_ROUND_TRIP * in_flight
    if queue and blocking < _NEGLIGIBLE_BLOCKING:
        wait *= (1 + inputs.finite_squared_cv * (service / in_flight) ** 2) / 2
        caveats += [] if is_exponential else [Caveat.TWO_MOMENT_WAIT]
    elif queue and not is_exponential:
        caveats.append(Caveat.NOT_EXPONENTIAL if not inputs.is_exponential else Caveat.ROUND_TRIP)
    probe_wait = math.nan if messaging.probe_wait is None else messaging.probe_wait
    figures = outcomes(scenario.rate, blocking) | {
        "sojourn_mean": service,
        "response_mean": wait + in_flight + probe_wait,
        "utilization": scenario.load * (1 - blocking),
    }
    if inputs.is_exponential and (cdf := delay_distribution.sojourn_time(steady)):
        scale = (wait + service) / steady.sojourn
        figures |= percentiles(inputs, lambda time: cdf(time / scale), messaging)
    is_exact = not (caveats or (round_trip and queue) or messaging.probe_load)
    return Prediction(
        method=f"a shared queue at each dispatcher: M/M/{places}/{places + queue}",
        accuracy="exact" if is_exact else "approximation",
        metrics=estimates(figures),
        caveats=list(caveats),
    )


def _limit(inputs: ModelInput) -> int:
    """`max_in_flight`, if under any policy each attempt starts at once and runs at one speed."""
    limit, size = inputs.scenario.dispatchers.max_in_flight, inputs.streams[-1].size
    at_full_speed = min(min(pool.processors, pool.places(size)) for pool in inputs.pools)
    if not limit or limit * inputs.dispatchers > at_full_speed:
        raise NoModel(
            "the dispatcher's queue has a model only if max_in_flight, over all dispatchers, is no "
            "more than a server can serve at once"
        )
    if len({pool.speed for pool in inputs.pools}) > 1:
        raise NoModel("the dispatcher's queue has a model only on servers of one speed")
    if not inputs.built_in_policy:
        raise NoModel(f"the dispatcher's queue has no model under {inputs.scenario.policy_name}")
    return limit
