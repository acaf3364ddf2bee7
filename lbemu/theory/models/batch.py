"""Predictions for batch-filling and batch-sampling."""

from msgspec.structs import replace

from lbemu.theory.message_cost import (
    MessageCost,
    lag_ignored,
    loss_ignored,
    message_cost,
    pauses_ignored,
)
from lbemu.theory.metrics import (
    Accuracy,
    describe,
    too_small,
    with_alternatives,
    with_notes,
)
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import power_of_d, random_routing
from lbemu.theory.prediction import NoModel, Prediction
from lbemu.theory.solvers import batch_fixed_point, diffusion_approximation, job_delay
from lbemu.theory.solvers.numerics import Floats
from lbemu.theory.solvers.system import ServerPool, SteadyState, TaskStream, TooLarge
from lbemu.theory.stability import probes_per_task

LARGE_BATCH = 20
"""From this mean size on, the main figure is the paper's limit of ever larger batches."""

_ENDLESS_BATCH = 300
_LARGEST_SURE_CORRECTION = 1.05
_MANY_SERVERS = 100
"""On fewer, a correction for size overshoots, by up to four times at a low load."""
_MAX_PROBED = 0.5


def shared_probes(setting: ModelInput) -> Prediction:
    name, d = setting.scenario.policy_name, setting.scenario.policy_parameters["d"]
    if not setting.companions and d == int(d):
        return power_of_d.best_of(setting, int(d), replacement=False, probes=True)
    stream, rule = setting.only_stream(), rule_for(setting)
    messaging = message_cost(setting, probes_per_task(setting))
    if d == 1 and not rule.filling:
        return random_routing.at_random(setting, messaging)
    pool = messaging.slowed(setting.pools)[0]
    assumed = setting.taken_as_exponential() if rule.filling or setting.queues_in_order else []
    large = setting.mean_batch >= LARGE_BATCH
    headline = replace(rule, sizes=None) if large else rule
    method = f"{name}, infinite cluster" + (" and large batches" if large else "")
    steady = batch_fixed_point.limit(pool, stream, headline)
    caveats = assumed + loss_ignored(setting) + lag_ignored(setting, messaging, steady)
    caveats += pauses_ignored(setting, messaging)

    def described(
        states: list[tuple[float, SteadyState]],
        messaging: MessageCost,
        method: str,
        accuracy: Accuracy,
    ) -> Prediction:
        laws = [(weight, one.holdings[0].shares) for weight, one in states]
        first, sizes, job = states[0][1], setting.batch_sizes, None
        if power_of_d.has_job_delay(setting) and len(laws[0][1]) <= job_delay.MAX_HEIGHTS:
            job = sum(weight * job_delay.mean(law, sizes, rule.filling) for weight, law in laws)
            job /= first.pools[0].speed
        mixed = SteadyState.of_tasks(
            first.pools, stream, [diffusion_approximation.mixed(laws)], first.blocking[0]
        )
        return describe(setting, mixed, messaging, method, accuracy, caveats, job_sojourn=job)

    states = _for_this_size(setting, pool, stream, rule)
    if states is None or rule.d * (1 + setting.companions) > _MAX_PROBED * setting.servers:
        caveats.append("one batch is too large a part of this cluster for the limit to be close")
    accuracy: Accuracy = "approximation" if assumed else "limit"
    main = described(
        [(1.0, steady)], messaging, method, "approximation" if messaging.busy else accuracy
    )
    if states:
        finite = f"{name}, for this size of batch and cluster"
        refined = described(states, messaging, finite, "approximation")
        main = with_alternatives(main, refined=refined)
        before, after = (one.metrics["sojourn_mean"].value for one in (main, refined))
        if after > _LARGEST_SURE_CORRECTION * before and setting.servers < _MANY_SERVERS:
            main = too_small(main)
    if messaging != messaging.free:
        free = batch_fixed_point.limit(setting.pools[0], stream, headline)
        limit = replace(described([(1.0, free)], messaging.free, method, accuracy), caveats=assumed)
        main = with_alternatives(main, limit=limit)
    longest = len(steady.holdings[0].shares) - 1
    return with_notes(main, f"in the limit no server holds over {longest} tasks") if large else main


def rule_for(setting: ModelInput) -> batch_fixed_point.Rule:
    name = setting.scenario.policy_name
    if len(setting.pools) > 1:
        raise NoModel(f"{name} has a model only on identical servers")
    if 1 + setting.companions > setting.servers:
        raise NoModel(f"{name} has no model for batches of more tasks than there are servers")
    sizes = [
        (min(count, _ENDLESS_BATCH), chance * count / min(count, _ENDLESS_BATCH))
        for count, chance in batch_fixed_point.in_groups(setting.batch_sizes)
    ]
    endless = all(count == _ENDLESS_BATCH for count, _ in sizes)
    return batch_fixed_point.Rule(
        name == "batch-filling", probes_per_task(setting), None if endless else sizes
    )


def _for_this_size(
    setting: ModelInput, pool: ServerPool, stream: TaskStream, rule: batch_fixed_point.Rule
) -> list[tuple[float, SteadyState]] | None:
    """Steady states with the share of time in each: none if unknown, None if far from the limit."""
    load, places = stream.rate / pool.speed, pool.places(stream.size)
    small_jolts = setting.companions <= random_routing.HARMLESS_COMPANIONS * setting.servers

    def law_at(load: float) -> Floats:
        return (
            batch_fixed_point.limit(ServerPool(1, "fifo"), TaskStream(load), rule)
            .holdings[0]
            .shares
        )

    try:
        if pool.discipline != "slots" and load < 1:
            found = diffusion_approximation.states(
                law_at, load, setting.servers, setting.companions
            )
            if (
                diffusion_approximation.mixed(found)[places + 1 :].sum()
                < power_of_d.UNSEEN_BLOCKING
            ):
                return [
                    (weight, SteadyState.of_tasks([pool], stream, [law[: places + 1]], 0.0))
                    for weight, law in found
                ]
        return [(1.0, batch_fixed_point.limit(pool, stream, rule))] if small_jolts else None
    except TooLarge:
        return [] if small_jolts else None
