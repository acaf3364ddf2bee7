"""Predictions for the policies that know every server: `jsq` and `insensitive`."""

import math

import numpy as np
from msgspec.structs import replace

from lbemu.policies.insensitive import ROOMY
from lbemu.theory.message_cost import (
    MessageCost,
    lag_ignored,
    loss_ignored,
    message_cost,
    pauses_ignored,
)
from lbemu.theory.metrics import (
    Accuracy,
    checked_for_size,
    describe,
    with_alternatives,
    with_notes,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Estimate, NoModel, Prediction
from lbemu.theory.solvers import (
    insensitive_asymptotics,
    insensitive_product_form,
    jiq_limit,
    jsq_limit,
)
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.system import SteadyState, TaskStream
from lbemu.theory.stability import probes_per_task

_MAX_SHARED_PLACES = 2_000_000
_MAX_FOR_FINITE_JSQ = 20_000


def join_shortest_queue(setting: ModelInput) -> Prediction:
    herds = setting.dispatchers > 1
    return best_of_all(setting, message_cost(setting), 2 * setting.dispatchers, herds)


def best_of_all(
    setting: ModelInput, messaging: MessageCost, pushes: int, herds: bool
) -> Prediction:
    """`pushes` is for each admitted task. Choices herd if made blind to those still in flight."""
    stream, pools = setting.only_stream(), messaging.slowed(setting.pools)
    steady = jsq_limit.limit(pools, stream)
    caveats = setting.taken_as_single() + loss_ignored(setting) + pauses_ignored(setting, messaging)
    caveats += lag_ignored(setting, messaging, steady, math.sqrt(setting.servers) if herds else 1.0)

    def described(
        steady: SteadyState, messaging: MessageCost, method: str, accuracy: Accuracy
    ) -> Prediction:
        sent = pushes * (1 - steady.mean_blocking)
        return describe(setting, steady, messaging, method, accuracy, caveats, pushes=sent)

    method = "jsq, infinite cluster"
    main = described(steady, messaging, method, "approximation" if messaging.busy else "limit")
    limit = described(jsq_limit.limit(setting.pools, stream), messaging.free, method, "limit")
    if places := setting.pooled_places:
        blocking = erlang_b(places, stream.rate * setting.servers / pools[0].speed)
        carried = jsq_limit.limit(pools, replace(stream, rate=stream.rate * (1 - blocking)))
        accuracy: Accuracy = "approximation" if caveats or messaging.busy else "exact"
        method = "Erlang B over all the cluster's places"
        main = described(replace(carried, blocking=[blocking]), messaging, method, accuracy)
        main = with_notes(main, "the occupancy is an infinite cluster's, at the load carried here")
        return with_alternatives(main, limit=limit)
    if finite := _finite_jsq(setting, messaging):
        refined = described(
            finite, messaging, "jsq, as one shared queue or as jiq", "approximation"
        )
        main = with_alternatives(main, refined=replace(refined, occupancy=[]))
    main = checked_for_size(main, setting)
    return with_alternatives(main, limit=None if messaging == messaging.free else limit)


def _finite_jsq(setting: ModelInput, messaging: MessageCost) -> SteadyState | None:
    """One shared queue is right under heavy load. Under light load, jiq's rare misses are."""
    pool, stream = messaging.slowed(setting.pools)[0], setting.streams[0]
    places = pool.places(stream.size) if pool.capacity else None
    if (
        len(setting.pools) > 1
        or not setting.is_exponential
        or pool.count > _MAX_FOR_FINITE_JSQ
        or pool.count * (places or 1) > _MAX_SHARED_PLACES
    ):
        return None
    load = stream.rate / pool.speed
    blocking, shared = jsq_limit.one_queue(pool.count, places, load)
    try:
        busy = jiq_limit.finite(pool, stream).holdings[0].shares[1:]
    except NoModel:
        return None
    sojourn = max(shared, 2 - busy[0] / busy.sum())
    used = load * (1 - blocking)
    lower, part = divmod(sojourn, 1)
    law = np.zeros(int(lower) + 2)
    law[[0, -2, -1]] = 1 - used, used * (1 - part), used * part
    return SteadyState.of_tasks([pool], stream, [law], blocking)


def by_vacancy(setting: ModelInput) -> Prediction:
    stream, state = setting.only_stream(), setting.scenario.policy_parameters["state"]
    messaging = message_cost(setting, probes_per_task(setting))
    steady = insensitive_product_form.exact(messaging.slowed(setting.pools), stream)
    caveats = setting.taken_as_single()
    if setting.queues_in_order:
        caveats += setting.taken_as_exponential()
    if any(pool.room % stream.size for pool in setting.pools if pool.room > stream.size):
        caveats.append("the model takes each capacity to be a whole number of tasks")
    broken = caveats + loss_ignored(setting) + lag_ignored(setting, messaging, steady)
    broken += pauses_ignored(setting, messaging)
    if state == "threshold" and setting.scenario.network.probe_cost:
        broken.append("the model leaves out the cost of the probes")

    def described(steady: SteadyState, method: str, accuracy: Accuracy, free: bool) -> Prediction:
        paid, pushes = messaging, 0.0
        if state == "push":
            pushes = 2 * (1 - steady.mean_blocking)
        elif state == "threshold":
            paid, pushes = _threshold_messages(setting, steady)
        return describe(
            setting,
            steady,
            paid.free if free else paid,
            method,
            accuracy,
            caveats if free else broken,
            pushes=pushes * setting.dispatchers,
        )

    accuracy: Accuracy = "approximation" if broken or messaging.busy else "exact"
    main = described(steady, "insensitive routing, product form", accuracy, free=False)
    limit = insensitive_product_form.limit(setting.pools, stream)
    method = "insensitive routing, infinite cluster"
    main = with_alternatives(main, limit=described(limit, method, "limit", free=True))
    return _with_phase(main, steady, stream)


def _threshold_messages(setting: ModelInput, steady: SteadyState) -> tuple[MessageCost, float]:
    """Roomy servers are probed; the others push each change, as do those that stop being roomy."""
    roomy = reported = 0.0
    for pool, held in zip(steady.pools, steady.holdings, strict=True):
        is_roomy = pool.room - held.units >= ROOMY
        roomy += pool.count * float(held.shares @ is_roomy)
        ends = pool.speed * pool.in_service(len(held.shares) - 1)
        reported += pool.count * float((held.shares * ends) @ ~is_roomy)
    messaging = message_cost(setting, roomy / setting.mean_batch)
    asking = messaging.asking and messaging.asking * -math.expm1(-roomy)
    return replace(messaging, asking=asking), 2 * reported / (setting.rate * setting.servers)


def _with_phase(main: Prediction, steady: SteadyState, stream: TaskStream) -> Prediction:
    pool = steady.pools[0]
    if len(steady.pools) > 1:
        return main
    servers, places, load = pool.count, pool.places(stream.size), stream.rate / pool.speed
    if pool.discipline == "slots":
        servers, places, load = servers * places, 1, load / places
    phase = insensitive_asymptotics.phase(servers, places, load)
    half = insensitive_asymptotics.CRITICAL_WIDTH * insensitive_asymptotics.window(servers, places)
    note = f"the cluster is in the {phase} phase; critical loads are within {half:.2g} of 1"
    main = replace(with_notes(main, note), phase=phase)
    blocking = insensitive_asymptotics.blocking(servers, places, load)
    # In a small cluster the leading term alone can be far off, and is better not shown.
    if not steady.mean_blocking / 2 <= blocking <= min(1.0, 2 * steady.mean_blocking):
        return main
    asymptotic = Prediction(
        method=f"insensitive routing, {phase} asymptotics",
        accuracy="approximation",
        metrics={"blocking": Estimate(blocking)},
        caveats=main.caveats,
    )
    return with_alternatives(main, asymptotic=asymptotic)
