"""The theory of `jsq` (join the shortest queue)."""

import math

import numpy as np
from msgspec.structs import replace

from lbemu.theory import cluster_size, tolerance
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import (
    to_prediction,
    with_alternatives,
    with_extra_wait,
    with_notes,
    with_refined_mean,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import idle_first
from lbemu.theory.models.base import PolicyModel, Subset, share_by_vacancy
from lbemu.theory.prediction import Accuracy, Prediction
from lbemu.theory.solvers import jsq_limit, one_server, pooled_queue
from lbemu.theory.solvers.independent_servers import peaked_erlang_b
from lbemu.theory.solvers.pools import ServerPool, SteadyState

_MAX_PLACES_WITH_BATCHES = 20_000
_DOUBT_OF_COLLISIONS = 0.5
_FEWEST_BEST = 0.15
"""In a finite cluster, at least about this share of the servers tie for the best."""


def steady_state(inputs: ModelInput) -> Prediction:
    inputs.require_rank_by_vacancy()
    others = 1 - 1 / inputs.dispatchers
    return best_of_all(inputs, message_cost(inputs), 2 * inputs.dispatchers, others)


def best_of_all(
    inputs: ModelInput, messaging: MessageCost, pushes: int, unseen: float
) -> Prediction:
    """`pushes` is for each admitted task. Choices ignore the share `unseen` of tasks in flight."""
    stream, pools = inputs.only_stream(), messaging.slowed(inputs.pools)
    limit = jsq_limit.limit(pools, stream)
    lag = messaging.lag / inputs.mean_service
    best = max(_FEWEST_BEST, _share_with_fewest(limit))
    # A report of a departure also makes a dispatcher forget its own task on the way.
    unseen = 1 - (1 - unseen) * math.exp(-stream.rate * lag)
    collisions = -math.expm1(-unseen * stream.rate * lag / best)
    if inputs.pooled_places:
        steady, caveats = pooled(inputs, messaging)
        is_fresh = _is_pool_fresh(inputs, steady, lag, collisions)
    else:
        steady, caveats = _for_this_size(inputs, limit, lag)
        steady, is_fresh = _with_collisions(inputs, steady, collisions)
    of_messages = message_caveats(inputs, messaging) + ([] if is_fresh else [Caveat.STALE_STATE])

    def predicted(
        steady: SteadyState, cost: MessageCost, method: str, accuracy: Accuracy
    ) -> Prediction:
        sent = pushes * (1 - steady.mean_blocking)
        own = caveats + (of_messages if cost is messaging else [])
        return to_prediction(inputs, steady, cost, method, accuracy, own, pushes=sent)

    method = "jsq, infinite cluster"
    free = predicted(jsq_limit.limit(inputs.pools, stream), messaging.free, method, "limit")
    if inputs.pooled_places:
        is_exact = inputs.scenario.network.is_free and (
            inputs.is_exponential or not inputs.sibling_tasks
        )
        method = "Erlang B over all the cluster's places"
        main = predicted(steady, messaging, method, "exact" if is_exact else "approximation")
        main = with_notes(main, "the occupancy is for an infinite cluster at the same carried load")
        return with_alternatives(main, limit=free)
    main = predicted(limit, messaging, method, "approximation" if messaging.probe_load else "limit")
    main = with_refined_mean(
        main, predicted(steady, messaging, "jsq, for this size", "approximation")
    )
    return with_alternatives(main, limit=None if messaging == messaging.free else free)


def pooled(inputs: ModelInput, messaging: MessageCost) -> tuple[SteadyState, list[Caveat]]:
    """For a policy that refuses a task only if all of `inputs.pooled_places` are taken."""
    stream, pools, places = (
        inputs.only_stream(),
        messaging.slowed(inputs.pools),
        inputs.pooled_places,
    )
    assert places
    # A place also stays empty until its report has arrived, and its next task.
    held = 1 / pools[0].speed + messaging.lag / inputs.mean_service
    offered, batch = stream.rate * inputs.servers * held, inputs.batch_tail
    blocking = peaked_erlang_b(places, offered, inputs.noise)
    is_sure = not inputs.sibling_tasks or blocking < tolerance.NEGLIGIBLE_BLOCKING / 10
    if inputs.sibling_tasks and blocking and places <= _MAX_PLACES_WITH_BATCHES:
        rates = np.full(places, offered / batch.sum())
        pmf = one_server.occupancy(ServerPool(1, capacity=places), rates, batch)
        exact = one_server.blocked_share(pmf, batch)
        usual = peaked_erlang_b(places, offered, 1 + inputs.sibling_tasks / 2)
        blocking = min(1.0, exact * blocking / usual) if usual else blocking
        is_sure = abs(blocking - exact) < 0.3 * blocking + tolerance.NEGLIGIBLE_BLOCKING
    carried = jsq_limit.limit(pools, replace(stream, rate=stream.rate * (1 - blocking)))
    steady = replace(carried, streams=[stream], blocking=[blocking])
    return steady, [] if is_sure else [Caveat.APPROXIMATE_BATCHES]


def _share_with_fewest(limit: SteadyState) -> float:
    pmfs = [limit.pmf(number) for number in range(len(limit.pools))]
    return min(float(pmf[np.argmax(pmf > 1e-6)]) for pmf in pmfs)


def _is_pool_fresh(inputs: ModelInput, steady: SteadyState, lag: float, collisions: float) -> bool:
    """A task is refused if more are sent to a server than it has room for."""
    places, free = inputs.pooled_places or 0, np.arange(4)
    offered = inputs.scenario.load * places * (1 + lag)
    # The chance that the best servers have at most 1, 2, ... free places.
    deviations = (places - offered - (free + 0.5) * inputs.servers) / math.sqrt(
        offered * inputs.noise
    )
    at_most = np.array([math.erfc(one / math.sqrt(2)) / 2 for one in deviations])
    refused = at_most @ (collisions ** (free + 1) / np.cumprod(free + 1))
    return tolerance.is_harmless(steady, blocking=float(refused) / 2)


def _for_this_size(
    inputs: ModelInput, limit: SteadyState, lag: float
) -> tuple[SteadyState, list[Caveat]]:
    if inputs.has_one_capacity and len({one.concurrency for one in inputs.pools}) == 1:
        steady, caveats = idle_first.for_this_size(inputs, limit, lag, pooled_queue.EVENLY)
        if caveats or len({one.speed for one in inputs.pools}) == 1:
            return steady, caveats
    else:
        steady = limit
    return steady, [] if _is_clear_of_jumps(inputs, limit) else [Caveat.TOO_SMALL]


def _is_clear_of_jumps(inputs: ModelInput, limit: SteadyState) -> bool:
    """Unlike servers fill up to a level that jumps with the load, which swings by chance."""
    stream = limit.streams[0]
    swing = 2 * math.sqrt(inputs.noise / (stream.rate * inputs.servers))
    rates = [stream.rate * math.exp(one * swing) for one in (-1, 1)]
    if inputs.scenario.load * math.exp(swing) >= 1 or cluster_size.may_fill(inputs, limit):
        return False
    sides = [jsq_limit.limit(limit.pools, replace(stream, rate=rate)).sojourn for rate in rates]
    return tolerance.is_harmless(limit, (sides[0] - sides[1]) / 10)


def _with_collisions(
    inputs: ModelInput, steady: SteadyState, collisions: float
) -> tuple[SteadyState, bool]:
    """A task that meets another on its way to a server has one more task ahead of it."""
    processors = min(pool.processors for pool in inputs.pools)
    free = max(0.0, processors - steady.mean_tasks - 1)
    wait = collisions ** (1 + free) / processors
    # With regular service, tasks that have met also leave together, and their successors meet.
    doubt = _DOUBT_OF_COLLISIONS + 4 * max(0.0, 1 - inputs.squared_cv) * (processors > 1)
    return with_extra_wait(steady, wait), tolerance.is_harmless(steady, doubt * wait)


def forced_share(inputs: ModelInput, subset: Subset) -> float:
    return share_by_vacancy(inputs, subset, subset.among)


MODEL = PolicyModel("jsq", steady_state, forced_share=forced_share)
