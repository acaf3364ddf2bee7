"""Copies of each task at random servers, cancelled when one completes.

Gardner, Harchol-Balter, Scheller-Wolf, Velednitsky and Zbarsky, "Redundancy-d: The Power of d
Choices for Redundancy".
"""

import numpy as np

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats, message_cost
from lbemu.theory.metrics import estimates, outcomes
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers.numerics import cumulative_logs

_NOTICEABLE_CANCELS = 0.03


def predict(inputs: ModelInput) -> Prediction:
    scenario, pool, servers = inputs.scenario, inputs.pools[0], inputs.servers
    requests, load = scenario.requests, scenario.load
    if requests.hedge_after or not (requests.cancel and requests.redraw):
        raise NoModel("hedging has a model only with hedge_after = 0, cancel and redraw")
    is_plain_queue = pool.serves_in_order and pool.processors == 1 and not pool.capacity
    if len(inputs.pools) > 1 or not is_plain_queue or not model_for(scenario).random_weights:
        raise NoModel(
            "hedging has a model only under random, on identical fifo servers with no concurrency "
            "or capacity"
        )
    d = 1 + requests.hedges
    if d > servers or not inputs.is_exponential or len(scenario.demands) > 1:
        raise NoModel(
            "hedging has a model only for one class with exponential service, and no more copies "
            "than servers"
        )
    # C(N - 1, d - 1) / C(i - 1, d - 1), for i from N down to d.
    sizes = np.arange(servers, d, -1.0)
    ratios = np.exp(np.minimum(cumulative_logs((sizes - 1) / (sizes - d)), 700))
    sojourn = float((1 / (ratios - load)).sum()) / servers * inputs.mean_service / pool.speed
    messaging = message_cost(inputs)
    round_trip = 2 * messaging.latency
    caveats = inputs.batch_caveats() + message_caveats(inputs, messaging)
    if (d - 1) * round_trip * pool.speed / inputs.mean_service > _NOTICEABLE_CANCELS * (1 - load):
        caveats.append(Caveat.LATE_CANCELS)
    figures = outcomes(scenario.rate) | {
        "sojourn_mean": sojourn,
        "response_mean": sojourn + round_trip,
        "attempts_per_task": d,
        "probes_per_task": 0.0,
        "utilization": load,
    }
    return Prediction(
        method=f"{d} copies with cancellation (Gardner et al.)",
        accuracy="approximation" if caveats or round_trip else "exact",
        metrics=estimates(figures),
        caveats=list(caveats),
    )
