"""Converts a model's steady state to the metrics that a run measures."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from lbemu.core.occupancy import OccupancyBins
from lbemu.scenario.distributions import Constant
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import MessageCost
from lbemu.theory.model_input import ModelInput
from lbemu.theory.prediction import Accuracy, Estimate, NoModel, Prediction
from lbemu.theory.solvers.delay_distribution import Cdf, quantile, sojourn_time
from lbemu.theory.solvers.numerics import sum_by_index
from lbemu.theory.solvers.pools import PoolState, ServerPool, SteadyState

PERCENTILES = {
    "response_p50": 0.5,
    "response_p90": 0.9,
    "response_p95": 0.95,
    "response_p99": 0.99,
    "response_p999": 0.999,
}

_ORDER = (
    *("blocking", "error_rate", "throughput", "sojourn_mean", "response_mean"),
    *PERCENTILES,
    *("job_response_mean", "attempts_per_task", "probes_per_task", "messages_per_task"),
    "utilization",
)
_HARMLESS_TO_PERCENTILES = 0.02
_HARMLESS_VARIABLE_DELAY = 0.1
"""Messages whose delay varies are taken at their mean if it is under this share of a percentile."""


def to_prediction(
    inputs: ModelInput,
    steady: SteadyState,
    messaging: MessageCost,
    method: str,
    accuracy: Accuracy,
    caveats: Sequence[Caveat] = (),
    *,
    pushes: float = 0.0,
    job_sojourn: float | None = None,
) -> Prediction:
    """`pushes` counts state updates for each task. `job_sojourn` is in mean service times."""
    network_delay = (
        math.nan if messaging.probe_wait is None else messaging.probe_wait + 2 * messaging.latency
    )
    sojourn = steady.sojourn if steady.throughput.sum() > 0 else math.nan
    job_sojourn = job_sojourn if inputs.sibling_tasks else sojourn
    messages = 2 * messaging.probes + pushes
    rate = sum(stream.rate for stream in steady.streams) * inputs.servers / inputs.mean_service
    metrics = {
        **outcomes(rate, steady.mean_blocking),
        "sojourn_mean": sojourn * inputs.mean_service,
        "response_mean": sojourn * inputs.mean_service + network_delay,
        "job_response_mean": (job_sojourn or math.nan) * inputs.mean_service + network_delay,
        "probes_per_task": messaging.probes,
        "messages_per_task": math.nan if messaging.probe_wait is None else messages,
        "utilization": _utilization(steady),
    }
    if not math.isfinite(metrics["blocking"]):
        raise NoModel("the model's results overflow floating-point numbers")
    if inputs.is_exponential and (cdf := sojourn_time(steady)):
        metrics |= percentiles(inputs, lambda time: cdf(time / inputs.mean_service), messaging)
    pairs = zip(steady.pools, steady.pool_states, strict=True)
    occupancy = [_binned(pool, state) for pool, state in pairs]
    return Prediction(
        method=method,
        accuracy=accuracy,
        metrics=estimates(metrics),
        classes=_classes(inputs, steady),
        occupancy=[occupancy[pool] for pool in inputs.pool_of_kind],
        caveats=list(caveats),
    )


def outcomes(rate: float, blocking: float = 0.0, errors: float | None = None) -> dict[str, float]:
    """The metrics of tasks that arrive at `rate` a second, and make one attempt each."""
    errors = blocking if errors is None else errors
    return {
        "blocking": blocking,
        "error_rate": errors,
        "throughput": rate * (1 - errors),
        "attempts_per_task": 1.0,
    }


def percentiles(inputs: ModelInput, cdf: Cdf, messaging: MessageCost) -> dict[str, float]:
    """The percentiles of response time, from its distribution in seconds without the messages."""
    if messaging.probe_wait is None:
        return {}
    delay = messaging.probe_wait + 2 * messaging.latency
    is_constant = isinstance(inputs.scenario.network.latency, Constant)
    found = {name: quantile(cdf, level, inputs.mean_service) for name, level in PERCENTILES.items()}
    return {
        name: value + delay
        for name, value in found.items()
        if is_constant or delay <= _HARMLESS_VARIABLE_DELAY * value
    }


def without_percentiles(main: Prediction) -> Prediction:
    metrics = {name: one for name, one in main.metrics.items() if name not in PERCENTILES}
    others = {name: without_percentiles(one) for name, one in main.alternatives.items()}
    return replace(main, metrics=metrics, alternatives=others)


def without_distribution(main: Prediction) -> Prediction:
    """For a model whose occupancy is right only in its mean."""
    others = {name: without_distribution(one) for name, one in main.alternatives.items()}
    return replace(without_percentiles(main), occupancy=[], alternatives=others)


def with_refined_mean(main: Prediction, refined: Prediction) -> Prediction:
    """For a correction that is right only in its mean. If it matters, no percentiles are given."""
    delay = "sojourn_mean" if "sojourn_mean" in main.metrics else "response_mean"
    before, after = (one.metrics.get(delay, Estimate(1.0)).value for one in (main, refined))
    if abs(after / before - 1) <= _HARMLESS_TO_PERCENTILES:
        return with_alternatives(main, refined=replace(refined, occupancy=[]))
    main = replace(main, metrics=without_percentiles(main).metrics)
    return with_alternatives(main, refined=without_distribution(refined))


def with_alternatives(main: Prediction, **others: Prediction | None) -> Prediction:
    given = {name: one for name, one in others.items() if one is not None}
    return replace(main, alternatives={**main.alternatives, **given})


def with_notes(main: Prediction, *notes: str) -> Prediction:
    return replace(main, notes=[*main.notes, *notes])


def with_caveat(main: Prediction, caveat: Caveat) -> Prediction:
    """Adds it to the refined prediction too."""
    marked = replace(main, caveats=list(dict.fromkeys([*main.caveats, caveat])))
    refined = main.alternatives.get("refined")
    return with_alternatives(marked, refined=refined and with_caveat(refined, caveat))


def mark_too_small(main: Prediction) -> Prediction:
    return with_caveat(main, Caveat.TOO_SMALL)


def with_extra_wait(steady: SteadyState, wait: float) -> SteadyState:
    """Lengthens every sojourn. The result's occupancy is invalid and must be dropped."""
    pool_states = [
        replace(state, tasks=state.tasks + wait * pool.speed * state.in_service)
        for pool, state in zip(steady.pools, steady.pool_states, strict=True)
    ]
    return replace(steady, pool_states=pool_states)


def with_waits_scaled(steady: SteadyState, factor: float) -> SteadyState:
    """Scales the waiting time in queues. The result's occupancy is invalid and must be dropped."""
    pool_states = [
        replace(state, tasks=state.in_service + factor * (state.tasks - state.in_service))
        if pool.traits.has_queue
        else state
        for pool, state in zip(steady.pools, steady.pool_states, strict=True)
    ]
    return replace(steady, pool_states=pool_states)


def estimates(values: dict[str, float]) -> dict[str, Estimate]:
    """The finite values, in the order in which a run shows them."""
    names = sorted(values, key=_ORDER.index)
    return {name: Estimate(float(values[name])) for name in names if math.isfinite(values[name])}


def _utilization(steady: SteadyState) -> float:
    used = total_speed = 0.0
    for pool, state in zip(steady.pools, steady.pool_states, strict=True):
        busy = state.in_service.sum() if pool.traits.has_processors else state.shares @ state.units
        used += pool.count * pool.speed * float(busy)
        total_speed += pool.count * pool.speed * pool.parallelism()
    return min(1.0, used / total_speed)


def _classes(inputs: ModelInput, steady: SteadyState) -> dict[str, dict[str, Estimate]]:
    """All classes wait equally long in a queue. Elsewhere, sojourn is proportional to service."""
    tasks, throughput = steady.tasks, steady.throughput
    has_queue = np.array([pool.traits.has_queue for pool in steady.pools])
    speeds = np.array([pool.speed for pool in steady.pools])
    classes = {}
    for demand, which in zip(inputs.demands, inputs.stream_of_demand, strict=True):
        own, usual = demand.service.mean / inputs.mean_service, steady.streams[which].mean
        queued = tasks[:, which] + throughput[:, which] * (own - usual) / speeds
        time = float(np.where(has_queue, queued, tasks[:, which] * own / usual).sum())
        sojourn = time / (float(throughput[:, which].sum()) or math.nan)
        values = dict.fromkeys(("blocking", "error_rate"), steady.blocking[which])
        values["sojourn_mean"] = sojourn * inputs.mean_service
        classes[demand.name] = estimates(values)
    return classes


def _binned(pool: ServerPool, state: PoolState) -> list[float]:
    levels = OccupancyBins.for_capacity(pool.capacity)
    level = np.minimum(-(-state.units // levels.width), levels.top)
    shares = np.maximum(sum_by_index(level, state.shares, levels.top + 1), 0.0)
    if pool.capacity is None:
        shares = shares[: np.flatnonzero(shares > 1e-15)[-1] + 1]
    binned: list[float] = (shares / shares.sum()).tolist()
    return binned
