"""The theory of `jsq` (join the shortest queue)."""

import math

import numpy as np
from msgspec.structs import replace

from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import (
    checked_for_size,
    to_prediction,
    with_alternatives,
    with_notes,
    without_distribution,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models.base import PolicyModel, Subset, share_by_vacancy
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import jiq_limit, jsq_limit
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.pools import SteadyState

_MAX_SHARED_PLACES = 2_000_000
_MAX_FOR_FINITE_JSQ = 20_000


def steady_state(inputs: ModelInput) -> Prediction:
    inputs.require_rank_by_vacancy()
    herds = inputs.dispatchers > 1
    return best_of_all(inputs, message_cost(inputs), 2 * inputs.dispatchers, herds)


def best_of_all(inputs: ModelInput, messaging: MessageCost, pushes: int, herds: bool) -> Prediction:
    """`pushes` is for each admitted task. With `herds`, choices ignore the tasks in flight."""
    stream, pools = inputs.only_stream(), messaging.slowed(inputs.pools)
    steady = jsq_limit.limit(pools, stream)
    herding = math.sqrt(inputs.servers) if herds else 1.0
    caveats = inputs.batch_caveats() + message_caveats(inputs, messaging, steady, herding)

    def predicted(
        steady: SteadyState, messaging: MessageCost, method: str, accuracy: Accuracy
    ) -> Prediction:
        sent = pushes * (1 - steady.mean_blocking)
        return to_prediction(inputs, steady, messaging, method, accuracy, caveats, pushes=sent)

    method = "jsq, infinite cluster"
    accuracy: Accuracy = "approximation" if messaging.probe_load else "limit"
    main = predicted(steady, messaging, method, accuracy)
    limit = predicted(jsq_limit.limit(inputs.pools, stream), messaging.free, method, "limit")
    if places := inputs.pooled_places:
        blocking = erlang_b(places, stream.rate * inputs.servers / pools[0].speed)
        carried = jsq_limit.limit(pools, replace(stream, rate=stream.rate * (1 - blocking)))
        accuracy = "approximation" if caveats or messaging.probe_load else "exact"
        method = "Erlang B over all the cluster's places"
        offered = replace(carried, streams=steady.streams, blocking=[blocking])
        main = predicted(offered, messaging, method, accuracy)
        main = with_notes(main, "the occupancy is for an infinite cluster at the same carried load")
        return with_alternatives(main, limit=limit)
    if finite := _finite_jsq(inputs, messaging):
        method = "jsq, as one shared queue or as jiq"
        refined = predicted(finite, messaging, method, "approximation")
        main = with_alternatives(main, refined=without_distribution(refined))
    main = checked_for_size(main, inputs)
    return with_alternatives(main, limit=None if messaging == messaging.free else limit)


def _finite_jsq(inputs: ModelInput, messaging: MessageCost) -> SteadyState | None:
    """Takes the longer sojourn of a shared queue (heavy load) and of jiq (light load)."""
    pool, stream = messaging.slowed(inputs.pools)[0], inputs.streams[0]
    places = pool.places(stream.size) if pool.capacity else None
    if (
        len(inputs.pools) > 1
        or pool.processors != 1
        or not inputs.is_exponential
        or pool.count > _MAX_FOR_FINITE_JSQ
        or pool.count * (places or 1) > _MAX_SHARED_PLACES
    ):
        return None
    load = stream.rate / pool.speed
    blocking, shared = jsq_limit.shared_queue(pool.count, places, load)
    try:
        busy = jiq_limit.finite(pool, stream).pool_states[0].shares[1:]
    except NoModel:
        return None
    sojourn = max(shared, 2 - busy[0] / busy.sum())
    used = load * (1 - blocking)
    lower, part = divmod(sojourn, 1)
    pmf = np.zeros(int(lower) + 2)
    pmf[[0, -2, -1]] = 1 - used, used * (1 - part), used * part
    return SteadyState.of_tasks([pool], stream, [pmf], blocking)


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    return share_by_vacancy(inputs, subset, subset.among)


MODEL = PolicyModel("jsq", steady_state, forced_share=forced_share)
