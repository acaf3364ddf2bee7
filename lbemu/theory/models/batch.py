"""The steady-state and transient models that `batch-filling` and `batch-sampling` share."""

import numpy as np
from msgspec.structs import replace

from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost, message_caveats, message_cost
from lbemu.theory.metrics import (
    is_near_capacity,
    mark_too_small,
    to_prediction,
    with_alternatives,
    with_notes,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import power_of_d, random_routing
from lbemu.theory.prediction import Accuracy, NoModel, Prediction
from lbemu.theory.solvers import (
    batch_fixed_point,
    diffusion_approximation,
    job_delay,
    mean_field_ode,
)
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.pools import ServerPool, SteadyState, TaskStream, TooLarge
from lbemu.theory.transient_equations import (
    MAX_STATES,
    Equations,
    InitialState,
    require_fresh_state,
)

LARGE_BATCH = 20
"""From this mean batch size on, the main prediction is the limit of infinitely large batches."""

_INFINITE_BATCH = 300
_LARGEST_SURE_CORRECTION = 1.05
_MANY_SERVERS = 100
"""On fewer servers, the finite-size correction is up to four times too large at a low load."""
_MAX_PROBED = 0.5


def steady_state(inputs: ModelInput, filling: bool) -> Prediction:
    name, d = inputs.scenario.policy_name, inputs.parameters["d"]
    if not inputs.sibling_tasks and d == int(d):
        return power_of_d.best_of(inputs, int(d), replacement=False, probes=True)
    stream, rule = inputs.only_stream(), _rule(inputs, filling)
    messaging = message_cost(inputs, inputs.probes_per_task)
    if d == 1 and not rule.filling:
        return random_routing.at_random(inputs, messaging)
    pool = messaging.slowed(inputs.pools)[0]
    assumed = inputs.exponential_caveats() if rule.filling or inputs.can_queue else []
    large = inputs.mean_batch >= LARGE_BATCH
    main_rule = replace(rule, sizes=None) if large else rule
    method = f"{name}, infinite cluster" + (" and large batches" if large else "")
    steady = batch_fixed_point.limit(pool, stream, main_rule)
    caveats = assumed + message_caveats(inputs, messaging, steady)

    def predicted(
        states: list[tuple[float, SteadyState]],
        messaging: MessageCost,
        method: str,
        accuracy: Accuracy,
    ) -> Prediction:
        pmfs = [(weight, one.pool_states[0].shares) for weight, one in states]
        first, sizes, job = states[0][1], inputs.batch_sizes, None
        if power_of_d.has_job_delay(inputs) and len(pmfs[0][1]) <= job_delay.MAX_HEIGHTS:
            job = sum(weight * job_delay.mean(pmf, sizes, rule.filling) for weight, pmf in pmfs)
            job /= first.pools[0].speed
        mixed = SteadyState.of_tasks(
            first.pools, stream, [diffusion_approximation.mixed(pmfs)], first.blocking[0]
        )
        return to_prediction(inputs, mixed, messaging, method, accuracy, caveats, job_sojourn=job)

    states = _for_this_size(inputs, pool, stream, rule)
    if states is None or rule.d * (1 + inputs.sibling_tasks) > _MAX_PROBED * inputs.servers:
        caveats.append(Caveat.BATCH_TOO_LARGE)
    accuracy: Accuracy = "approximation" if assumed else "limit"
    main = predicted(
        [(1.0, steady)], messaging, method, "approximation" if messaging.probe_load else accuracy
    )
    if states:
        finite = f"{name}, for this size of batch and cluster"
        refined = predicted(states, messaging, finite, "approximation")
        main = with_alternatives(main, refined=refined)
        before, after = (one.metrics["sojourn_mean"].value for one in (main, refined))
        if after > _LARGEST_SURE_CORRECTION * before and inputs.servers < _MANY_SERVERS:
            main = mark_too_small(main)
    if pool.capacity and _blocking_depends_on_size(inputs, pool, stream):
        main = mark_too_small(main)
    if messaging != messaging.free:
        free = batch_fixed_point.limit(inputs.pools[0], stream, main_rule)
        limit = replace(predicted([(1.0, free)], messaging.free, method, accuracy), caveats=assumed)
        main = with_alternatives(main, limit=limit)
    longest = len(steady.pool_states[0].shares) - 1
    return with_notes(main, f"in the limit no server holds over {longest} tasks") if large else main


def _blocking_depends_on_size(inputs: ModelInput, pool: ServerPool, stream: TaskStream) -> bool:
    """Blocking comes from swings of the total load, which the models follow only roughly."""
    batches = pool.count * pool.parallelism(stream.size) / (1 + inputs.sibling_tasks / 2)
    return is_near_capacity(inputs.scenario.load * batches, round(batches))


def transient(inputs: ModelInput, start: InitialState, filling: bool) -> Equations:
    if not inputs.sibling_tasks and inputs.parameters["d"] % 1 == 0:
        return power_of_d.transient(inputs, start)
    stream, rule = inputs.only_stream(), replace(_rule(inputs, filling), sizes=None)
    pool = message_cost(inputs, rule.d).slowed(inputs.pools)[0]
    if inputs.mean_batch < LARGE_BATCH or not inputs.is_exponential:
        raise NoModel("the transient of a batch policy needs large batches and exponential service")
    require_fresh_state(inputs)

    def equations(depth: int) -> tuple[mean_field_ode.OdeSystem, Floats, Floats]:
        top = min(depth, pool.places(stream.size))
        if top > MAX_STATES:
            raise TooLarge(f"the servers have more than {MAX_STATES:,} states")
        pmf = start[0] if start else np.ones(1)
        truncated = np.zeros(top + 1)
        truncated[-1] = top < pool.places(stream.size)
        ode = mean_field_ode.batches(pool, stream, rule, top)
        return ode, np.pad(pmf, (0, top + 1 - len(pmf))), truncated

    return equations


def _rule(inputs: ModelInput, filling: bool) -> batch_fixed_point.BatchRule:
    name = inputs.scenario.policy_name
    if len(inputs.pools) > 1:
        raise NoModel(f"{name} has a model only on identical servers")
    if 1 + inputs.sibling_tasks > inputs.servers:
        raise NoModel(f"{name} has no model for batches of more tasks than there are servers")
    sizes = [
        (min(count, _INFINITE_BATCH), probability * count / min(count, _INFINITE_BATCH))
        for count, probability in batch_fixed_point.in_groups(inputs.batch_sizes)
    ]
    infinite = all(count == _INFINITE_BATCH for count, _ in sizes)
    return batch_fixed_point.BatchRule(filling, inputs.probes_per_task, None if infinite else sizes)


def _for_this_size(
    inputs: ModelInput, pool: ServerPool, stream: TaskStream, rule: batch_fixed_point.BatchRule
) -> list[tuple[float, SteadyState]] | None:
    """Steady states with the share of time in each. Empty if unknown; None if far from the
    limit."""
    load, places = stream.rate / pool.speed, pool.places(stream.size)
    small_batches = inputs.sibling_tasks <= random_routing.HARMLESS_SIBLING_TASKS * inputs.servers
    unlimited = replace(pool, count=1, capacity=None, speed=1.0)

    def pmf_at(load: float) -> Floats:
        return batch_fixed_point.limit(unlimited, TaskStream(load), rule).pool_states[0].shares

    try:
        if pool.processors == 1 and load < 1:
            found = diffusion_approximation.states(
                pmf_at, load, inputs.servers, inputs.sibling_tasks
            )
            overflow = diffusion_approximation.mixed(found)[places + 1 :].sum()
            if overflow < power_of_d.NEGLIGIBLE_BLOCKING:
                return [
                    (weight, SteadyState.of_tasks([pool], stream, [pmf[: places + 1]], 0.0))
                    for weight, pmf in found
                ]
        return [(1.0, batch_fixed_point.limit(pool, stream, rule))] if small_batches else None
    except TooLarge:
        return [] if small_batches else None
